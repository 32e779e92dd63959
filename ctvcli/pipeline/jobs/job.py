"""What `ctv denoise` is asked to do with one input."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ctvcli.core.task import Settings
from ctvcli.formats.source import ReadOptions, WriteOptions
from ctvcli.pipeline.outputs import Files, cube_files
from ctvcli.pipeline.references import References

CUBES = ("output", "residual", "flags", "uncertainty", "components")


@dataclass(frozen=True)
class Job:
    input: Path
    output: Path
    further_outputs: Mapping[str, Path] = field(default_factory=dict)  # of CUBES, tables and the report
    settings: Settings = field(default_factory=Settings)
    read: ReadOptions = field(default_factory=ReadOptions)
    write: WriteOptions = field(default_factory=WriteOptions)
    ram: int | None = None
    threads: int | None = None
    resume: bool = False
    exclude: Path | None = None
    references: References = field(default_factory=References)
    sensor: Path | None = None
    lookup: Path | None = None
    repair: Path | None = None

    @property
    def outputs(self) -> dict[str, Files]:
        return {
            role: cube_files(path, self.write) if role in CUBES else (path,)
            for role, path in {"output": self.output, **self.further_outputs}.items()
        }
