"""The memory budget: a promise about the peak of the whole process."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ctvcli.core.parallel import available_cores
from ctvcli.errors import CtvError
from ctvcli.formats.source import STRIP_VALUES, Source

MB = 2**20
# The interpreter and its libraries, with room for what the allocator holds back.
_PROCESS = 130 * MB
# The rest is left for other programs and for the system's cache of files.
_SAFE_SHARE = 0.6
# A value on its way through a strip is held in several forms at once, some of them float64;
# more of them if it is stored so.
_BYTES_PER_STREAMED_VALUE = 36
# This share of a budget is set aside for threads, so that the tiles do not depend on how many there are.
_THREAD_SHARE = 0.08


def available_memory(proc: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> int:
    """What is free now, within the limits of any container or batch job."""
    import psutil

    free = int(psutil.virtual_memory().available)
    with suppress(OSError):
        for line in proc.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers == "" or "memory" in controllers.split(","):
                folder = root / controllers / group.lstrip("/")
                free = min(
                    free, *(_room_in(f, free) for f in (folder, *folder.parents) if f.is_relative_to(root))
                )
    return free


def _room_in(group: Path, default: int) -> int:
    for limit, usage in (
        ("memory.max", "memory.current"),
        ("memory.limit_in_bytes", "memory.usage_in_bytes"),
    ):
        with suppress(OSError, ValueError):  # no such version of control groups, or the limit is "max"
            counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
            cache = sum(
                int(counts.get(f"total_{key}", counts.get(key, 0)))
                for key in ("active_file", "inactive_file")
            )
            return int((group / limit).read_text()) - int((group / usage).read_text()) + cache
    return default


def spell(size: float) -> str:
    """As --ram takes it, rounded up."""
    return f"{-(-size * 10 // 2**30) / 10:g}G" if size > 4 * 2**30 else f"{-(-size // MB):.0f}M"


@dataclass(frozen=True)
class Budget:
    total: int
    chosen: bool  # by the user, rather than from what is free

    @classmethod
    def of(cls, ram: int | None) -> "Budget":
        return cls(ram, True) if ram else cls(int(_SAFE_SHARE * available_memory()), False)

    def spare(self, *sources: Source) -> int:
        """What the work may use, once the process and the open files have had theirs."""
        return self.total - _PROCESS - sum(source.resident_bytes for source in sources)

    def threads(self, asked: int | None, per_thread: int) -> int:
        return min(asked or available_cores(), self.thread_reserve(per_thread) // per_thread)

    def thread_reserve(self, per_thread: int) -> int:
        return max(2 * per_thread, int(_THREAD_SHARE * self.total))

    def room(self, needed: int, per_thread: int, source: Source) -> int:
        """What the work may use beside its threads, which must be `needed` at least."""
        # The threads' reserve grows with the budget, so the least budget is where the two meet.
        rest = self.total - self.spare(source) + needed
        self.require(
            needed + max(2 * per_thread, int(rest * _THREAD_SHARE / (1 - _THREAD_SHARE)) + 1), source
        )
        return self.spare(source) - self.thread_reserve(per_thread)

    def require(self, needed: int, *sources: Source) -> None:
        least = self.total - self.spare(*sources) + needed
        if least <= self.total:
            return
        problem = (
            f"--ram {spell(self.total)}"
            if self.chosen
            else f"The memory that is free ({spell(self.total)} of it)"
        )
        advice = (
            " Most of that is because MAT v5 cannot be read in parts."
            if needed * 2 < sources[0].resident_bytes and sources[0].format == "MAT v5"
            else ""
        )
        raise CtvError(
            f"{problem} is too little for {sources[0].name}. The least that would do is --ram "
            f"{spell(least)}.{advice}"
        )


def streaming_bytes(source: Source, least_rows: int = 1) -> int:
    cube = source.cube
    return (_BYTES_PER_STREAMED_VALUE + 2 * max(0, cube.dtype.itemsize - 4)) * min(
        cube.size, max(STRIP_VALUES, least_rows * cube.columns * cube.bands)
    )
