"""--skip-existing: whether outputs are there, and whether their histories show the inputs at hand."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ctvcli import formats
from ctvcli.errors import CtvError
from ctvcli.formats.detector import read_sensor_file
from ctvcli.formats.source import ReadOptions
from ctvcli.pipeline.fingerprint import fingerprint, holding_values, input_files
from ctvcli.pipeline.history import steps
from ctvcli.pipeline.jobs.job import CUBES, Job
from ctvcli.pipeline.outputs import same_file, was_interrupted
from ctvcli.wording import count, first_few


@dataclass(frozen=True)
class Provenance:
    """The fields are JSON keys."""

    same_input: bool | None = None  # None if the history cannot tell
    notes: tuple[str, ...] = ()


def is_done(job: Job) -> bool:
    """Outputs appear whole or not at all, so it is enough that they exist."""
    return all(
        path.is_file() and not same_file(path, job.input) and not was_interrupted(files[0])
        for files in job.outputs.values()
        for path in files
    )


def of_results(job: Job) -> Provenance:
    if not (found := fingerprint(job.input, job.read)):
        return Provenance()
    verdicts = []
    for output in (files[0] for role, files in job.outputs.items() if role in CUBES):
        step = last_step(output)
        verdicts.append(_is_from(step, job, found))
        if verdicts[-1] is False:
            name = step.get("input")
            other = f"another input named {name}" if name == job.input.name else name or "another input"
            note = (
                f"{job.input} is skipped, but {output} was made from {other}. To keep both, give it an "
                "output of its own; {parent} in -o is the name of its folder. To replace it, give "
                "--overwrite instead of --skip-existing."
            )
            return Provenance(False, (note,))
    return Provenance(verdicts[0])


def last_step(output: Path) -> Mapping[str, Any]:
    with suppress(CtvError, OSError), formats.open_cube(output, ReadOptions(flat=True)) as source:
        return [{}, *steps(source.cube.history)][-1]
    return {}


def _is_from(step: Mapping[str, Any], job: Job, found: str) -> bool | None:
    """Releases without fingerprints left a name and a size, which can only show that it is not."""
    if recorded := step.get("input_fingerprint"):
        return bool(recorded == found)
    name, size = step.get("input"), step.get("input_bytes")
    if not isinstance(name, str):
        return None
    files = input_files(job.input, job.read)
    if not job.input.is_dir() and name not in {each.name for each in (job.input, *files)}:
        return False
    # Side files come and go, so the size may have counted any of them.
    least, most = (
        sum(file.stat().st_size for file in some if file.is_file()) for some in (holding_values(files), files)
    )
    return False if isinstance(size, int) and not least <= size <= most else None


def of_sensor_file(output: Path, inputs: Sequence[Path], read: ReadOptions) -> Provenance:
    """The order of the scenes is of no account."""
    try:
        step = [{}, *steps(read_sensor_file(output).history)][-1]
    except CtvError:
        return Provenance()
    exact = "input_fingerprints" in step
    listed = step.get("input_fingerprints" if exact else "inputs")
    if not isinstance(listed, list):
        return Provenance()
    if exact:
        recorded, given = set(map(str, listed)), {path: fingerprint(path, read) for path in inputs}
    else:  # by name, which a folder may since have lost, and which a header shares with its data
        recorded = {Path(str(name)).stem for name in listed}
        given = {path: None if path.is_dir() else path.stem for path in inputs}
    new = [str(path) for path, mark in given.items() if mark and mark not in recorded]
    unknown = sum(mark is None for mark in given.values())
    others = len(recorded - set(given.values())) - unknown
    causes = [f"without {first_few(new, 5)}"] * bool(new)
    causes += [f"from {count(others, 'other scene')}"] * (others > 0)
    if not causes:
        return Provenance(True if exact and not unknown else None)
    note = (
        f"The survey is skipped, but {output} was made {', and '.join(causes)}. Choose another name, or give "
        "--overwrite instead of --skip-existing."
    )
    return Provenance(False, (note,))
