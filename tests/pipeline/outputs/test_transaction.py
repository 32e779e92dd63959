"""Replacing several outputs, stopped at each step in turn."""

import errno
import os
import socket
import sys
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest
from support import listing

from ctvcli.errors import CtvError
from ctvcli.pipeline.outputs import building, lock

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and flock")

OLD = dict.fromkeys(("a.hdr", "a.img", "a.img.aux.xml", "a.img.ovr", "b.h5"), "old")
NEW = dict.fromkeys(("a.hdr", "a.img", "b.h5", "b.h5.aux.xml", "c.csv"), "new")


def outputs(folder):
    return [(folder / "a.hdr", folder / "a.img"), (folder / "b.h5",), (folder / "c.csv",)]


def replace(folder):
    with building(outputs(folder), [], True) as workspaces:
        for draft in (draft for workspace in workspaces for draft in workspace.drafts):
            draft.write_text("new")
        Path(f"{workspaces[1].drafts[0]}.aux.xml").write_text("new")


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def old_outputs(folder):
    folder.mkdir()
    for name, text in OLD.items():
        (folder / name).write_text(text)
    return folder


def at_step(step, action, patch):
    """Each rename or removal is a step."""
    calls = count()
    for name, function in (("replace", os.replace), ("unlink", os.unlink)):

        def counted(*arguments, plain=function, **options):
            if next(calls) == step:
                action()
            return plain(*arguments, **options)

        patch.setattr(os, name, counted)


def test_a_failure_at_any_step_leaves_all_the_old_or_all_the_new(tmp_path, monkeypatch):
    def fail():
        raise OSError(errno.EIO, "Input/output error")

    failures = 0
    for step in range(40):
        folder = old_outputs(tmp_path / str(step))
        with monkeypatch.context() as patch:
            at_step(step, fail, patch)
            try:
                replace(folder)
                expected = NEW
            except CtvError:
                expected, failures = OLD, failures + 1
        assert contents(folder) == expected
    assert len(OLD) + len(NEW) < failures < 40


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("named_next", [0, 2])
def test_a_kill_at_any_step_is_undone_by_the_next_run_at_any_of_the_outputs(
    tmp_path, monkeypatch, named_next
):
    outcomes = []
    for step in range(28):
        folder = old_outputs(tmp_path / str(step))
        if not (child := os.fork()):
            try:
                at_step(step, lambda: os._exit(1), monkeypatch)
                replace(folder)
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        assert len(set(contents(folder).values())) <= 1, "old and new are mixed"
        with suppress(KeyError), building([outputs(folder)[named_next]], [], True):
            raise KeyError
        outcomes.append(contents(folder))
    assert outcomes == [OLD] * outcomes.count(OLD) + [NEW] * outcomes.count(NEW)
    assert outcomes.count(OLD) > 10 and NEW in outcomes


@pytest.fixture
def no_locks(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)


@pytest.mark.usefixtures("no_locks")
def test_without_locks_a_second_run_is_still_refused(tmp_path):
    with building([(tmp_path / "b.h5",)], [], True) as (workspace,):
        with pytest.raises(CtvError, match="Another ctv run"):
            replace(tmp_path)
        workspace.drafts[0].write_text("first")
    assert listing(tmp_path) == ["b.h5"]


@pytest.mark.usefixtures("no_locks")
def test_an_owner_counts_until_it_is_dead_or_silent(tmp_path):
    owner = tmp_path / ".b.h5.ctv-work" / "owner"
    owner.parent.mkdir()
    owner.write_text("another-node 1")
    with pytest.raises(CtvError, match="on another-node"):
        replace(tmp_path)
    os.utime(owner, (0, owner.stat().st_mtime - lock.SILENCE - 5))
    replace(tmp_path)
    owner.parent.mkdir()
    owner.write_text(f"{socket.gethostname()} {2**22 + 1}")
    replace(tmp_path)
    assert listing(tmp_path) == sorted(NEW)


def test_the_folder_goes_though_an_open_file_lingers_as_on_nfs(tmp_path, monkeypatch):
    unlink, release, held = os.unlink, lock.Lock.release, [True]

    def lingering(path, **options):
        if held and str(path).endswith("lock"):
            raise OSError(errno.EBUSY, "Device or resource busy")
        unlink(path, **options)

    monkeypatch.setattr(os, "unlink", lingering)
    monkeypatch.setattr(lock.Lock, "release", lambda self: (release(self), held.clear()))
    with building([(tmp_path / "a.h5",)], [], False) as (workspace,):
        workspace.drafts[0].write_text("new")
    assert listing(tmp_path) == ["a.h5"]
