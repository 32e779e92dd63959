from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ctvcli.cli import options as o
from ctvcli.cli.display import Display, table
from ctvcli.formats.detector import is_sensor_file
from ctvcli.pipeline.jobs import existing
from ctvcli.pipeline.jobs import survey as pipeline
from ctvcli.wording import count


def survey(
    inputs: Annotated[
        list[Path], o.argument("INPUT...", "Scenes of one detector, with its width and bands.")
    ],
    output: Annotated[
        Path, o.option(None, "--output", "-o", metavar="FILE.h5", help="The sensor file to write.")
    ],
    var: o.Var = None,
    axes: o.Axes = None,
    bands: o.Bands = None,
    nodata: o.Nodata = None,
    product: o.Product = None,
    resolution: o.Resolution = None,
    overwrite: o.Overwrite = False,
    skip_existing: Annotated[
        bool,
        o.option(
            None,
            "--skip-existing",
            help="Do nothing if the sensor file exists. A note tells if it is of other scenes.",
        ),
    ] = False,
    ram: o.Ram = None,
    threads: o.Threads = None,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
    verbose: o.Verbose = False,
) -> None:
    """Learn one detector's stripes from many scenes, for ctv denoise --sensor.

    One scene cannot tell a runway from a stripe that lies along it; a campaign can. The detector's elements
    must be the scenes' columns, so give the scenes before they are put on a map grid.
    """
    display = Display(as_json, quiet, verbose)
    with display.running(f"Surveying {count(len(inputs), 'scene')}") as meter:
        read = o.read_options(var, axes, bands, None, nodata, None, (), product, resolution)
        if skip_existing and is_sensor_file(output):
            made = existing.of_sensor_file(output, inputs, read)
            meter.clear()
            record = {"status": "skipped", "output": output, **asdict(made)}
            return display.result(record, [f"Skipped the survey: {output} exists."], made.notes)
        done = pipeline.survey(inputs, output, read, o.size(ram), threads, overwrite, meter, display.failure)
    facts = {
        "Scenes": f"{len(done.inputs)}, with {count(done.rows, 'row')}",
        "Offsets": f"{np.median(done.offset_by_band):.3g} stored units in the median band",
        "Gains": f"{np.median(done.gain_by_band):.2%} in the median band",
    }
    size = f"{count(done.columns, 'column')} x {count(done.bands, 'band')}"
    display.result(done, [f"Wrote {output}: {size} in {done.seconds:.1f} s.", *table(facts)], done.notes)
    if done.failed:
        raise typer.Exit(1)
    return None
