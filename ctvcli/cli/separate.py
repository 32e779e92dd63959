from pathlib import Path
from typing import Annotated

from ctvcli.cli import options as o
from ctvcli.cli.display import Display, table
from ctvcli.core.video import METHODS
from ctvcli.pipeline.jobs import separate as pipeline
from ctvcli.wording import count

OUTPUTS = "Outputs (each a video, a folder of frames, or a cube)"


def separate(
    paths: Annotated[list[Path], o.argument("INPUT", "A video file, a folder of frames, or a cube.")],
    background: Annotated[
        Path | None, o.option(OUTPUTS, "--background", metavar="PATH", help="The scene without what moves.")
    ] = None,
    foreground: Annotated[
        Path | None,
        o.option(
            OUTPUTS,
            "--foreground",
            metavar="PATH",
            help="Input minus background, signed; mid-grey is zero in a picture.",
        ),
    ] = None,
    score: Annotated[
        Path | None,
        o.option(OUTPUTS, "--score", metavar="PATH", help="The evidence of foreground at each pixel."),
    ] = None,
    mask: Annotated[
        Path | None,
        o.option(OUTPUTS, "--mask", metavar="PATH", help="255 on the foreground and 0 elsewhere."),
    ] = None,
    method: Annotated[
        str,
        o.option(
            None,
            "--method",
            metavar="|".join(METHODS),
            help="auto (the default) copes with small and faint things, crowds, people who linger, "
            "changing light, leaves and shake; ctv and pcp are the paper's models.",
        ),
    ] = "auto",
    keep_shadows: Annotated[
        bool,
        o.option(None, "--keep-shadows", help="Count shadows as foreground. In grey video they always are."),
    ] = False,
    fps: Annotated[
        float | None,
        o.option(o.WRITING, "--fps", metavar="N", help="Frames a second. Default: the input's, or else 25."),
    ] = None,
    var: o.Var = None,
    axes: o.Axes = None,
    bands: Annotated[
        str | None,
        o.option(
            o.READING,
            "--bands",
            metavar="LIST",
            help="Only these frames or bands, counted from 1, such as 1-100.",
        ),
    ] = None,
    window: o.Region = None,
    bounds: o.Bounds = None,
    stack: o.Stack = False,
    nodata: o.Nodata = None,
    product: o.Product = None,
    resolution: o.Resolution = None,
    dtype: o.Dtype = None,
    interleave: o.Layout = None,
    compress: o.Compress = False,
    cog: o.Cog = False,
    overwrite: o.Overwrite = False,
    ram: o.Ram = None,
    threads: o.Threads = None,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
) -> None:
    """Split a video into background and foreground.

    The camera must stand still, apart from slight shake. A name ending in .mp4, .mov, .mkv or .avi is
    written as a video; .hdr, .tif, .h5, .nc or .mat as a cube; and one with no extension as a folder of PNG
    frames. A cube with wavelengths is split into its low-rank and sparse parts.
    """
    display, path = Display(as_json, quiet, verbose), paths[0]
    named = {"background": background, "foreground": foreground, "score": score, "mask": mask}
    with display.running(f"Separating {path.name}", path) as monitor:
        request = pipeline.Request(
            path,
            {role: output for role, output in named.items() if output},
            method,
            o.read_options(
                var, axes, bands, window, nodata, bounds, o.further_bands(paths, stack), product, resolution
            ),
            o.write_options(dtype, interleave, compress, overwrite, cog),
            fps,
            o.size(ram),
            threads,
            keep_shadows,
        )
        done = pipeline.separate(request, monitor)
    is_video = done.foreground_share is not None
    rows = {
        "Method": done.method,
        "Moving": is_video and f"{done.foreground_share:.2%} of pixels",
        **{role.title(): output for role, output in done.outputs.items()},
    }
    size = f"{count(done.frames, 'frame' if is_video else 'band')} of {done.columns} x {done.rows} pixels"
    display.result(done, [f"Separated {size} in {done.seconds:.1f} s.", *table(rows)], done.notes)
