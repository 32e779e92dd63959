import sys

import pytest
from support import save, scene, start, with_noise

from ctvcli.pipeline import limits


@pytest.fixture
def group(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "available_cores", lambda: 64)
    for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_PER_TASK", "CPUS_ON_NODE"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)
    (tmp_path / "job" / "step").mkdir(parents=True)
    (tmp_path / "cgroup").write_text("0::/job/step\n")
    return tmp_path / "cgroup", tmp_path


def test_a_control_groups_soft_limit_and_quota_count(group):
    files = {
        "memory.max": "max",
        "memory.high": "9000",
        "memory.current": "4000",
        "memory.stat": "anon 1",
        "cpu.max": "250000 100000",
    }
    for name, text in files.items():
        (group[1] / "job" / name).write_text(text)
    (group[1] / "job" / "step" / "cpu.max").write_text("max 100000")
    assert (limits.usable_memory(*group), limits.usable_cores(*group)) == (3000, 3)


def test_slurms_variables_count(group, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "10")
    assert (limits.usable_memory(*group), limits.usable_cores(*group)) == (36 * 2**20, 4)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "20")
    assert limits.usable_memory(*group) == 18 * 2**20


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on addresses that is enforced")
def test_a_limit_on_addresses_makes_tiles(tmp_path):
    import resource

    source = save(tmp_path / "in.hdr", with_noise(scene(500, 400, 20), 0.05))
    process = start(
        "denoise",
        source,
        "-o",
        tmp_path / "out.tif",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (800 * 2**20,) * 2),
    )
    assert " tiles" in process.communicate()[0]
