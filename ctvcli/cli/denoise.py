from contextlib import nullcontext
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from ctvcli.cli import options as o
from ctvcli.cli.batch import run_batch
from ctvcli.cli.display import Display
from ctvcli.cli.help import SPECIALIST
from ctvcli.core.methods import check_settings
from ctvcli.core.task import REMOVABLE, Settings
from ctvcli.errors import UsageError
from ctvcli.pipeline.jobs import batch
from ctvcli.pipeline.jobs.job import Job
from ctvcli.pipeline.tiling import cluster, run_here

CONTROL, METHOD, EXTRAS, LONG = "What to remove", SPECIALIST, "Further outputs", "Long jobs"


class Normalize(StrEnum):
    band = "band"
    none = "none"


def denoise(
    inputs: Annotated[
        list[Path],
        o.argument(
            "INPUT...", "Cubes in ENVI, TIFF, HDF5, netCDF, MAT or a format of GDAL's; or folders of bands."
        ),
    ],
    output: Annotated[
        str,
        o.option(
            None,
            "--output",
            "-o",
            metavar="PATH",
            help="The file to write: .hdr (ENVI), .tif, .h5, .nc or .mat. For several inputs, a folder or a "
            "pattern such as clean/{parent}/{stem}.tif: {stem} is the input's name, and {parent} its "
            "folder's.",
        ),
    ],
    remove: Annotated[
        str | None,
        o.option(
            CONTROL,
            "--remove",
            metavar="LIST",
            help="Only these of noise,impulses,dead,stripes,interference. dead covers dropouts.",
        ),
    ] = None,
    strength: Annotated[
        float,
        o.option(
            CONTROL,
            "--strength",
            metavar="X",
            help="The share of the random noise to take out, from 0 to 1 (the default). A trace of it always "
            "stays, and repairs are made in full.",
        ),
    ] = 1,
    exclude: Annotated[
        Path | None,
        o.option(
            CONTROL,
            "--exclude",
            metavar="MASK",
            help="A one-band raster. Where it is not 0, pixels take no part and are written as recorded.",
        ),
    ] = None,
    repair: Annotated[
        Path | None,
        o.option(
            CONTROL,
            "--repair",
            metavar="MASK",
            help="Where it is not 0, values are known to be bad: they take no part and are filled in. It has "
            "the input's shape, or one band for all, or one row for the detector's elements.",
        ),
    ] = None,
    bad_bands: Annotated[
        str | None,
        o.option(
            CONTROL,
            "--bad-bands",
            metavar="LIST",
            help="These bands of the input take no part, are written as recorded, and are marked bad.",
        ),
    ] = None,
    sensor: Annotated[
        Path | None,
        o.option(
            CONTROL,
            "--sensor",
            metavar="FILE.h5",
            help="Start from the detector's stripes, as ctv survey learnt them.",
        ),
    ] = None,
    lookup: Annotated[
        Path | None,
        o.option(
            CONTROL,
            "--lookup",
            metavar="FILE",
            help="The table (*_glt) that put the input on its map grid. Clean it in the detector's geometry.",
        ),
    ] = None,
    method: Annotated[
        str,
        o.option(
            METHOD,
            "--method",
            metavar="NAME",
            help="auto (the default) works out the noise itself and suits nearly everything. ctv is the "
            "paper's model, ctv-l2 its form for Gaussian noise, tctv its tensor form, pcp its baseline; "
            "mnf is the minimum noise fraction.",
        ),
    ] = Settings.method,
    normalize: Annotated[
        Normalize,
        o.option(
            METHOD,
            "--normalize",
            metavar="band|none",
            help="band (the default) solves with all bands on one scale; none solves on the values as "
            "they are.",
        ),
    ] = Normalize.band,
    inpaint: Annotated[
        bool, o.option(CONTROL, "--inpaint", help="Fill missing values instead of leaving them missing.")
    ] = False,
    lambda_: Annotated[
        float | None,
        o.option(
            METHOD,
            "--lambda",
            metavar="X",
            help="The convex models' weight on errors; a larger one removes less. Default: 1/sqrt(pixels).",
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
    report: Annotated[
        Path | None,
        o.option(
            EXTRAS,
            "--report",
            metavar="PATH.html",
            help="Write a page that shows what was done, with a verdict.",
        ),
    ] = None,
    overview: Annotated[
        Path | None,
        o.option(
            EXTRAS,
            "--overview",
            metavar="PATH",
            help="Write a .csv table or an .html page of every input's verdict, the worst first. It includes "
            "those that --skip-existing passes over.",
        ),
    ] = None,
    band_table: Annotated[
        Path | None,
        o.option(
            EXTRAS,
            "--band-table",
            metavar="PATH.csv",
            help="Write each band's noise, SNR, repairs and state, a row a band.",
        ),
    ] = None,
    residual: Annotated[
        Path | None,
        o.option(EXTRAS, "--residual", metavar="PATH", help="Write what was removed: input minus result."),
    ] = None,
    uncertainty: Annotated[
        Path | None,
        o.option(
            EXTRAS,
            "--uncertainty",
            metavar="PATH",
            help="Write the standard error of each value of the result.",
        ),
    ] = None,
    components: Annotated[
        Path | None,
        o.option(
            EXTRAS,
            "--components",
            metavar="PATH",
            help="Write the result's principal components in units of the noise, as an MNF transform gives.",
        ),
    ] = None,
    flags: Annotated[
        Path | None,
        o.option(
            EXTRAS,
            "--flags",
            metavar="PATH",
            help="Write what was done to each value, as bits: 1 impulse, 2 stripe or interference, 4 dead, "
            "dropped or known bad, 8 filled, 16 kept as rare, 32 passed through, 64 at a limit.",
        ),
    ] = None,
    trace: Annotated[
        Path | None,
        o.option(
            METHOD, "--trace", metavar="PATH.csv", help="Write the solver's convergence, a row an iteration."
        ),
    ] = None,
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
    skip_existing: Annotated[
        bool,
        o.option(
            LONG,
            "--skip-existing",
            help="Pass over inputs whose outputs exist. A note tells if one was made from another input.",
        ),
    ] = False,
    resume: Annotated[
        bool, o.option(LONG, "--resume", help="Go on from the tiles that a stopped run finished.")
    ] = False,
    scheduler: Annotated[
        str | None,
        o.option(LONG, "--scheduler", metavar="ADDRESS", help="Solve the tiles on this Dask cluster."),
    ] = None,
    ram: o.Ram = None,
    threads: o.Threads = None,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
) -> None:
    """Remove noise, spikes, stripes, interference and dropouts from a cube.

    The result is float32 in the input's units, with its wavelengths and its place on the map. Missing
    values stay missing, and bad bands pass through. A large scene is cut into tiles that fit the memory.
    """
    display = Display(as_json, quiet, verbose)
    with display.running("Denoising", inputs[0] if len(inputs) == 1 else None) as meter:
        o.check_suffix("--report", report, ".html", ".htm")
        o.check_suffix("--trace", trace, ".csv")
        o.check_suffix("--band-table", band_table, ".csv")
        o.check_suffix("--overview", overview, ".csv", ".html", ".htm")
        if overview and ("{stem}" in str(overview) or "{parent}" in str(overview)):
            raise UsageError(
                "--overview is one file for all inputs, so its name takes no {stem} or {parent}."
            )
        names = REMOVABLE if remove is None else tuple(remove.lower().replace(" ", "").split(","))
        settings = Settings(
            method=method,
            normalize=normalize.value,
            lambda_=lambda_,
            tolerance=tol,
            max_iterations=max_iter,
            trace=trace is not None,
            inpaint=inpaint,
            remove=names,
            strength=strength,
            flags=flags is not None,
            uncertainty=uncertainty is not None,
        )
        read = o.read_options(
            var, axes, bands, window, nodata, bounds, inputs[1:] if stack else (), product, resolution
        )
        template = Job(
            inputs[0],
            Path(output),
            {
                role: path
                for role, path in {
                    "residual": residual,
                    "uncertainty": uncertainty,
                    "flags": flags,
                    "components": components,
                    "trace": trace,
                    "band table": band_table,
                    "report": report,
                }.items()
                if path
            },
            settings,
            replace(read, bad_bands=None if bad_bands is None else o.band_ranges("--bad-bands", bad_bands)),
            o.write_options(dtype, interleave, compress, overwrite, cog, ortho),
            o.size(ram),
            threads,
            resume,
            exclude,
            references=o.references(dark, white, panel, white_dark, exposure_ratio, per_pixel),
        )
        template = replace(template, sensor=sensor, lookup=lookup, repair=repair)
        check_settings(template.settings, components=components is not None)
        if lookup and (dark or white):
            raise UsageError(
                "--dark and --white go by the detector's columns, so they cannot go with --lookup."
            )
        if sensor and (dark or white):
            raise UsageError(
                "--dark and --white already take out the detector's pattern, so leave out --sensor."
            )
        if sensor and method != "auto":
            raise UsageError(f"--sensor needs the default method: {method} does not look for stripes.")
        inputs = inputs[:1] if stack else inputs
        jobs = batch.expand(inputs, output, template)
        with cluster.connect(scheduler, meter.announce) if scheduler else nullcontext(run_here) as runner:
            run_batch(jobs, runner, display, meter, skip_existing, overview)
