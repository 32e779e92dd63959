"""Progress on standard error: a bar on a terminal, sparse plain lines in a log."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from ctvcli.cli import signals

_SECONDS_BETWEEN_LINES = 15
# A job that ends sooner than this never pays for loading and drawing the bar.
_SECONDS_BEFORE_BAR = 0.1
# Before this share of the work, the time left is a guess.
_LEAST_SHARE = 0.02


class Meter:
    """Call it with the share of the work done. This base shows nothing."""

    def __init__(self, label: str, note: Callable[[str], None]) -> None:
        self.label, self._note = label, note
        self._started = time.monotonic()
        self._part, self._furthest = (0.0, 1.0), 0.0
        self._left: tuple[float, float] | None = None  # seconds, and when that was worked out

    def __call__(self, share: float) -> None:
        signals.check()
        start, stop = self._part
        share, now = start + share * (stop - start), time.monotonic()
        # Where a job finds more to do, the time left grows and the bar waits.
        self._furthest = max(self._furthest, share)
        self._left = ((now - self._started) * (1 - share) / share, now) if share >= _LEAST_SHARE else None
        self._show(self._furthest)

    def begin(self, label: str, start: float, stop: float) -> None:
        """From now on, shares are of one job, which takes a batch from `start` to `stop`."""
        self.label, self._part = label, (start, stop)

    def announce(self, note: str) -> None:
        self.clear()
        self._note(note)

    def _show(self, share: float) -> None:
        pass

    def clear(self) -> None:
        """Make way for other text; the next call draws again."""

    def _time_left(self) -> str:
        """It counts down between calls, but not to nothing."""
        if self._left is None:
            return ""
        left, since = self._left
        return f"{timedelta(seconds=round(max(left - (time.monotonic() - since), left / 2)))} left"


class _Lines(Meter):
    _shown = 0.0

    def _show(self, share: float) -> None:
        if time.monotonic() - max(self._shown, self._started) >= _SECONDS_BETWEEN_LINES:
            self._shown = time.monotonic()
            print(f"{self.label}: {share:.0%}  {self._time_left()}", file=sys.stderr, flush=True)


class _Bar(Meter):
    _bar: Any = None

    def _show(self, share: float) -> None:
        if self._bar is None:
            if time.monotonic() - self._started < _SECONDS_BEFORE_BAR:
                return
            self._start()
        self._bar.update(self._bar.task_ids[0], completed=share, description=self.label)

    def _start(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskProgressColumn, TextColumn
        from rich.text import Text

        time_left = self._time_left

        class TimeLeft(ProgressColumn):
            def render(self, _task: Task) -> Text:
                return Text(time_left())

        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeLeft(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._bar.add_task(self.label, total=1)
        self._bar.start()

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


@contextmanager
def meter(label: str, quiet: bool, note: Callable[[str], None]) -> Iterator[Meter]:
    on_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    shown = (Meter if quiet else _Bar if on_terminal else _Lines)(label, note)
    try:
        yield shown
    finally:
        shown.clear()
