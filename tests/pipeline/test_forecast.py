from types import SimpleNamespace

import numpy as np
import pytest

from ctvcli.formats.cube import Cube
from ctvcli.pipeline import forecast

CUBE = Cube(4000, 1000, 250, np.dtype("i2"))


def errors(monkeypatch, pace, found=0, overrun=1):
    """Of the end that is foreseen, over the whole run, from the search on. All takes `pace` times as long."""
    clock, said = SimpleNamespace(now=0.0, monotonic=lambda: clock.now), []
    monkeypatch.setattr(forecast, "time", clock)
    job = forecast.Forecast(lambda share: said.append((clock.now, share)), CUBE, 1, tiles=60, cubes=1)

    def work(phase, seconds):
        job.of(phase)(0)
        for step in range(1, 11):
            clock.now += pace * seconds / 10
            job.of(phase)(step / 10)

    work("read", forecast._READ * CUBE.size)
    said.clear()
    job.search_on(found)
    clock.now += pace * found * overrun
    work("tiles", 60)
    work("write", forecast._WRITE * CUBE.size)
    assert said[-1][1] == 1
    return [abs(at / share / clock.now - 1) for at, share in said]


@pytest.mark.parametrize("pace", [0.5, 1, 4])
@pytest.mark.parametrize("found", [0, 30])
def test_the_end_is_foreseen_at_any_pace_and_whatever_the_search_finds(monkeypatch, pace, found):
    assert max(errors(monkeypatch, pace, found)) < 0.1


def test_a_search_that_runs_long_does_not_make_the_rest_look_slow(monkeypatch):
    assert max(errors(monkeypatch, 1, found=10, overrun=8)[1:]) < 0.01
