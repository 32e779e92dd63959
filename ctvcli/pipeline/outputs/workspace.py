"""Outputs appear whole or not at all.

Each is built in a hidden folder beside it, so on the same disk, and renamed into place when all are
done. A lock in that folder keeps a second run from the same output.
"""

import gc
import os
import re
import shutil
import signal
import threading
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ctvcli.errors import CtvError
from ctvcli.formats.envi import placing_files
from ctvcli.pipeline.outputs import transaction
from ctvcli.pipeline.outputs.checks import Files, check_outputs
from ctvcli.pipeline.outputs.inputs import InputChangedError, Inputs
from ctvcli.pipeline.outputs.lock import Lock
from ctvcli.pipeline.outputs.transaction import WORK_SUFFIX, Move, flush

# GDAL would trust a replaced file's metadata, overviews and mask over the new file.
_SIDECARS = (".aux.xml", ".ovr", ".msk")
# Seconds to wait, each in turn, for a network file system to let go of files that were open.
_LINGERING = (0, 0.05, 0.2, 1)


def work_folder(output: Path) -> Path:
    return output.with_name(f".{output.name[:200]}{WORK_SUFFIX}")


def was_interrupted(output: Path) -> bool:
    """While it was being put in place."""
    return transaction.is_unfinished(work_folder(output))


class Workspace:
    """The locked folder in which one output is built."""

    def __init__(self, files: Files, inputs: Inputs) -> None:
        self.files, self.folder, self.inputs = files, work_folder(files[0]), inputs
        self.drafts = tuple(self.folder / f"draft{index}.partial" for index in range(len(files)))
        self.resumable = True
        self._lock = Lock(self.folder)

    @property
    def has_checkpoints(self) -> bool:
        """Finished tiles, for which the folder outlives a failure."""
        return self.resumable and any(self.folder.glob("*.done"))

    def __enter__(self) -> "Workspace":
        try:
            self.folder.mkdir(exist_ok=True)
            holder = self._lock.acquire()
        except OSError as error:
            raise CtvError(
                f"{self.files[0]} cannot be written: {error.strerror}. Choose another folder."
            ) from error
        if holder:
            raise CtvError(f"{holder} is writing {self.files[0]}. Wait for it, or choose another name.")
        try:
            transaction.undo(self.folder)
            self._remove_drafts()
        except BaseException:
            self._leave()
            raise
        return self

    def __exit__(self, _kind: object, failure: BaseException | None, _trace: object) -> None:
        if transaction.is_unfinished(self.folder):  # the old outputs are still in it
            self._leave()
        elif failure and self.has_checkpoints and not isinstance(failure, InputChangedError):
            if "--resume" not in str(failure):
                failure.add_note("The finished tiles are kept: run the same command with --resume to go on.")
            self._remove_drafts()
            self._leave()
        else:
            self._remove()

    def _leave(self) -> None:
        self._lock.disown()
        self._lock.release()

    def _remove(self) -> None:
        """A file that is open cannot be removed on Windows, and on NFS stays for a while under another
        name."""
        shutil.rmtree(self.folder, ignore_errors=True)
        self._lock.release()
        for pause in _LINGERING:
            with suppress(OSError):
                if not self.folder.exists() or (self.folder / "owner").exists():  # another run has it now
                    return
                gc.collect()  # which closes any temporary files
                time.sleep(pause)
                shutil.rmtree(self.folder, ignore_errors=True)

    def _remove_drafts(self) -> None:
        for path in (*self.folder.glob("draft*"), *self.folder.glob("old*")):
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()

    def moves(self) -> tuple[list[Move], list[Move]]:
        """Those that clear the way, and those that put the drafts in place. The named file goes out first and
        comes in last, so that a header never sits beside other data."""
        sidecars = [
            (draft.with_name(draft.name + end), path.with_name(path.name + end))
            for draft, path in zip(self.drafts, self.files, strict=True)
            for end in _SIDECARS
        ]
        old = [path for path in self.files if os.path.lexists(path)] + [
            path for _, path in sidecars if path.is_file()
        ]
        old += [each for path in self.files if path.is_file() for each in placing_files(path)]
        new = [*zip(self.drafts, self.files, strict=True), *(pair for pair in sidecars if pair[0].exists())]
        return [(path, self.folder / f"old{number}") for number, path in enumerate(old)], new[::-1]


@contextmanager
def building(
    outputs: Sequence[Files], inputs: Sequence[Path], overwrite: bool, folders: Collection[Path] = ()
) -> Iterator[list[Workspace]]:
    """Check and lock the outputs; publish them all if the body succeeds. Some may be `folders`."""
    watched = Inputs(inputs)
    with ExitStack() as stack:
        if not any(was_interrupted(files[0]) for files in outputs):
            check_outputs(outputs, inputs, overwrite, folders)
        for files in outputs:
            _make_folder(files[0].parent, stack)
        workspaces = [stack.enter_context(Workspace(files, watched)) for files in outputs]
        check_outputs(outputs, inputs, overwrite, folders)  # another run may have finished meanwhile
        try:
            try:
                yield workspaces
            except Exception:
                watched.check()  # which may be the true cause
                raise
            watched.check()
            _publish(workspaces)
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


def _make_folder(folder: Path, stack: ExitStack) -> None:
    """And remove it again if it stays empty."""

    def remove_if_empty(path: Path) -> None:
        with suppress(OSError):
            path.rmdir()

    for path in [each for each in (folder, *folder.parents) if not each.is_dir()][::-1]:
        try:
            path.mkdir(exist_ok=True)
        except OSError as error:
            raise CtvError(f"The folder {path} cannot be made: {error.strerror}.") from error
        stack.callback(remove_if_empty, path)


def _publish(workspaces: Sequence[Workspace]) -> None:
    parts = [workspace.moves() for workspace in workspaces]
    old, new = (
        [move for part in parts for move in part[0]],
        [move for part in parts[::-1] for move in part[1]],
    )
    for draft, _ in new:
        for file in draft.iterdir() if draft.is_dir() else [draft]:
            flush(file)
    with _uninterrupted():
        if len(new) == 1 and all(path == new[0][1] and not path.is_dir() for path, _ in old):
            new[0][0].replace(new[0][1])  # one file needs no journal, and is never absent
        elif new:
            transaction.carry_out(old + new, [workspace.folder for workspace in workspaces])


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the body is done."""
    held: list[int] = []
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in names if main and hasattr(signal, name)]
    handlers = {number: signal.signal(number, lambda caught, _: held.append(caught)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if held:
        signal.raise_signal(held[0])
