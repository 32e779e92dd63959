from types import SimpleNamespace

from ctvcli.cli import progress


def test_a_log_gets_a_line_only_after_each_interval(monkeypatch, capsys):
    clock = SimpleNamespace(now=100, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 15)
    with progress.meter("a.h5", False, print) as meter:
        for seconds in (14, 15, 29, 30, 44):
            clock.now = 100 + seconds
            meter(seconds / 60)
    assert capsys.readouterr().err == "a.h5: 25%  0:00:45 left\na.h5: 50%  0:00:30 left\n"
