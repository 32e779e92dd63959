"""HyperSpy's axes: beside each dataset, the groups axis-0, axis-1 and axis-2."""

import posixpath

from ctvcli.formats.hdf5.tree import Tree
from ctvcli.formats.units import is_length


def axis_group(tree: Tree, name: str, axis: int) -> str | None:
    group = posixpath.join(posixpath.dirname(name), f"axis-{axis}")
    return group if group in tree.groups and tree.datasets[name].ndim == 3 else None


def labels(tree: Tree, name: str) -> list[str]:
    """The bands are the one axis of the signal in a map of spectra, and the one navigated in a stack of
    images."""
    groups = [axis_group(tree, name, axis) for axis in range(3)]
    if not all(groups):
        return []
    roles = [tree.number(f"{group}@navigate") for group in groups]
    return [
        "band" if None not in roles and roles.count(role) == 1 else tree.text(f"{group}@name") or ""
        for group, role in zip(groups, roles, strict=True)
    ]


def wavelengths(tree: Tree, group: str, bands: int) -> tuple[tuple[float, ...] | None, str | None]:
    """With their unit, if it is a length. They are listed, or given by an offset and a step."""
    unit, first, step = (
        tree.text(f"{group}@units"),
        tree.number(f"{group}@offset"),
        tree.number(f"{group}@scale"),
    )
    if not is_length(unit) or (tree.text(f"{group}@name") or "").lower() in ("z", "depth"):
        return None, None
    spaced = tuple(first + step * band for band in range(bands)) if first is not None and step else None
    return tree.numbers(f"{group}/axis", f"{group}@axis") or spaced, unit
