"""Finds the cube among the arrays of an HDF5 or MAT file."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ctvcli.errors import CtvError, VariableError
from ctvcli.formats.source import ReadOptions, spell_axes

Shapes = Mapping[str, tuple[int, ...]]

# What people call these lists, in lower case.
WAVELENGTH_NAMES = ("wavelengths", "wavelength", "wavelength_nm", "wl", "wvl", "wave", "lambda", "lambdas")
_MOST_LISTED = 12
_AXIS_WORDS = {
    "b": r"bands?|wave.*|wl|wvl|lambda|channels?|spectral|spectrum|frames?|time|[bcz]",
    "y": r"rows?|lines?|y|lat.*|northing|downtrack|along.?track|height|h|number_of_lines|scans?",
    "x": r"col(umn)?s?|samples?|x|lon.*|easting|cross.?track|across.?track|width|w|pixels.*",
}


def choose(path: Path, shapes: Shapes, cubes: Iterable[str], options: ReadOptions) -> str:
    """The array named by --var, or else the only one of `cubes`."""
    if (asked := options.variable) is not None:
        name = asked.strip("/")
        found = [name] if name in shapes else [key for key in shapes if key.endswith("/" + name)]
        if len(found) != 1:
            raise VariableError(
                f'{path} has no single array named "{asked}". It holds {_listing(shapes, shapes)}.'
            )
        if len(shapes[found[0]]) not in (2, 3):
            raise CtvError(f"In {path}, {_listing(shapes, found)} is not a cube: it should have three axes.")
        return found[0]
    found = list(cubes) or [
        name for name, shape in shapes.items() if options.flat and len(shape) == 2 and min(shape) > 1
    ]
    if len(found) > 1:
        raise CtvError(f"{path} holds several cubes: {_listing(shapes, found)}. Choose one with --var NAME.")
    if not found and (deep := [name for name, shape in shapes.items() if len(shape) > 3]):
        raise CtvError(
            f"In {path}, {_listing(shapes, deep)} has more than three axes. Save one step of it on its own."
        )
    if not found:
        raise CtvError(
            f"{path} holds no cube (an array with three axes). It holds {_listing(shapes, shapes)}. "
            "To read an array with two axes as one band, name it with --var. A cube inside a MATLAB "
            "structure or cell must first be saved on its own."
        )
    return found[0]


def axes_by_band_count(shape: tuple[int, ...], bands: int) -> str | None:
    """The order of three axes, if just one of them is as long as the list of wavelengths."""
    return ("byx", "ybx", "yxb")[shape.index(bands)] if shape.count(bands) == 1 else None


def _meanings(labels: Sequence[str]) -> str:
    return "".join(
        next((axis for axis, words in _AXIS_WORDS.items() if re.fullmatch(words, label.lower())), "?")
        for label in labels
    )


def axes_by_names(labels: Sequence[str]) -> str | None:
    axes = _meanings(labels)
    if axes.count("?") == 1:
        axes = axes.replace("?", next(axis for axis in "byx" if axis not in axes))
    elif axes.count("?") == 2 and "b" in axes:
        axes = axes.replace("?", "y", 1).replace("?", "x")
    return axes if sorted(axes) == ["b", "x", "y"] else None


def doubt_in_names(name: str, labels: Sequence[str]) -> tuple[str, ...]:
    """A note if `axes_by_names` had to guess which axis is the rows, or which the columns."""
    axes = axes_by_names(labels)
    if axes is None or {"x", "y"} <= set(_meanings(labels)):
        return ()
    return (
        f'The axes of "{name}" are named {", ".join(each or "nothing" for each in labels)}, and are taken as '
        f"{spell_axes(axes)}. If that is wrong, give the order, as in --axes "
        f"{spell_axes(axes.translate(str.maketrans('xy', 'yx')))}.",
    )


def kept_axes(shape: Sequence[int]) -> list[int]:
    """An array of more than three axes loses those of one step, such as a single time, from the left."""
    spare = [axis for axis, size in enumerate(shape) if size == 1][: max(0, len(shape) - 3)]
    return [axis for axis in range(len(shape)) if axis not in spare]


def squeezed(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(shape[axis] for axis in kept_axes(shape))


def assumed_axes_note(name: str, axes: str) -> str:
    example = "bands,rows,columns" if axes != "byx" else "rows,columns,bands"
    return (
        f'Nothing in the file gives the order of the axes of "{name}", so {spell_axes(axes)} is assumed. '
        f"If that is wrong, give the order, as in --axes {example}."
    )


def _listing(shapes: Shapes, names: Iterable[str]) -> str:
    items = [f"{name} ({' x '.join(map(str, shapes[name])) or 'one value'})" for name in names]
    more = [f"and {len(items) - _MOST_LISTED} more"] if len(items) > _MOST_LISTED else []
    return ", ".join(items[:_MOST_LISTED] + more) or "no numeric arrays"
