from ctvcli.cli import options as o
from ctvcli.cli.display import Display
from ctvcli.pipeline.jobs import convert as pipeline


def convert(
    paths: o.Input,
    output: o.Output,
    var: o.Var = None,
    axes: o.Axes = None,
    bands: o.Bands = None,
    window: o.Region = None,
    bounds: o.Bounds = None,
    stack: o.Stack = False,
    nodata: o.Nodata = None,
    product: o.Product = None,
    resolution: o.Resolution = None,
    dark: o.Dark = None,
    white: o.White = None,
    panel: o.Panel = None,
    white_dark: o.WhiteDark = None,
    exposure_ratio: o.ExposureRatio = None,
    per_pixel: o.PerPixel = False,
    dtype: o.Dtype = None,
    interleave: o.Layout = None,
    compress: o.Compress = False,
    cog: o.Cog = False,
    ortho: o.Ortho = False,
    overwrite: o.Overwrite = False,
    ram: o.Ram = None,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
) -> None:
    """Copy a cube, or a part of it, to another format.

    The values, their type, the wavelengths and the place on the map are kept. With --dark and --white,
    counts become reflectance.
    """
    display, path = Display(as_json, quiet, verbose), paths[0]
    with display.running(f"Converting {path.name}", path) as progress:
        read = o.read_options(
            var, axes, bands, window, nodata, bounds, o.further_bands(paths, stack), product, resolution
        )
        write = o.write_options(dtype, interleave, compress, overwrite, cog, ortho)
        references = o.references(dark, white, panel, white_dark, exposure_ratio, per_pixel)
        done = pipeline.convert(path, output, read, write, o.size(ram), progress, references)
    display.result(
        done, [f"Wrote {output}: {done.rows} x {done.columns} x {done.bands}, {done.dtype}."], done.notes
    )
