"""Make test data, and rerun the paper's recovery experiment."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from ctvcli.cli import options as o
from ctvcli.cli.display import Display, table
from ctvcli.core.simulate import USUAL_RATIO, Faults, NoiseRecipe, Repeats, Structure
from ctvcli.pipeline.jobs import simulate as pipeline
from ctvcli.report.phase_plot import draw_phase

NOISE = "Noise (levels are shares of each band's range)"
STRUCTURE = "Uneven or shared noise (--gaussian stays its root mean square)"
GRID = "Repeated pixels"
FAULTS = "Faults of the instrument"

Seed = Annotated[
    int, o.option(None, "--seed", metavar="N", min=0, help="The same seed gives the same values. Default: 0.")
]
Scaling = Annotated[
    str,
    o.option(
        None,
        "--scaling",
        metavar="band|cube",
        help="Scale each band to [0, 1], as the paper says (the default), or the whole cube, as its "
        "authors' code does.",
    ),
]


def cube(
    output: o.Output,
    rows: Annotated[int, o.option(None, "--rows", metavar="N", help="Default: 20, as in the paper.")] = 20,
    columns: Annotated[int, o.option(None, "--columns", metavar="N", help="Default: 20.")] = 20,
    bands: Annotated[int, o.option(None, "--bands", metavar="N", help="Default: 200.")] = 200,
    rank: Annotated[
        int, o.option(None, "--rank", metavar="N", help="The number of regions and of spectra. Default: 10.")
    ] = 10,
    sparsity: Annotated[
        float,
        o.option(
            None,
            "--sparsity",
            metavar="SHARE",
            help="The share of values with an error of 1 or -1. Default: 0.05.",
        ),
    ] = 0.05,
    scaling: Scaling = "band",
    seed: Seed = 0,
    low_rank: Annotated[
        Path | None,
        o.option(
            o.WRITING,
            "--low-rank",
            metavar="PATH",
            help="The true clean part. Default: the output's name with _low_rank.",
        ),
    ] = None,
    sparse: Annotated[
        Path | None,
        o.option(
            o.WRITING,
            "--sparse",
            metavar="PATH",
            help="The true errors. Default: the output's name with _sparse.",
        ),
    ] = None,
    dtype: o.Dtype = None,
    interleave: o.Layout = None,
    compress: o.Compress = False,
    cog: o.Cog = False,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
) -> None:
    """Make the paper's test cube, low-rank and smooth with sparse errors, and save its true parts."""
    display = Display(as_json, quiet, verbose)
    with display.running("Simulating"):
        parts = {
            part: path or output.parent / f"{output.stem}_{part}{output.suffix}"
            for part, path in (("low_rank", low_rank), ("sparse", sparse))
        }
        request = pipeline.CubeRequest((rows, columns, bands), rank, sparsity, scaling, seed)
        notes = pipeline.simulate_cube(
            request,
            {"observed": output, **parts},
            o.write_options(dtype, interleave, compress, overwrite, cog),
        )
    lines = [
        f"Wrote {output}: {rows} x {columns} x {bands}.",
        *table({"Low-rank part": parts["low_rank"], "Sparse part": parts["sparse"], "Seed": seed}),
    ]
    display.result({"output": output, **parts, **asdict(request), "notes": notes}, lines, notes)


