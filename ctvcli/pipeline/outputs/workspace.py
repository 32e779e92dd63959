"""Outputs appear whole or not at all.

Each is built in a hidden folder beside it, so on the same disk, and renamed into place when all are
done. A lock in that folder keeps a second run from the same output.
"""

import os
import re
import shutil
import signal
import sys
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from ctvcli.errors import CtvError
from ctvcli.pipeline.outputs.checks import Files, check_outputs


class Workspace:
    """The locked folder in which one output is built."""

    def __init__(self, files: Files) -> None:
        self.files = files
        self.folder = files[0].with_name(f".{files[0].name[:200]}.ctv-work")
        self.drafts = tuple(self.folder / f"draft{index}.partial" for index in range(len(files)))
        self.resumable = True
        self._lock: BinaryIO | None = None

    @property
    def has_checkpoints(self) -> bool:
        """Finished tiles, for which the folder outlives a failure."""
        return self.resumable and any(self.folder.glob("*.done"))

    def __enter__(self) -> "Workspace":
        path = self.folder / "lock"
        try:
            self.folder.mkdir(exist_ok=True)
            self._lock = path.open("ab")
        except OSError as error:
            raise CtvError(
                f"{self.files[0]} cannot be written: {error.strerror}. Choose another folder."
            ) from error
        # A run that has just finished may have removed the file between our opening and locking it.
        if (
            not _try_lock(self._lock)
            or not path.exists()
            or not os.path.samestat(path.stat(), os.fstat(self._lock.fileno()))
        ):
            self._lock.close()
            raise CtvError(
                f"Another ctv run is writing {self.files[0]}. Wait for it, or choose another name."
            )
        self._remove_drafts()
        return self

    def __exit__(self, _kind: object, failure: BaseException | None, _trace: object) -> None:
        assert self._lock is not None
        if failure and self.has_checkpoints:
            if "--resume" not in str(failure):
                failure.add_note("The finished tiles are kept: run the same command with --resume to go on.")
            self._remove_drafts()
            self._lock.close()
            return
        shutil.rmtree(self.folder, ignore_errors=True)
        self._lock.close()
        if sys.platform == "win32":  # which cannot remove an open file
            shutil.rmtree(self.folder, ignore_errors=True)

    def _remove_drafts(self) -> None:
        for draft in self.folder.glob("draft*"):
            shutil.rmtree(draft) if draft.is_dir() else draft.unlink()

    def publish(self) -> None:
        """The named file goes last, and an old one first, so a header never sits beside other data."""
        if self.files[0].is_dir() or (len(self.files) > 1 and self.files[0].exists()):
            self.files[0].replace(self.folder / "replaced")
        for draft, path in zip(self.drafts[::-1], self.files[::-1], strict=True):
            draft.replace(path)
            # GDAL would trust the replaced file's metadata, overviews and mask over the new file.
            for sidecar in (".aux.xml", ".ovr", ".msk"):
                path.with_name(path.name + sidecar).unlink(missing_ok=True)
            if (written := draft.with_name(draft.name + ".aux.xml")).exists():
                written.replace(path.with_name(path.name + ".aux.xml"))


@contextmanager
def building(
    outputs: Sequence[Files], inputs: Sequence[Path], overwrite: bool, folders: Collection[Path] = ()
) -> Iterator[list[Workspace]]:
    """Check and lock the outputs; publish them all if the body succeeds. Some may be `folders`."""
    check_outputs(outputs, inputs, overwrite, folders)
    with ExitStack() as stack:
        workspaces = [stack.enter_context(Workspace(files)) for files in outputs]
        check_outputs(outputs, inputs, overwrite, folders)  # another run may have finished meanwhile
        try:
            yield workspaces
            for workspace in workspaces:
                for draft in workspace.drafts:
                    for file in draft.iterdir() if draft.is_dir() else [draft]:
                        flush(file)
            with _uninterrupted():
                for workspace in workspaces[::-1]:
                    workspace.publish()
        except (OSError, RuntimeError) as error:
            # HDF5 gives the system's error number only within its message.
            match = re.search(r"errno = (\d+)", str(error))
            number = int(match[1]) if match else getattr(error, "errno", None)
            if not number and not isinstance(error, OSError):
                raise
            cause = os.strerror(number) if number else error
            raise CtvError(
                f"{outputs[0][0]} could not be written: {cause}. Check the disk and its free space."
            ) from error


def flush(path: Path) -> None:
    """Onto the disk: some file systems report a full disk only now."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _try_lock(file: BinaryIO) -> bool:
    """The system releases the lock when the process dies, however it dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # some network file systems have no locks, which must not stop all work there
    return True


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the body is done."""
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, lambda caught, _: held.append(caught)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if held:
        signal.raise_signal(held[0])
