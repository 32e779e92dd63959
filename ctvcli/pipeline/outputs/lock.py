"""Keeps a second run out of a work folder, even where the file system has no locks or keeps them to one
host."""

import os
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

# The owner touches its file this often, in seconds, and is taken for dead after this long without.
_BEAT, SILENCE = 10, 90


class Lock:
    """The system's lock, which goes with the process however it dies; and a file that names the owner."""

    def __init__(self, folder: Path) -> None:
        self._path, self._owner = folder / "lock", folder / "owner"
        self._file: BinaryIO | None = None
        self._released = threading.Event()

    def acquire(self) -> str | None:
        """Return None, or else who holds it."""
        self._file = self._path.open("ab")
        locked = _try_lock(self._file)
        # A run that has just finished may have removed the file between our opening and locking it.
        gone = not self._path.exists() or not os.path.samestat(
            self._path.stat(), os.fstat(self._file.fileno())
        )
        if holder := "Another ctv run" if locked is False or gone else self._claim(bool(locked)):
            self._file.close()
            return holder
        threading.Thread(target=self._beat, daemon=True).start()
        return None

    def _claim(self, locked: bool) -> str | None:
        here = socket.gethostname()
        with suppress(FileNotFoundError):
            host, _, number = self._owner.read_text("utf-8", "replace").partition(" ")
            os.utime(self._path)  # for the time as the file server has it
            silent = self._path.stat().st_mtime - self._owner.stat().st_mtime > SILENCE
            if not silent and host not in (here, ""):
                return f"A ctv run on {host}, which was alive in the last {SILENCE} seconds,"
            if not silent and not locked and (not number.isdecimal() or _is_alive(int(number))):
                return "Another ctv run"
            self._owner.unlink()
        try:
            with self._owner.open("x", encoding="utf-8") as file:
                file.write(f"{here} {os.getpid()}")
        except FileExistsError:
            return "Another ctv run"
        return None

    def _beat(self) -> None:
        while not self._released.wait(_BEAT):
            with suppress(OSError):
                os.utime(self._owner)

    def release(self) -> None:
        self._released.set()
        if self._file:
            self._file.close()

    def disown(self) -> None:
        with suppress(OSError):
            self._owner.unlink()


def _is_alive(process: int) -> bool:
    import psutil

    with suppress(psutil.Error):
        return bool(psutil.Process(process).status() != psutil.STATUS_ZOMBIE)
    return bool(psutil.pid_exists(process))


def _try_lock(file: BinaryIO) -> bool | None:
    """None if the file system has no locks."""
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
        return None
    return True
