from enum import StrEnum
from pathlib import Path
from typing import Annotated

from ctvcli.cli import options as o
from ctvcli.cli.display import Display
from ctvcli.cli.summary import describe, record
from ctvcli.core.denoise import METHODS
from ctvcli.core.task import Settings
from ctvcli.pipeline import denoise as pipeline

METHOD, EXTRAS = "Method", "Further outputs"


class Normalize(StrEnum):
    band = "band"
    none = "none"


def denoise(
    path: Annotated[Path, o.argument("INPUT", "An ENVI, TIFF, HDF5, netCDF-4 or MAT cube.")],
    output: Annotated[
        Path,
        o.option(
            None, "--output", "-o", metavar="PATH", help="The file to write: .hdr (ENVI), .tif, .h5 or .mat."
        ),
    ],
    method: Annotated[
        str,
        o.option(
            METHOD,
            "--method",
            metavar="|".join(METHODS),
            help="auto (the default) works out the noise itself; ctv is 3DCTV-RPCA, the paper's model.",
        ),
    ] = Settings.method,
    normalize: Annotated[
        Normalize,
        o.option(
            METHOD,
            "--normalize",
            help="band (the default) solves with all bands on one scale; none solves on the values as they are.",
        ),
    ] = Normalize.band,
    inpaint: Annotated[
        bool, o.option(METHOD, "--inpaint", help="Fill missing values instead of leaving them missing.")
    ] = False,
    lambda_: Annotated[
        float | None,
        o.option(
            METHOD,
            "--lambda",
            metavar="X",
            help="The weight on errors; a larger one removes less. Default: 1/sqrt(pixels).",
        ),
    ] = None,
    tol: Annotated[
        float | None,
        o.option(
            METHOD,
            "--tol",
            metavar="X",
            help="Stop when the squared relative change is below this. Default: 3e-5.",
        ),
    ] = None,
    max_iter: Annotated[
        int | None, o.option(METHOD, "--max-iter", metavar="N", help="The most iterations. Default: 100.")
    ] = None,
    residual: Annotated[
        Path | None,
        o.option(EXTRAS, "--residual", metavar="PATH", help="Write what was removed: input minus result."),
    ] = None,
    trace: Annotated[
        Path | None,
        o.option(
            EXTRAS, "--trace", metavar="PATH.csv", help="Write the solver's convergence, a row an iteration."
        ),
    ] = None,
    var: o.Var = None,
    axes: o.Axes = None,
    bands: o.Bands = None,
    window: o.Region = None,
    nodata: o.Nodata = None,
    dtype: o.Dtype = None,
    interleave: o.Layout = None,
    compress: o.Compress = False,
    overwrite: o.Overwrite = False,
    threads: o.Threads = None,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
) -> None:
    """Remove noise, spikes, stripes and dead lines from a cube.

    The result is float32 in the input's units, with its wavelengths and its place on the map.
    """
    display = Display(as_json, quiet, verbose)
    with display.running(f"Denoising {path.name}", path) as progress:
        job = pipeline.Job(
            path,
            output,
            residual,
            trace,
            Settings(method, normalize.value, lambda_, tol, max_iter, trace is not None, inpaint),
            o.read_options(var, axes, bands, window, nodata),
            o.write_options(dtype, interleave, compress, overwrite),
            threads,
        )
        done = pipeline.denoise(job, progress)
    display.result(record(done), describe(done), done.notes)
