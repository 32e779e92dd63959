"""Real processes, stopped in the middle of real runs."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import steady
from support import (
    SUFFIXES,
    ctv,
    least_ram,
    listing,
    load,
    refusal,
    run,
    save,
    scene,
    start,
    wait_until,
    with_noise,
)

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """A scene of many tiles, its command, and the result of an unbroken run."""
    folder = tmp_path_factory.mktemp("line")
    source = save(folder / "in.hdr", with_noise(scene(900, 150, 30), 0.1))
    command = ["denoise", source, "--ram", least_ram("denoise", source)]
    summary = ctv(*command, "-o", folder / "out.h5")
    assert summary["tiles"] >= 6
    return SimpleNamespace(source=source, command=command, summary=summary, values=load(folder / "out.h5")[0])


def held(command, output, tiles=1):
    """A run that has saved this many tiles, and saves no more until `communicate` closes its input."""
    process = start(
        *command, "-o", output, "--overwrite",
        program=(steady.__file__, tiles),
        stdin=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    wait_until(lambda: len(list(output.parent.glob(".*/tile*.done"))) == tiles or process.poll() is not None)
    assert process.poll() is None, process.communicate()[1]
    return process


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_stopped_run_loses_nothing_and_resumes_to_the_same_values(tmp_path, line, name, status):
    output = tmp_path / "out.h5"
    output.write_text("an earlier result")
    process = held(line.command, output)
    process.send_signal(getattr(signal, name))
    _, errors = process.communicate()
    assert process.returncode == status
    assert name == "SIGKILL" or ("--resume" in errors and "Traceback" not in errors)
    assert output.read_text() == "an earlier result"
    assert listing(tmp_path) == [".out.h5.ctv-work", "out.h5"]

    resumed = run("denoise", line.source, "-o", output, "--overwrite", "--resume", "--threads", "1", "--json")
    assert "Resuming" in resumed.stderr
    assert np.array_equal(load(output)[0], line.values)
    assert json.loads(resumed.stdout)["noise_by_band"] == line.summary["noise_by_band"]
    assert listing(tmp_path) == ["out.h5"]


def test_a_signal_that_lands_in_a_finalizer_still_stops_the_run(tmp_path, line):
    script = f"""
import signal, sys, weakref
sys.path.append({str(Path(steady.__file__).parent)!r})
from steady import stop_the_clocks
from ctvcli.cli.app import main
from ctvcli.pipeline.tiling import tiles
solve = tiles.denoise_tile
def interrupted(*arguments):
    weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
    return solve(*arguments)
