"""Finished tiles, kept in the output's workspace so that a broken run can go on from them."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from ctvcli.arrays import Array
from ctvcli.core.admm_state import Measures
from ctvcli.core.task import Diagnosis, Findings
from ctvcli.errors import CtvError
from ctvcli.formats.cube import Window
from ctvcli.formats.raw import RawArray
from ctvcli.formats.source import Source
from ctvcli.pipeline.workspace import Workspace, flush

_MANIFEST = "manifest.json"
_CHANGES = {
    "version": "ctv has been updated",
    "input": "the input has changed",
    "settings": "the options differ",
    "tiles": "--ram differs",
}


def earlier_budget(workspace: Workspace) -> int | None:
    """The budget of an unfinished run, so that its tiles are planned again whatever is free today."""
    return _read_manifest(workspace.folder).get("ram")


def _read_manifest(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / _MANIFEST).read_text()))
    except (OSError, ValueError, TypeError):
        return {}


class TileStore:
    """A plan of one tile is held in memory. A tile with no data is not stored: it reads as the input."""

    def __init__(self, workspace: Workspace, source: Source, tiles: Sequence[Window]) -> None:
        self._workspace, self._source, self._tiles = workspace, source, tiles
        self._held: Array | None = None
        self.findings: dict[int, Findings] = {}

    def begin(self, manifest: Mapping[str, Any], resume: bool, announce: Callable[[str], None]) -> None:
        folder, output = self._workspace.folder, self._workspace.files[0]
        earlier, manifest = _read_manifest(folder), json.loads(json.dumps(manifest))
        if resume and self._workspace.has_checkpoints:
            for key, change in _CHANGES.items():
                if earlier.get(key) != manifest[key]:
                    raise CtvError(
                        f"{output} cannot be resumed: {change} since the run that was stopped. Give the same "
                        "input and options as then, or leave out --resume to start again."
                    )
            self.findings = {
                n: _load(path) for n in range(len(self._tiles)) if (path := self._path(n, "done")).exists()
            }
            announce(f"Resuming {output} after {len(self.findings)} of {len(self._tiles)} tiles.")
            return
        if self._workspace.has_checkpoints:
            announce(f"An unfinished run for {output} is discarded; --resume would have gone on with it.")
        for path in sorted(folder.glob("tile*")):  # ".done" sorts before ".values", and must go first
            path.unlink()
        if len(self._tiles) > 1:
            (folder / _MANIFEST).write_text(json.dumps(manifest))
            flush(folder / _MANIFEST)

    def put(self, number: int, values: Array | None, findings: Findings) -> None:
        self.findings[number] = findings
        if len(self._tiles) == 1:
            self._held = values
            return
        if values is not None:
            self._array(number).create()[:, :, :] = values
            flush(self._path(number, "values"))
        draft = self._path(number, "partial")
        _save(draft, findings)
        flush(draft)
        draft.replace(self._path(number, "done"))

    def read(self, number: int, part: Window) -> Array:
        inside = part.within(self._tiles[number]).slices
        if self._held is not None:
            return self._held[inside]
        if self._path(number, "values").exists():
            return self._array(number)[(*inside, slice(None))]
        return self._source.read(part)

    def _path(self, number: int, kind: str) -> Path:
        return self._workspace.folder / f"tile{number}.{kind}"

    def _array(self, number: int) -> RawArray:
        tile = self._tiles[number]
        return RawArray(
            self._path(number, "values"), (tile.rows, tile.columns, self._source.cube.bands), np.dtype("f4")
        )


def _save(path: Path, findings: Findings) -> None:
    """Arrays and JSON rather than a pickle, which could run code from a shared folder."""
    plain = {
        "history": [asdict(m) for m in findings.history],
        "converged": findings.converged,
        "notes": findings.notes,
    }
    arrays: dict[str, Any] = vars(findings.diagnosis) if findings.diagnosis else {}
    with path.open("wb") as file:
        np.savez_compressed(file, plain=json.dumps(plain), **arrays)


def _load(path: Path) -> Findings:
    with np.load(path) as file:
        plain = json.loads(file["plain"].item())
        arrays = {field.name: file[field.name] for field in fields(Diagnosis) if field.name in file}
    diagnosis = (
        Diagnosis(**{name: a if a.ndim else a.item() for name, a in arrays.items()}) if arrays else None
    )
    return Findings(
        tuple(Measures(**m) for m in plain["history"]), plain["converged"], tuple(plain["notes"]), diagnosis
    )
