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


def test_more_work_lengthens_the_time_left_and_does_not_set_the_share_back(monkeypatch, capsys):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 15)
    with progress.meter("a.h5", False, print) as meter:
        for clock.now, share in ((20, 0.5), (40, 0.4)):
            meter(share)
    assert capsys.readouterr().err == "a.h5: 50%  0:00:20 left\na.h5: 50%  0:01:00 left\n"