tiles.denoise_tile = interrupted
stop_the_clocks()
main()
"""
    command = [sys.executable, "-c", script, *map(str, line.command), "-o", tmp_path / "out.h5"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (143, "Stopped. No unfinished output was left.\n")
    assert listing(tmp_path) == []


def test_resume_refuses_other_settings_or_another_input(tmp_path, line):
    for suffix in (".hdr", ".img"):
        shutil.copy(line.source.with_suffix(suffix), tmp_path)
    command, output = ["denoise", tmp_path / "in.hdr", *line.command[2:]], tmp_path / "out.tif"
    process = held(command, output)
    process.kill()
    process.communicate()
    assert "options differ" in refusal(*command, "-o", output, "--resume", "--inpaint")
    assert "--ram differs" in refusal(*command, "-o", output, "--resume", "--ram", "4G")
    with (tmp_path / "in.img").open("r+b") as file:
        file.seek(4_000_000)
        file.write(bytes(4))
    assert "input has changed" in refusal(*command, "-o", output, "--resume")
    assert "discarded" in run(*command, "-o", output).stderr
    assert listing(tmp_path) == ["in.hdr", "in.img", "out.tif"]


def test_damaged_tiles_are_done_again(tmp_path, line):
    process = held(line.command, tmp_path / "out.h5", tiles=3)
    process.kill()
    process.communicate()
    for name in ("tile0.values", "tile1.done"):
        with (tmp_path / ".out.h5.ctv-work" / name).open("r+b") as file:
            file.seek(300)
            file.write(b"damage")
    assert "2 saved tiles did not pass" in run(*line.command, "-o", tmp_path / "out.h5", "--resume").stderr
    assert np.array_equal(load(tmp_path / "out.h5")[0], line.values)


def test_an_input_that_changes_stops_the_run_even_if_it_keeps_its_date(tmp_path, line):
    for suffix in (".hdr", ".img"):
        data = Path(shutil.copy(line.source.with_suffix(suffix), tmp_path))
    process = held(["denoise", data, *line.command[2:]], tmp_path / "out.h5")
    before = data.stat()
    with data.open("r+b") as file:
        file.write(bytes(4))
    os.utime(data, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "in.img changed while" in process.communicate()[1]
    assert (process.returncode, listing(tmp_path)) == (1, ["in.hdr", "in.img"])


def test_tiles_are_sized_for_the_workers(tmp_path, line):
    from distributed import LocalCluster

    settings = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings, processes=True, memory_limit="1000MiB") as cluster:
        record = ctv(
            "denoise", line.source, "-o", tmp_path / "a.h5", "--scheduler", cluster.scheduler_address
        )
    assert (
        record["tiles"] == ctv("denoise", line.source, "-o", tmp_path / "b.h5", "--ram", "300M")["tiles"] > 1
    )


def test_a_second_run_at_the_same_output_is_refused_and_harms_nothing(tmp_path, line):
    process = held(line.command, tmp_path / "out.hdr")
    message = refusal(*line.command, "-o", tmp_path / "out.hdr", "--overwrite")
    process.communicate()
    assert "Another ctv run" in message
    assert np.array_equal(load(tmp_path / "out.hdr")[0], line.values)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_write_that_fails_half_way_keeps_the_earlier_output(tmp_path, line, suffix):
    import resource

    output = save(tmp_path / f"out{suffix}", scene(4, 4, 2))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    process = start(
        "convert", line.source, "-o", output, "--overwrite",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20)),
    )  # fmt: skip
    _, errors = process.communicate()
    assert process.returncode == 1
    assert f"error: {output} could not be written: File too large" in errors
    assert "Traceback" not in errors
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_too_little_disk_is_refused_before_the_work(tmp_path, line, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=20_000_000))
    assert "20 MB is free" in refusal(*line.command, "-o", tmp_path / "out.h5")
    assert listing(tmp_path) == []


def test_a_cluster_gives_the_local_result_though_a_worker_is_killed(tmp_path, line):
    from distributed import LocalCluster, SchedulerPlugin

    in_flight = []

    class Count(SchedulerPlugin):
        def transition(self, *_, **__):
            in_flight.append(len(cluster.scheduler.tasks))

    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, processes=True) as cluster:
        cluster.scheduler.add_plugin(Count())
        worker = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--nthreads",
            "1",
        ]
        worker += ["--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
        workers = [subprocess.Popen(worker, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            wait_until(lambda: len(cluster.scheduler.workers) == 2)
            process = held([*line.command, "--scheduler", cluster.scheduler_address], tmp_path / "out.h5")
            workers[0].kill()
            _, errors = process.communicate()
        finally:
            for each in workers:
                each.kill()
                each.wait()
    assert (process.returncode, errors) == (0, "")
    assert 0 < max(in_flight) <= 4
    assert np.array_equal(load(tmp_path / "out.h5")[0], line.values)


def test_a_scheduler_that_stops_is_one_sentence(tmp_path, line):
    from distributed import LocalCluster

    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        process = held([*line.command, "--scheduler", cluster.scheduler_address], tmp_path / "out.h5")
    (said,) = process.communicate()[1].splitlines()
    assert (process.returncode, said.startswith("error: The cluster failed")) == (1, True)


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path, line, monkeypatch):
    import socket

    monkeypatch.setattr("ctvcli.pipeline.tiling.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert f"answers at {address}" in refusal(
            *line.command, "-o", tmp_path / "out.h5", "--scheduler", address
        )
    assert listing(tmp_path) == []


def test_dask_is_needed_only_with_the_option(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    source = save(tmp_path / "in.h5", scene())
    ctv("denoise", source, "-o", tmp_path / "a.h5")
    assert 'pip install ".[cluster]"' in refusal(
        "denoise", source, "-o", tmp_path / "b.h5", "--scheduler", "here"
    )