def noise(
    paths: o.Input,
    output: o.Output,
    gaussian: Annotated[
        float,
        o.option(
            NOISE,
            "--gaussian",
            metavar="SIGMA",
            help="Gaussian noise, not clipped. The paper uses 0.05 to 0.4.",
        ),
    ] = 0,
    gaussian_max: Annotated[
        float,
        o.option(
            NOISE,
            "--gaussian-max",
            metavar="SIGMA",
            help="Give each band its own level, between --gaussian and this.",
        ),
    ] = 0,
    sparse: Annotated[
        float,
        o.option(
            NOISE,
            "--sparse",
            metavar="SHARE",
            help="Salt and pepper on this share of values. The paper uses 0.1 to 0.4.",
        ),
    ] = 0,
    poisson: Annotated[
        float,
        o.option(
            NOISE,
            "--poisson",
            metavar="PHOTONS",
            help="Photon noise, with this many photons at the top of the range.",
        ),
    ] = 0,
    counts: Annotated[
        bool,
        o.option(
            NOISE, "--counts", help="Write --poisson's photons as whole counts, not in the input's units."
        ),
    ] = False,
    stripes: Annotated[
        float,
        o.option(
            NOISE,
            "--stripes",
            metavar="SHARE",
            help="Offset this share of each band's columns, by up to 0.25.",
        ),
    ] = 0,
    dead_lines: Annotated[
        float,
        o.option(
            NOISE,
            "--dead-lines",
            metavar="SHARE",
            help="Set this share of each band's columns to its lowest value.",
        ),
    ] = 0,
    missing: Annotated[
        float, o.option(NOISE, "--missing", metavar="SHARE", help="Make this share of values missing.")
    ] = 0,
    stripe_length: Annotated[
        int,
        o.option(
            NOISE, "--stripe-length", metavar="ROWS", help="Let --stripes start and stop, lasting this long."
        ),
    ] = 0,
    noisy_columns: Annotated[
        float,
        o.option(
            STRUCTURE,
            "--noisy-columns",
            metavar="SHARE",
            help="Make this share of columns noisier, in every band.",
        ),
    ] = 0,
    mosaic: Annotated[
        float,
        o.option(
            STRUCTURE,
            "--mosaic",
            metavar="SHARE",
            help="Make this share of the width noisier, on the right, like a second flight line.",
        ),
    ] = 0,
    shadows: Annotated[
        float,
        o.option(
            STRUCTURE,
            "--shadows",
            metavar="SHARE",
            help="Make patches over this share of the scene noisier, like shadows made bright.",
        ),
    ] = 0,
    noise_ratio: Annotated[
        float,
        o.option(
            STRUCTURE,
            "--noise-ratio",
            metavar="TIMES",
            help="How many times noisier those pixels are than the rest. Default: 4.",
        ),
    ] = USUAL_RATIO,
    band_correlation: Annotated[
        float,
        o.option(
            STRUCTURE,
            "--band-correlation",
            metavar="R",
            help="Neighbouring bands share noise, as after smoothing the spectra. Up to 0.99.",
        ),
    ] = 0,
    pixel_correlation: Annotated[
        float,
        o.option(
            STRUCTURE,
            "--pixel-correlation",
            metavar="R",
            help="Neighbouring pixels share noise, as after resampling to a map grid. Up to 0.95.",
        ),
    ] = 0,
    repeat: Annotated[
        int,
        o.option(
            GRID,
            "--repeat",
            metavar="N",
            help="Give each block of N x N pixels one value, signal and noise: 2 for 20 m bands on a "
            "10 m grid.",
        ),
    ] = 1,
    repeat_bands: Annotated[
        str | None,
        o.option(
            GRID,
            "--repeat-bands",
            metavar="LIST",
            help="Repeat only these bands of the output, as in 5-7,11-. Default: all.",
        ),
    ] = None,
    offsets: Annotated[
        float, o.option(FAULTS, "--offsets", metavar="SIGMA", help="Give each detector element an offset.")
    ] = 0,
    gains: Annotated[
        float, o.option(FAULTS, "--gains", metavar="SIGMA", help="Give each a gain around 1.")
    ] = 0,
    dust: Annotated[
        float, o.option(FAULTS, "--dust", metavar="SHARE", help="Darken this share of lines in every band.")
    ] = 0,
    smoothness: Annotated[
        float,
        o.option(
            FAULTS,
            "--smoothness",
            metavar="BANDS",
            help="Offsets and gains are alike over this many bands; inf for all.",
        ),
    ] = 0,
    width: Annotated[
        int,
        o.option(FAULTS, "--width", metavar="LINES", help="This many lines share them, as on one amplifier."),
    ] = 1,
    period: Annotated[
        int,
        o.option(
            FAULTS, "--period", metavar="LINES", help="They repeat: 2 for odd and even, 16 for a scanner."
        ),
    ] = 0,
    angle: Annotated[
        float,
        o.option(
            FAULTS, "--angle", metavar="DEGREES", help="Of the lines: 90 is columns (the default), 0 rows."
        ),
    ] = 90,
    drift: Annotated[
        float,
        o.option(
            FAULTS, "--drift", metavar="SHARE", help="This share of each offset changes along its line."
        ),
    ] = 0,
    interference: Annotated[
        float, o.option(FAULTS, "--interference", metavar="LEVEL", help="Add plane waves of this amplitude.")
    ] = 0,
    tones: Annotated[
        int, o.option(FAULTS, "--tones", metavar="N", help="The number of waves. Default: 1.")
    ] = 1,
    dropouts: Annotated[
        float,
        o.option(
            FAULTS,
            "--dropouts",
            metavar="SHARE",
            help="Set blocks of this share of pixels to the lowest value.",
        ),
    ] = 0,
    unit: Annotated[
        bool,
        o.option(
            None,
            "--unit",
            help="Scale each band to [0, 1] first, as the paper does. Default: keep the input's units.",
        ),
    ] = False,
    reference: Annotated[
        Path | None,
        o.option(
            None,
            "--reference",
            metavar="PATH",
            help="Also write the clean cube, scaled, cut and repeated like the output.",
        ),
    ] = None,
    seed: Seed = 0,
    var: o.Var = None,
    axes: o.Axes = None,
    bands: o.Bands = None,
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
    as_json: o.Json = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
) -> None:
    """Add known noise to any cube, to test a method on it."""
    display, path = Display(as_json, quiet, verbose), paths[0]
    with display.running(f"Adding noise to {path.name}", path) as monitor:
        faults = Faults(
            offsets, gains, dust, smoothness, width, period, angle, drift, interference, tones, dropouts
        )
        structure = Structure(
            noisy_columns, mosaic, shadows, noise_ratio, band_correlation, pixel_correlation
        )
        repeats = Repeats(
            repeat, None if repeat_bands is None else o.band_ranges("--repeat-bands", repeat_bands)
        )
        recipe = NoiseRecipe(
            poisson,
            sparse,
            gaussian,
            gaussian_max,
            stripes,
            dead_lines,
            missing,
            stripe_length,
            faults,
            structure,
            repeats,
            counts,
        )
        read, write = (
            o.read_options(
                var, axes, bands, window, nodata, bounds, o.further_bands(paths, stack), product, resolution
            ),
            o.write_options(dtype, interleave, compress, overwrite, cog),
        )
        notes = pipeline.simulate_noise(
            pipeline.NoiseRequest(path, output, reference, recipe, unit, seed, read, write), monitor
        )
    record = {
        "input": path,
        "output": output,
        "reference": reference,
        "seed": seed,
        **recipe.flat(),
        "notes": notes,
    }
    drawn = {"Seed": f"{seed}; give each scene its own --seed, or scenes of one size get the same noise"}
    display.result(
        record, [f"Wrote {output}{f' and {reference}' if reference else ''}.", *table(drawn)], notes
    )


