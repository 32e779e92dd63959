"""Ctrl-C and SIGTERM as exceptions, so that a job unwinds and leaves nothing half done."""

import signal
import sys
from typing import Any


class Stopped(BaseException):
    def __init__(self, number: int) -> None:
        self.status = 128 + number


_received: list[int] = []


def install() -> None:
    def stop(number: int, _frame: object) -> None:
        _received.append(number)
        raise Stopped(number)

    def report(unraisable: Any) -> None:
        if not isinstance(unraisable.exc_value, Stopped):
            sys.__unraisablehook__(unraisable)

    sys.unraisablehook = report
    signal.signal(signal.SIGTERM, stop)
    for name in ("SIGINT", "SIGHUP", "SIGBREAK"):  # Windows has no SIGHUP, and only Windows has Ctrl-Break
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # as in the background, or under nohup
            signal.signal(number, stop)


def check() -> None:
    """Python drops an exception raised inside a finalizer or a callback from C, so progress looks again."""
    if _received:
        raise Stopped(_received[0])
