"""Turns the progress of a job's phases into the share of its time that has gone."""

import time
from functools import partial
from threading import Lock

from ctvcli.core.parallel import Progress
from ctvcli.formats.cube import Cube

PHASES = ("read", "search", "tiles", "write", "report")
# Seconds of one core for each value that is read, and written; for the search where it finds nothing, for
# each line of a band; and for drawing the report. Only their ratios last, since the pace is measured.
_READ, _WRITE, _SEARCH, _REPORT = 11e-9, 7e-9, 4e-6, 3.0
# The share of the work that threads do not divide.
_SERIAL = 0.12
# The pace starts at 1, and is believed as if it had been seen for so many seconds.
_PRIOR = 1.0
# A search that has outlasted its forecast is taken to need this share as long again.
_OVERRUN = 0.3


class Forecast:
    """How long the search takes depends on what it finds. So it says when it has found more to do, and its
    time tells nothing of the machine's pace."""

    def __init__(
        self,
        progress: Progress,
        cube: Cube,
        threads: int,
        *,
        tiles: float,
        cubes: int,
        searches: bool = False,
        report: bool = False,
    ) -> None:
        """`tiles` is the seconds that one core takes to solve them, and `cubes` are written."""
        self._progress, self._turns = progress, Lock()
        self._speed = 1 / (_SERIAL + (1 - _SERIAL) / threads)
        self._efforts = {
            "read": _READ * cube.size / self._speed,
            "search": searches * _SEARCH * (cube.rows + cube.columns) * cube.bands / self._speed,
            "tiles": tiles / self._speed,
            "write": _WRITE * cube.size * cubes,
            "report": _REPORT * report,
        }
        self._spent, self._phase = dict.fromkeys(PHASES, 0.0), PHASES[0]
        self._told = time.monotonic()

    def of(self, phase: str) -> Progress:
        return partial(self._tell, phase)

    def search_on(self, seconds: float) -> None:
        """The search has so much more for one core to do."""
        self._efforts["search"] += seconds / self._speed
        self._tell("search", 0)

    def resume(self, share: float) -> None:
        """Only this share of the tiles is still to be solved."""
        self._efforts["tiles"] *= share

    def _tell(self, phase: str, share: float) -> None:
        with self._turns:
            now, spent, efforts = time.monotonic(), self._spent, self._efforts
            spent[self._phase] += now - self._told
            self._phase, self._told = phase, now
            place = PHASES.index(phase)
            paced = [each for each in PHASES[: place + 1] if each != "search"]
            done = sum(efforts[each] * (share if each == phase else 1) for each in paced)
            pace = (_PRIOR + sum(spent[each] for each in paced)) / (_PRIOR + done)
            left = pace * efforts[phase] * (1 - share)
            if phase == "search":
                left = max(left - spent[phase], _OVERRUN * spent[phase])
            left += pace * sum(efforts[each] for each in PHASES[place + 1 :])
            gone = sum(spent.values())
            self._progress(gone / max(gone + left, 1e-9))