def phase(
    output: Annotated[
        Path,
        o.option(
            None,
            "--output",
            "-o",
            metavar="PATH.csv",
            help="The table: recovery, error and incoherence for each cell.",
        ),
    ],
    plot: Annotated[
        Path | None,
        o.option(
            None, "--plot", metavar="PATH.png", help="The picture. Default: the table's name with .png."
        ),
    ] = None,
    steps: Annotated[
        int,
        o.option(
            None,
            "--steps",
            metavar="N",
            min=1,
            max=120,
            help="Ranks, and sparsities, from 0 to 0.6. Default: 10.",
        ),
    ] = 10,
    trials: Annotated[
        int,
        o.option(
            None,
            "--trials",
            metavar="N",
            min=1,
            max=1000,
            help="Cubes for each cell. Default: 2; the paper uses 30.",
        ),
    ] = 2,
    best_lambda: Annotated[
        bool,
        o.option(
            None,
            "--best-lambda",
            help="Solve each cube with two values of lambda and keep the smaller error, as the authors' "
            "demo does. The choice uses the true answer, so it is not open to real data.",
        ),
    ] = False,
    scaling: Scaling = "band",
    seed: Seed = 0,
    overwrite: o.Overwrite = False,
    threads: o.Threads = None,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
) -> None:
    """Find the ranks and sparsities at which CTV and PCP recover a planted cube.

    This is the paper's phase-transition experiment. The defaults take a minute or two.
    """
    display = Display(as_json, quiet, verbose)
    with display.running("Solving planted cubes") as progress:
        o.check_suffix("-o", output, ".csv")
        o.check_suffix("--plot", plot, ".png")
        request = pipeline.PhaseRequest(
            output,
            plot or output.with_suffix(".png"),
            steps,
            trials,
            scaling,
            seed,
            overwrite,
            threads,
            best_lambda,
        )
        shares = pipeline.simulate_phase(request, draw_phase, progress)
    rows = {method.upper(): f"{share:.1%} of the grid recovered" for method, share in shares.items()}
    if best_lambda:
        rows["Lambda"] = "the better of two for each cube, chosen with the true answer"
    record = {
        "output": output,
        "plot": request.plot,
        "scaling": scaling,
        "best_lambda": best_lambda,
        "seed": seed,
        "recovered": shares,
    }
    display.result(record, [f"Wrote {output} and {request.plot}.", *table(rows | {"Seed": seed})])


SUBCOMMANDS = (cube, noise, phase)
