"""Compiles a loop for the one set of types that its annotations give, and keeps the machine code on disk."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

from numba import njit, types

from ctvcli.arrays import Counts, Floats

Loop = TypeVar("Loop", bound=Callable[..., Any])


def _array(kind: Any, axes: int, *, readonly: bool = False) -> Any:
    return types.Array(kind, axes, "C", readonly=readonly)


# Arrays are C-ordered, and the digit is their number of axes. `In` is float32 that is only read.
Whole = Annotated[int, types.intp]
In2 = Annotated[Floats, _array(types.float32, 2, readonly=True)]
In3 = Annotated[Floats, _array(types.float32, 3, readonly=True)]
In4 = Annotated[Floats, _array(types.float32, 4, readonly=True)]
Out2 = Annotated[Floats, _array(types.float32, 2)]
Out3 = Annotated[Floats, _array(types.float32, 3)]
Doubles3 = Annotated[Floats, _array(types.float64, 3)]
Bytes2 = Annotated[Counts, _array(types.uint8, 2)]
Bytes3 = Annotated[Counts, _array(types.uint8, 3)]
Ints2 = Annotated[Counts, _array(types.int32, 2)]
Ints3 = Annotated[Counts, _array(types.int32, 3)]


def compiled(loop: Loop) -> Loop:
    """Indices are not checked, so only a wrapper that has sized the arrays may call the result."""
    kinds = tuple(each.__metadata__[0] for name, each in loop.__annotations__.items() if name != "return")
    return cast(Loop, njit([kinds], cache=True, nogil=True, error_model="numpy")(loop))
