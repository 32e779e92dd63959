"""Turns several inputs and a folder or pattern into one job each, and refuses outputs that would collide."""

import os
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ctvcli import formats
from ctvcli.errors import CtvError, UsageError
from ctvcli.formats import archives
from ctvcli.formats.envi import described_file
from ctvcli.formats.source import ReadOptions
from ctvcli.pipeline.jobs.job import Job

_STEM, _PARENT = "{stem}", "{parent}"
_SAFE_FILES = ("mtd_msil1c.xml", "mtd_msil2a.xml", "manifest.safe")


def is_batch(inputs: Sequence[Path], output: str) -> bool:
    return len(inputs) > 1 or _STEM in output or _PARENT in output or _is_folder(output)


def _is_folder(output: str) -> bool:
    """A name with no extension could be no cube's."""
    return output.endswith(("/", os.sep)) or Path(output).is_dir() or not Path(output).suffix


def expand(inputs: Sequence[Path], output: str, template: Job) -> list[Job]:
    """A job for each input. The template's other outputs, mask and references may be patterns too."""
    batch = is_batch(inputs, output)
    in_folder = batch and _STEM not in output and (_PARENT not in output or _is_folder(output))
    if in_folder and not _is_folder(output) and Path(output).suffix.lower() in formats.SUFFIXES:
        raise UsageError(
            "With several inputs, -o must be a folder or a pattern, such as "
            f"clean/{_STEM}{Path(output).suffix}."
        )
    jobs = []
    for path in inputs:
        named = partial(_named, {_STEM: _stem(path), _PARENT: _parent(path)})
        target = named(Path(output))
        jobs.append(
            replace(
                template,
                input=path,
                output=target / (_stem(path) + _own_suffix(path)) if in_folder else target,
                further_outputs={role: named(each) for role, each in template.further_outputs.items()},
                exclude=template.exclude and named(template.exclude),
                repair=template.repair and named(template.repair),
                lookup=template.lookup and named(template.lookup),
                references=template.references.renamed(named),
            )
        )
    if batch:
        _check_collisions(jobs)
    return jobs


def _named(words: Mapping[str, str], pattern: Path) -> Path:
    """In one pass, as an input's own name may hold braces."""
    return Path(re.sub("|".join(map(re.escape, words)), lambda match: words[match[0]], str(pattern)))


def _stem(path: Path) -> str:
    if path.name.casefold() in _SAFE_FILES:  # every Sentinel-2 product has these names
        return path.resolve().parent.stem
    return path.name if path.suffix[1:].isdigit() else archives.stem(path)  # line.001 is not line.002


def _parent(path: Path) -> str:
    """The folder around what {stem} names, as the user reached it: a link's own, not its target's."""
    whole = Path(os.path.normpath(path.absolute()))
    return (whole.parent if path.name.casefold() in _SAFE_FILES else whole).parent.name or "root"


def _own_suffix(path: Path) -> str:
    """An output in a folder keeps its input's format, or is GeoTIFF if that cannot be written. A bad input
    fails later, on its own."""
    with suppress(CtvError, OSError):
        kind = formats.input_format(described_file(path) or path)
        return path.suffix if path.suffix in kind.suffixes else next(iter(kind.suffixes), ".tif")
    return ".hdr"


def _identity(path: Path) -> object:
    with suppress(OSError):
        status = path.stat()
        if status.st_ino:
            return status.st_dev, status.st_ino
    name = str(path.resolve())
    return name.casefold() if sys.platform in ("win32", "darwin") else name


def _check_collisions(jobs: Sequence[Job]) -> None:
    writers: dict[object, tuple[Job, Path]] = {}
    for job in jobs:
        for path in (path for files in job.outputs.values() for path in files):
            if clash := writers.get(_identity(path)):
                raise UsageError(
                    f"{clash[0].input} and {job.input} would both be written to {path}. Use {_STEM} in every "
                    f"output's name, and {_PARENT}, the name of the input's folder, for inputs of the same "
                    f'name: -o "clean/{_PARENT}/{_STEM}.tif".'
                )
            writers[_identity(path)] = job, path
    # An input's data file and sidecars count too, but finding them is worth it only if something exists.
    any_exist = any(path.exists() for _, path in writers.values())
    for job in jobs:
        for path in formats.files_of(job.input, job.read) if any_exist else [job.input]:
            if clash := writers.get(_identity(path)):
                raise UsageError(
                    f"The output {clash[1]} would replace a file of the input {job.input}. Choose another "
                    "folder."
                )
    for reference in dict.fromkeys(path for job in jobs for path in job.references.paths):
        for path in formats.files_of(reference, ReadOptions()) if any_exist else [reference]:
            if clash := writers.get(_identity(path)):
                raise UsageError(
                    f"The output {clash[1]} would replace a file of the reference {reference}. Choose "
                    "another folder."
                )
