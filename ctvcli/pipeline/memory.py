"""The memory budget: a promise about the peak of the whole process."""

from dataclasses import dataclass

import numpy as np

from ctvcli.errors import CtvError
from ctvcli.formats.source import STRIP_VALUES, Source
from ctvcli.pipeline.limits import MB, usable_cores, usable_memory

# The interpreter and its libraries, with room for what the allocator holds back.
_PROCESS = 130 * MB
# A value on its way through a strip is held in several forms at once, some of them float64;
# more of them if it is stored so.
_BYTES_PER_STREAMED_VALUE = 36
# This share of a budget is set aside for threads, so that the tiles do not depend on how many there are.
_THREAD_SHARE = 0.08
# With so much to spare, the 60 MB that `keep_freed_memory` lets each thread hold back are no matter.
AMPLE = 1536 * MB
_CHOSEN = "--ram {}"


def spell(size: float) -> str:
    """As --ram takes it, rounded up."""
    return f"{-(-size * 10 // 2**30) / 10:g}G" if size > 4 * 2**30 else f"{-(-size // MB):.0f}M"


@dataclass(frozen=True)
class Budget:
    total: int
    name: str = _CHOSEN  # what a refusal calls it

    @property
    def chosen(self) -> bool:
        return self.name == _CHOSEN

    @classmethod
    def of(cls, ram: int | None) -> "Budget":
        return cls(ram) if ram else cls(usable_memory(), "The memory that this job may use ({} of it)")

    def spare(self, *sources: Source) -> int:
        """What the work may use, once the process and the open files have had theirs."""
        return self.total - _PROCESS - sum(source.resident_bytes for source in sources)

    def threads(self, asked: int | None, per_thread: int) -> int:
        return min(asked or usable_cores(), self.thread_reserve(per_thread) // per_thread)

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
        largest = max(sources, key=lambda source: source.resident_bytes)
        cause = largest.resident_cause if largest.resident_bytes > needed else None
        raise CtvError(
            f"{self.name.format(spell(self.total))} is too little for {sources[0].name}. The least that "
            f"would do is --ram {spell(least)}.{f' Much of that is because {cause}.' if cause else ''}"
        )


def keep_freed_memory() -> None:
    """glibc hands back to the system whatever is freed beyond twice the largest block that it has seen freed,
    up to 32 MB. Strips would get new pages every time, which takes longer than the work on them."""
    np.empty(30 * MB, np.uint8)


def streaming_bytes(source: Source, least_rows: int = 1) -> int:
    cube = source.cube
    return (_BYTES_PER_STREAMED_VALUE + 2 * max(0, cube.dtype.itemsize - 4)) * min(
        cube.size, max(STRIP_VALUES, least_rows * cube.columns * cube.bands)
    )
