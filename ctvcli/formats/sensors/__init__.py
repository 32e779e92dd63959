"""What is known of each sensor's products: their layout in HDF5, their files, and the files beside them."""

__all__ = ["band_files", "one_grid", "products", "side_files"]
