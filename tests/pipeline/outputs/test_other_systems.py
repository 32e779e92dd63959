"""What Windows and macOS do otherwise, imitated."""

import errno
import shutil
import signal
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from support import ctv, save

from ctvcli.cli import signals
from ctvcli.cli.examples import EXAMPLES
from ctvcli.formats import archives
from ctvcli.pipeline import limits
from ctvcli.pipeline.outputs import lock


@pytest.mark.parametrize(("number", "locked"), [(0, True), (errno.EACCES, False), (errno.EINVAL, None)])
def test_windows_locks_through_its_own_library(tmp_path, monkeypatch, number, locked):
    def locking(*_):
        if number:
            raise OSError(number, "refused")

    with (tmp_path / "lock").open("ab") as file, monkeypatch.context() as patch:
        patch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
        patch.setitem(sys.modules, "fcntl", None)
        patch.setattr(sys, "platform", "win32")
        assert lock._try_lock(file) is locked


def test_limits_need_no_control_groups_resource_module_or_affinity(tmp_path, monkeypatch):
    limits.usable_memory()  # psutil loads as the system that it is on
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.delattr("os.sched_getaffinity", raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    assert limits.usable_memory(tmp_path / "none", tmp_path) > 0
    assert limits.usable_cores(tmp_path / "none", tmp_path) >= 1


@pytest.mark.parametrize("own", ["SIGHUP", "SIGBREAK"])
def test_each_system_s_own_signal_stops_a_job_in_good_order(monkeypatch, own):
    handlers = {}
    system = SimpleNamespace(
        SIGINT=2, SIGTERM=15, SIG_IGN=signal.SIG_IGN, getsignal=handlers.get, signal=handlers.__setitem__
    )
    setattr(system, own, 21)
    monkeypatch.setattr(signals, "signal", system)
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)
    signals.install()
    assert set(handlers) == {2, 15, 21}


def test_an_unpacked_file_that_is_still_mapped_is_removed_at_the_second_try(tmp_path, monkeypatch):
    tries = iter([lambda *_, **__: None, shutil.rmtree])
    with monkeypatch.context() as patch, ExitStack() as stack:
        patch.setattr(shutil, "rmtree", lambda *a, **k: next(tries)(*a, **k))
        patch.setattr("atexit.register", lambda *_, **__: None)
        root = archives.unpacked(tmp_path / "a.zip", stack).root
    assert not root.exists()


def test_frames_replace_a_folder_that_was_looked_at(tmp_path):
    save(tmp_path / "a.tif", np.random.default_rng(0).integers(0, 255, (12, 12, 12)).astype("u1"))
    command = ("separate", tmp_path / "a.tif", "--mask", tmp_path / "masks", "--overwrite")
    ctv(*command)
    for name in (".DS_Store", "Thumbs.db", "desktop.ini", "._1.png"):
        (tmp_path / "masks" / name).write_bytes(b"x")
    ctv(*command)


def test_examples_use_no_quotes_that_cmd_exe_keeps():
    assert not [line for each in EXAMPLES.values() for _, line in each if "'" in line]
