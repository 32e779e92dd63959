"""Finished tiles, kept in the output's workspace so that a broken run can go on from them."""

import json
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ctvcli.arrays import Stored, Values
from ctvcli.core.accounts import as_recorded
from ctvcli.core.sensor import Sensor
from ctvcli.core.task import Cleaned, Findings
from ctvcli.errors import CtvError
from ctvcli.formats.raw import RawArray
from ctvcli.formats.source import Source
from ctvcli.pipeline.outputs import Workspace, flush
from ctvcli.pipeline.tiling import packing
from ctvcli.window import Window
from ctvcli.wording import count

_MANIFEST, _SENSOR, _INPUT = "manifest.json", "sensor.npz", "input"
_CHANGES = {
    "version": "ctv has been updated",
    "input": "the input has changed",
    "detector": "the sensor file differs",
    "settings": "the options differ",
    "tiles": "--ram differs",
}


def earlier_budgets(workspace: Workspace) -> dict[str, int]:
    """Those of an unfinished run, so that its tiles are planned again whatever is free today."""
    found = _read_manifest(workspace.folder)
    return {key: found[key] for key in ("ram", "worker_ram") if isinstance(found.get(key), int)}


def _read_manifest(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / _MANIFEST).read_text()))
    except (OSError, ValueError, TypeError):
        return {}


class TileStore:
    """A plan of one tile is held in memory. A tile with no data is not stored: it reads as the input."""

    def __init__(self, workspace: Workspace, source: Source, tiles: Sequence[Window]) -> None:
        self._workspace, self._source, self._tiles = workspace, source, tiles
        self._held: Mapping[str, Stored] = {}
        self._inputs: dict[int, int] = {}
        self.findings: dict[int, Findings] = {}

    def begin(self, manifest: Mapping[str, Any], sensor: Sensor, announce: Callable[[str], None]) -> None:
        folder, output = self._workspace.folder, self._workspace.files[0]
        if self._workspace.has_checkpoints:
            announce(f"An unfinished run for {output} is discarded; --resume goes on with one that is whole.")
        for path in sorted(folder.glob("tile*")):  # ".done" sorts before the cubes, and must go first
            path.unlink()
        if len(self._tiles) > 1:
            packing.save(folder / _SENSOR, sensor)
            (folder / _MANIFEST).write_text(json.dumps(manifest))
            flush(folder / _SENSOR)
            flush(folder / _MANIFEST)

    def resume(self, manifest: Mapping[str, Any], announce: Callable[[str], None]) -> Sensor | None:
        """Take up the finished tiles, and return the survey that they were made with, unless it is
        damaged."""
        folder, output = self._workspace.folder, self._workspace.files[0]
        earlier, manifest = _read_manifest(folder), json.loads(json.dumps(manifest))
        if not earlier or not (folder / _SENSOR).exists():
            return None
        for key, change in _CHANGES.items():
            if earlier.get(key) != manifest[key]:
                raise CtvError(
                    f"{output} cannot be resumed: {change} since the run that was stopped. Give the same "
                    "input and options as then, or leave out --resume to start again."
                )
        if (sensor := _unpacked(folder / _SENSOR)) is None:
            return None
        done = [number for number in range(len(self._tiles)) if self._path(number, "done").exists()]
        for number in done:
            if (findings := self._sound_findings(number)) is not None:
                self.findings[number] = replace(findings, maps={})
            else:
                for path in sorted(folder.glob(f"tile{number}.*")):
                    path.unlink()
        damaged = len(done) - len(self.findings)
        again = f" {count(damaged, 'saved tile')} did not pass the check, and will be done again." * bool(
            damaged
        )
        announce(f"Resuming {output} after {len(self.findings)} of {len(self._tiles)} tiles.{again}")
        return sensor

    def _sound_findings(self, number: int) -> Findings | None:
        """None unless the tile's cubes are as they were saved, and its input as it was read."""
        if (saved := _unpacked(self._path(number, "done"))) is None:
            return None
        findings, checksums = saved
        try:
            for name, checksum in checksums.items():
                cube = (
                    self._source.read(self._tiles[number])
                    if name == _INPUT
                    else self._array(number, name)[:, :, :]
                )
                if _checksum(cube) != checksum:
                    return None
        except (OSError, CtvError):
            return None
        return findings

    def load(self, number: int) -> Values:
        """A tile's input."""
        values = self._source.read(self._tiles[number])
        if len(self._tiles) > 1:
            self._workspace.inputs.check()
            self._inputs[number] = _checksum(values)
        return values

    def put(self, number: int, done: Cleaned) -> None:
        """A saved tile's maps stay on disk, since those of a whole scene would not fit a small budget."""
        self.findings[number] = done.findings
        if len(self._tiles) == 1:
            self._held = done.cubes
            return
        checksums = {_INPUT: self._inputs.pop(number)}
        for name, cube in done.cubes.items():
            self._array(number, name).create()[:, :, :] = cube
            checksums[name] = _checksum(cube.astype(_type(name), copy=False))
            flush(self._path(number, name))
        draft = self._path(number, "partial")
        packing.save(draft, (done.findings, checksums))
        flush(draft)
        draft.replace(self._path(number, "done"))
        self.findings[number] = replace(done.findings, maps={})

    def maps(self, name: str) -> Iterator[tuple[Window, Stored]]:
        """Of the tiles that have one of this name."""
        for number, tile in enumerate(self._tiles):
            saved = len(self._tiles) > 1
            findings = packing.load(self._path(number, "done"))[0] if saved else self.findings[number]
            if name in findings.maps:
                yield tile, findings.maps[name]

    def read(self, name: str, number: int, part: Window) -> Stored:
        inside = part.within(self._tiles[number]).slices
        if name in self._held:
            return self._held[name][inside]
        if self._path(number, name).exists():
            return self._array(number, name)[(*inside, slice(None))]
        values = self._source.read(part)
        return as_recorded(name, np.zeros(values.shape, _type(name)), values, np.array(True))

    def _path(self, number: int, kind: str) -> Path:
        return self._workspace.folder / f"tile{number}.{kind}"

    def _array(self, number: int, name: str) -> RawArray:
        tile = self._tiles[number]
        return RawArray(
            self._path(number, name), (tile.rows, tile.columns, self._source.cube.bands), _type(name)
        )


def _type(name: str) -> np.dtype[Any]:
    return np.dtype(np.uint8 if name == "flags" else np.float32)


def _checksum(cube: Stored) -> int:
    return zlib.crc32(np.ascontiguousarray(cube).data)


def _unpacked(path: Path) -> Any:
    """None if it is damaged, which the archive's own checksums show in many ways."""
    try:
        return packing.load(path)
    except MemoryError:
        raise
    except Exception:
        return None
