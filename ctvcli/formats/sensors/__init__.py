"""What is known of each sensor's products: their layout in HDF5, and the files beside them."""

__all__ = ["band_files", "products", "side_files"]
