"""`ctv info --preview`: a thinned view of a cube and the spread of its spectra."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.arrays import Floats
from ctvcli.core.matrices import unfold
from ctvcli.core.robust import percentiles
from ctvcli.core.survey import read_sample, sample_windows
from ctvcli.formats.cube import Cube
from ctvcli.formats.source import ReadOptions
from ctvcli.pipeline.findings import views
from ctvcli.pipeline.measured import measured
from ctvcli.pipeline.memory import Budget, streaming_bytes
from ctvcli.pipeline.outputs import building


@dataclass(frozen=True)
class Preview:
    cube: Cube
    bands: list[int]
    picture: Floats
    spectra: Floats  # each band's 10th, 50th and 90th percentile


def preview(
    path: Path, read: ReadOptions, output: Path, overwrite: bool, draw: Callable[[Preview, Path], None]
) -> None:
    with (
        formats.open_cube(path, read) as stored,
        building([(output,)], stored.files, overwrite) as (workspace,),
    ):
        Budget.of(None).require(streaming_bytes(stored), stored)
        source, _ = measured(stored, read)
        cube = source.cube
        spectra = percentiles(unfold(read_sample(source, sample_windows(source, 16_000))), (0.1, 0.5, 0.9))
        spectra = np.where(np.isfinite(spectra) & np.array(cube.good_bands or True), spectra, np.nan)
        bands = views.colour_bands(cube, spectra[2] > spectra[0])
        draw(
            Preview(cube, bands, views.view(source, cube.whole, bands, views.step_for(cube)), spectra),
            workspace.drafts[0],
        )
