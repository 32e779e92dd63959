"""The files of a denoising job, and the views through which its scene is solved and its result put back."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctvcli import formats
from ctvcli.core.artefacts import Detector, Referenced
from ctvcli.core.methods import check_shape
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.formats.values import as_floats
from ctvcli.pipeline.campaign import open_detector
from ctvcli.pipeline.findings import Denoised
from ctvcli.pipeline.jobs.job import Job
from ctvcli.pipeline.lookup import Table, note_on_lookup, open_lookup
from ctvcli.pipeline.masks import Masks, open_exclusion, open_repair
from ctvcli.pipeline.measured import measured
from ctvcli.pipeline.references import Calibration, open_references, unused_references, without_closed_lines
from ctvcli.pipeline.swath import Swath, outline, unplace
from ctvcli.pipeline.tiling import Solved


@dataclass(frozen=True)
class Inputs:
    """Open and checked against each other. The scene has not been read through."""

    stored: Source
    outline: Source  # the shape that is solved, and the memory that goes with it
    files: tuple[Path, ...]
    masks: Masks
    calibration: Calibration | None
    table: Table | None
    detector: Detector | None

    def unused(self, job: Job) -> tuple[str, ...]:
        """Notes on a lookup table or references that lie beside the scene."""
        lookup = () if self.table else note_on_lookup(self.stored)
        return lookup + unused_references(job.input, self.stored, job.references)


def open_inputs(job: Job, stack: ExitStack) -> Inputs:
    stored = stack.enter_context(formats.open_cube(job.input, job.read))
    check_shape(stored.cube.shape, stored.name)
    stored = without_closed_lines(stored, job.read, has_dark=bool(job.references.dark))
    files = stored.files + ((job.sensor,) if job.sensor else ())
    table = open_lookup(job.lookup, stored, stack) if job.lookup else None
    swath = outline(table, stored) if table else stored
    masks = Masks(
        open_exclusion(job.exclude, stored, stack) if job.exclude else None,
        open_repair(job.repair, stored, swath, stack) if job.repair else None,
    )
    for mask in masks.sources:
        stored = replace(stored, resident_bytes=stored.resident_bytes + mask.resident_bytes)
        files += mask.files
    if calibration := open_references(job.references, stored, job.read, job.ram, stack):
        stored = calibration.held_by(stored)
        files += calibration.files
    to_solve = stored
    if table:
        to_solve = outline(table, stored)
        stored = replace(stored, resident_bytes=to_solve.resident_bytes)
        files += table.files
    detector = open_detector(job.sensor, to_solve, job.read) if job.sensor else None
    return Inputs(stored, to_solve, files, masks, calibration, table, detector)


@dataclass(frozen=True)
class View:
    """The scene as it is solved: measured, calibrated, and in the detector's geometry."""

    source: Source
    recorded: Source  # on the input's own grid
    fill: float | None  # that nothing declared
    referenced: Referenced | None
    masks: Masks
    inner: Masks  # on the grid of `source`
    swath: Swath | None

    @classmethod
    def of(cls, inputs: Inputs, read: ReadOptions, scratch: Path) -> "View":
        masks, referenced = inputs.masks, None
        recorded, fill = measured(inputs.stored, read)
        if inputs.calibration:
            referenced = inputs.calibration.of(recorded)
            recorded = inputs.calibration.applied(recorded, measured=True)
        if not inputs.table:
            return cls(recorded, recorded, fill, referenced, masks, masks, None)
        # Several cells may hold one pixel, and only some be excluded. So those are put back on the map.
        swath, repair = unplace(inputs.table, masks.without_excluded(recorded), scratch), masks.repair
        if repair and repair.cube.rows > 1:
            bad = unplace(inputs.table, as_floats(repair.with_metadata(nodata=None)), scratch).source
            repair = replace(bad, read=lambda window: np.nan_to_num(bad.read(window)))
        return cls(swath.source, recorded, fill, referenced, masks, Masks(repair=repair), swath)

    def excluded_values(self, solved: Solved) -> int:
        return self.masks.excluded_values(self.recorded, solved.sensor.bands.active)

    def restated(self, summary: Denoised, solved: Solved, excluded: int) -> Denoised:
        """In the terms of the input's own grid."""
        summary = summary if self.fill is None else replace(summary, undeclared_fill=self.fill)
        return self.swath.restated(summary, solved.sensor.bands.active, excluded) if self.swath else summary

    def put_back(self, solved: Solved, inpaint: bool) -> Solved:
        """On the input's own grid."""
        return (
            self.masks.with_excluded(self.swath.placed(solved, inpaint), self.recorded)
            if self.swath
            else solved
        )
