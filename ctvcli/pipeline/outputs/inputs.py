"""Notices an input that changes while it is being read."""

from collections.abc import Sequence
from pathlib import Path

from ctvcli.errors import CtvError
from ctvcli.formats.signatures import driver_for


class InputChangedError(CtvError):
    pass


class Inputs:
    def __init__(self, paths: Sequence[Path]) -> None:
        stores = (path for path in paths if path.is_dir() and driver_for(path))
        files = (
            path
            for path in (*paths, *(each for store in stores for each in store.rglob("*")))
            if path.is_file()
        )
        self._seen = {path: _state(path) for path in files}

    def check(self) -> None:
        for path, state in self._seen.items():
            if _state(path) != state:
                raise InputChangedError(
                    f"{path} changed while ctv was reading it, so nothing is written. Run again when it is "
                    "at rest."
                )


def _state(path: Path) -> tuple[int, ...] | None:
    """A program can put back the date of a file's contents, but not that of its last change of any kind."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
