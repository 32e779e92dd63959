"""The memory and the cores that this process may use: in a container, in a batch job, or under ulimit."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ctvcli.core.parallel import available_cores

MB = 2**20
_PROC, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# Of the memory that is free, the rest is left for other programs and the cache of files. A job's is its own.
_SHARED, _OWN = 0.6, 0.9
# Addresses that take no memory: those of libraries yet to be loaded, and a thread's stack, heap and buffers.
_LIBRARY_ADDRESSES, _THREAD_ADDRESSES = 120 * MB, 80 * MB
# Threads may take this share of a limit on addresses.
_THREAD_SHARE = 0.25


def usable_memory(proc: Path = _PROC, root: Path = _ROOT) -> int:
    import psutil

    free = min(
        [
            int(psutil.virtual_memory().available),
            *(room for group in _groups("memory", proc, root) for room in _rooms(group)),
        ]
    )
    limits = [_SHARED * free]
    if job := _number("SLURM_MEM_PER_NODE") or _number("SLURM_MEM_PER_CPU") * (_job_cores() or 1):
        limits.append(_OWN * job * MB)
    if addresses := _address_limit():
        now = psutil.Process().memory_info()
        limits.append(
            addresses
            - (now.vms - now.rss)
            - _LIBRARY_ADDRESSES
            - usable_cores(proc, root) * _THREAD_ADDRESSES
        )
    return max(0, int(min(limits)))


def usable_cores(proc: Path = _PROC, root: Path = _ROOT) -> int:
    limits = [
        available_cores(),
        _job_cores(),
        int(_THREAD_SHARE * _address_limit() // _THREAD_ADDRESSES) or bool(_address_limit()),
    ]
    for group in _groups("cpu", proc, root):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with suppress(OSError, ValueError):  # no such version of control groups, or the quota is "max"
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                limits.append(math.ceil(max(0, quota) / period))
    return int(min(filter(None, limits)))


def _job_cores() -> int:
    return _number("SLURM_CPUS_PER_TASK") or _number("SLURM_CPUS_ON_NODE")


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _address_limit() -> int:
    """0 if there is none."""
    if sys.platform == "win32":
        return 0
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=0)


def _groups(controller: str, proc: Path, root: Path) -> Iterator[Path]:
    """This process's control group, and those above it."""
    with suppress(OSError):
        for line in proc.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers == "" or controller in controllers.split(","):
                folder = root / controllers / group.lstrip("/")
                yield from (each for each in (folder, *folder.parents) if each.is_relative_to(root))


def _rooms(group: Path) -> Iterator[int]:
    for limit, usage in (
        ("memory.max", "memory.current"),
        ("memory.high", "memory.current"),
        ("memory.limit_in_bytes", "memory.usage_in_bytes"),
    ):
        with suppress(OSError, ValueError):  # no such version of control groups, or the limit is "max"
            counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
            cache = sum(
                int(counts.get(f"total_{key}", counts.get(key, 0)))
                for key in ("active_file", "inactive_file")
            )
            yield int((group / limit).read_text()) - int((group / usage).read_text()) + cache
