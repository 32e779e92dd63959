"""The files of a denoising job, and the views through which its scene is solved and its result put back."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from ctvcli import formats
from ctvcli.core.artefacts import Detector, Referenced
from ctvcli.core.methods import check_shape
from ctvcli.formats.fill import measured
from ctvcli.formats.source import ReadOptions, Source
from ctvcli.pipeline.campaign import open_detector
from ctvcli.pipeline.exclusion import Exclusion, open_exclusion
from ctvcli.pipeline.findings import Denoised
from ctvcli.pipeline.jobs.job import Job
from ctvcli.pipeline.lookup import Table, note_on_lookup, open_lookup
from ctvcli.pipeline.references import Calibration, open_references, unused_references
from ctvcli.pipeline.swath import Swath, outline, unplace
from ctvcli.pipeline.tiling import Solved


@dataclass(frozen=True)
class Inputs:
    """Open and checked against each other. The scene's values have not been read."""

    stored: Source
    outline: Source  # the shape that is solved, and the memory that goes with it
    files: tuple[Path, ...]
    exclusion: Exclusion | None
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
    files = stored.files + ((job.sensor,) if job.sensor else ())
    if exclusion := open_exclusion(job.exclude, stored, stack) if job.exclude else None:
        stored = replace(stored, resident_bytes=stored.resident_bytes + exclusion.mask.resident_bytes)
        files += exclusion.mask.files
    if calibration := open_references(job.references, stored, job.read, job.ram):
        stored = calibration.held_by(stored)
        files += calibration.files
    to_solve = stored
    if table := open_lookup(job.lookup, stored, stack) if job.lookup else None:
        to_solve = outline(table, stored)
        stored = replace(stored, resident_bytes=to_solve.resident_bytes)
        files += table.files
    detector = open_detector(job.sensor, to_solve, job.read) if job.sensor else None
    return Inputs(stored, to_solve, files, exclusion, calibration, table, detector)


@dataclass(frozen=True)
class View:
    """The scene as it is solved: measured, calibrated, less what is excluded, in the detector's geometry."""

    source: Source
    recorded: Source  # measured and calibrated only
    fill: float | None  # that nothing declared
    referenced: Referenced | None
    exclusion: Exclusion | None
    swath: Swath | None

    @classmethod
    def of(cls, inputs: Inputs, read: ReadOptions, scratch: Path) -> "View":
        exclusion, referenced = inputs.exclusion, None

        def included(source: Source) -> Source:
            return exclusion.without(source) if exclusion else source

        recorded, fill = measured(inputs.stored, read)
        if inputs.calibration:
            referenced = inputs.calibration.of(included(recorded))
            recorded = inputs.calibration.applied(recorded, measured=True)
        swath = unplace(inputs.table, included(recorded), scratch) if inputs.table else None
        return cls(
            swath.source if swath else included(recorded), recorded, fill, referenced, exclusion, swath
        )

    def excluded_values(self, solved: Solved) -> int:
        return self.exclusion.values(self.recorded, solved.sensor.bands.active) if self.exclusion else 0

    def restated(self, summary: Denoised, solved: Solved, excluded: int) -> Denoised:
        """In the terms of the input's own grid."""
        summary = replace(summary, undeclared_fill=self.fill)
        return self.swath.restated(summary, solved.sensor.bands.active, excluded) if self.swath else summary

    def put_back(self, solved: Solved, inpaint: bool) -> Solved:
        """On the input's own grid, with what was excluded."""
        placed = self.swath.placed(solved, inpaint) if self.swath else solved
        return self.exclusion.restored(placed, self.recorded) if self.exclusion else placed
