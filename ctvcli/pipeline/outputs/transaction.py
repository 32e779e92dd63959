"""Replaces a set of files all together, or not at all.

The old files are moved aside and the new ones moved in. A journal of those moves is written first, so a
failure is undone at once, and a kill by the next run that names one of the outputs.
"""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event

from ctvcli.background import Background
from ctvcli.errors import CtvError

WORK_SUFFIX = ".ctv-work"
_JOURNAL, _POINTER = "journal", "journal-at"
_SECONDS_BETWEEN_FLUSHES = 0.05

Move = tuple[Path, Path]


def flush(path: Path) -> None:
    """Onto the disk: some file systems report a full disk only now."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def flushing(paths: Sequence[Path]) -> Iterator[None]:
    """Keeps the disk busy with these files while they are written, so that little is left for `flush`."""
    written = Event()

    def keep_up() -> None:
        while not written.wait(_SECONDS_BETWEEN_FLUSHES):
            for path in paths:
                # It may not be there yet, or Windows may lock it. Any other error is the disk's.
                with suppress(FileNotFoundError, PermissionError):
                    flush(path)

    with Background(threaded=True) as background:
        background.do(keep_up)
        try:
            yield
        finally:
            written.set()


def carry_out(moves: Sequence[Move], folders: Sequence[Path]) -> None:
    """Each move is into or out of one of the work `folders`. Removing the first one's journal commits
    them."""
    journal = folders[0].absolute() / _JOURNAL
    entries = [
        [str(source.absolute()), str(target.absolute()), _identity(source)] for source, target in moves
    ]
    for folder in folders[1:]:
        _write(folder / _POINTER, str(journal))
    _write(journal, entries)
    try:
        for source, target in moves:
            source.replace(target)
        journal.unlink()
    except BaseException:
        undo(folders[0])
        raise


def is_unfinished(folder: Path) -> bool:
    return _journal(folder).is_file()


def undo(folder: Path) -> None:
    """Can itself be stopped, and run again. A file that someone has changed since is left where it is."""
    journal = _journal(folder)
    try:
        for source, target, identity in (
            json.loads(journal.read_text("utf-8"))[::-1] if journal.is_file() else ()
        ):
            source, target = Path(source), Path(target)
            if _is_ours(source, target) and not os.path.lexists(source) and _identity(target) == identity:
                target.replace(source)
        journal.unlink(missing_ok=True)
        (folder / _POINTER).unlink(missing_ok=True)
    except (OSError, ValueError, TypeError) as error:
        raise CtvError(
            f"Outputs were being replaced, and the old ones could not be put back ({error}). They are safe "
            f"in {folder}, as {journal} lists them. Mend the cause and run the command again."
        ) from error


def _journal(folder: Path) -> Path:
    with suppress(OSError, ValueError, TypeError):
        named = Path(json.loads((folder / _POINTER).read_text("utf-8")))
        if named.name == _JOURNAL and named.parent.name.endswith(WORK_SUFFIX):
            return named
    return folder / _JOURNAL


def _is_ours(*ends: Path) -> bool:
    """A journal may lie in a shared folder, so it can move nothing but files beside a work folder."""
    return any(
        inner.parent.name.endswith(WORK_SUFFIX) and inner.parent.parent == outer.parent
        for inner, outer in (ends, ends[::-1])
    )


def _identity(path: Path) -> list[int] | None:
    """What a move leaves as it is."""
    try:
        status = path.lstat()
    except FileNotFoundError:
        return None
    return [0, 0] if path.is_dir() else [status.st_size, status.st_mtime_ns]


def _write(path: Path, content: object) -> None:
    draft = path.with_suffix(".new")
    draft.write_text(json.dumps(content), "utf-8")
    flush(draft)
    draft.replace(path)
