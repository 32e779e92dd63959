"""The task of one tile, and running such tasks on this machine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctvcli.arrays import Statuses, Values
from ctvcli.background import Background
from ctvcli.core.parallel import Progress, no_progress, stage, start_workers
from ctvcli.core.sensor import Sensor
from ctvcli.core.task import Cleaned, Findings, Settings
from ctvcli.core.tile import denoise_tile
from ctvcli.window import Window


@dataclass(frozen=True)
class Tile:
    values: Values
    window: Window
    declared: Statuses | None  # by the analyst's masks


@dataclass(frozen=True)
class TileTask:
    """All that is the same for every tile of a scene. It is sent as it is to a cluster's workers."""

    sensor: Sensor
    settings: Settings
    threads: int
    overlapped: bool  # there is room to save and read tiles while this one is solved

    def __call__(self, tile: Tile, progress: Progress = no_progress) -> Cleaned:
        with start_workers(self.threads) as workers:
            return denoise_tile(
                tile.values, tile.window, self.sensor, self.settings, workers, progress, tile.declared
            )


@dataclass(frozen=True)
class TileWork:
    task: TileTask
    pending: Sequence[int]
    tiles: Sequence[Window]
    read: Callable[[int], Values]
    put: Callable[[int, Cleaned], None]
    declared: Callable[[Values, Window], Statuses | None]

    def load(self, number: int) -> Tile | None:
        """None if it has no data, and then it is already done."""
        values = self.read(number)
        if np.isnan(values.flat[0]) and np.isnan(values).all():
            note = "Tiles with no data at all were not filled; a larger --ram makes larger tiles."
            self.put(number, Cleaned({}, Findings(notes=(note,) if self.task.settings.inpaint else ())))
            return None
        return Tile(values, self.tiles[number], self.declared(values, self.tiles[number]))


@dataclass(frozen=True)
class Runner:
    run: Callable[[TileWork, Progress], None]
    memory: Callable[[], int | None] = lambda: None  # that a tile may take, if it is solved elsewhere


def _run_here(work: TileWork, progress: Progress) -> None:
    """While a tile is solved, the last is saved and the next is read."""
    count, loaded = len(work.pending), dict[int, Tile | None]()

    def turn_over(finished: list[tuple[int, Cleaned]], coming: Sequence[int]) -> None:
        while finished:
            work.put(*finished.pop())
        loaded.update({number: work.load(number) for number in coming})

    finished: list[tuple[int, Cleaned]] = []
    if not work.task.overlapped:
        for place, number in enumerate(work.pending):
            if tile := work.load(number):
                work.put(number, work.task(tile, stage(progress, place / count, (place + 1) / count)))
        progress(1)
        return
    turn_over([], work.pending[:1])
    with Background(work.task.threads > 1) as background:
        for place, number in enumerate(work.pending):
            background.wait()
            tile = loaded.pop(number)
            background.do(partial(turn_over, finished, work.pending[place + 1 : place + 2]))
            part = stage(progress, place / count, (place + 1) / count)
            finished = [] if tile is None else [(number, work.task(tile, part))]
            del tile
    turn_over(finished, [])
    progress(1)


run_here = Runner(_run_here)
