"""Sends a call to a plain NumPy function or to its compiled twin, as the calling thread has chosen.

A twin has the name and the arguments of its plain form, and agrees with it to rounding. It makes one pass
where NumPy makes many, and does not hold the interpreter's lock.
"""

import threading
from collections.abc import Callable, Mapping
from functools import cache, wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Loading the twins takes a third of a second, which they win back on about this many values.
_LEAST_VALUES = 2**25
# What the compiler holds at its peak, the first time; and the spare memory of which that is a small share.
MEMORY, _LEAST_MEMORY = 256 * 2**20, 3 * 2**29
_MODULES = ("images", "scans", "stripes")

_thread, _loading = threading.local(), threading.Lock()
PLAIN: dict[str, Callable[..., Any]] = {}


def pay_off(values: int, spare: int = _LEAST_MEMORY) -> bool:
    """By the job's size and budget alone, so that its result does not depend on the threads."""
    return values >= _LEAST_VALUES and spare >= _LEAST_MEMORY


def choose(compiled: bool) -> None:
    _thread.compiled = compiled


def in_use() -> bool:
    return getattr(_thread, "compiled", False)


def warm_up() -> None:
    if in_use():
        load()


def load() -> Mapping[str, Callable[..., Any]]:
    with _loading:
        return _twins()


@cache
def _twins() -> Mapping[str, Callable[..., Any]]:
    """None at all if Numba is missing, or has nowhere to keep what it compiles: NumPy then does the job."""
    try:
        modules = [import_module(f"ctvcli.core.kernels.{name}") for name in _MODULES]
    except MemoryError:
        raise
    except Exception:  # a damaged cache or a full disk fails in many ways
        return {}
    return {name: getattr(module, name) for module in modules for name in module.__all__}


def kernel(plain: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    PLAIN[plain.__name__] = plain

    @wraps(plain)
    def run(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        return (load().get(plain.__name__, plain) if in_use() else plain)(*arguments, **named)

    return run
