"""Looks inside an HDF5 file without leaving it."""

from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ctvcli.errors import CtvError
from ctvcli.formats.hdf5.variable import Variable
from ctvcli.formats.place import cf
from ctvcli.formats.texts import recoded
from ctvcli.formats.variables import squeezed

# Metadata is read whole; a list of bands or a page of text is far below this.
_MOST_METADATA_VALUES = 2**24
# No product comes near these.
_DEEPEST, _MOST_OBJECTS, _MOST_CHUNK_BYTES = 64, 50_000, 2**26
_BARE = "This is a netCDF dimension but not"


def open_tree(path: Path, stack: ExitStack) -> "Tree":
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        if isinstance(error, BlockingIOError) or "already open for write" in str(error):
            raise CtvError(
                f"{path} is in use: another program has it open for writing. Close it there first."
            ) from error
        if "unable to lock" not in str(error).lower():
            raise
        file = h5py.File(path, "r", locking=False)  # the file system has no locks
    return Tree(path, stack.enter_context(file))


class Tree:
    """The file's own datasets. Links to other files, and datasets stored in them, are never followed."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self.file = path, file
        self.datasets: dict[str, h5py.Dataset] = {}
        self.groups: dict[str, h5py.Group] = {"": file}
        self.outside: list[str] = []
        waiting, seen = [""], {file["/"].id}
        while waiting:
            parent = waiting.pop()
            if parent.count("/") >= _DEEPEST:
                raise CtvError(f"{path} has groups nested more than {_DEEPEST} deep, which is ctv's limit.")
            if len(self.datasets) + len(self.groups) + len(self.groups[parent]) > _MOST_OBJECTS:
                raise CtvError(
                    f"{path} has more than {_MOST_OBJECTS:,} groups and datasets, which is ctv's limit."
                )
            for key in self.groups[parent]:
                name = f"{parent}/{key}".lstrip("/")
                if (
                    group := self._visit(self.groups[parent], key, name)
                ) is not None and group.id not in seen:
                    seen.add(group.id)  # a group may be linked into itself
                    self.groups[name] = group
                    waiting.append(name)
        self.datasets = dict(sorted(self.datasets.items()))

    def _visit(self, parent: h5py.Group, key: str, name: str) -> h5py.Group | None:
        link = parent.get(key, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            self.outside.append(name)
        elif isinstance(link, h5py.HardLink):
            item = parent[key]
            if isinstance(item, h5py.Group):
                return item
            if isinstance(item, h5py.Dataset) and item.shape is not None:
                sources = item.virtual_sources() if item.is_virtual else []
                if item.external or any(source.file_name != "." for source in sources):
                    self.outside.append(name)
                else:
                    self.datasets[name] = item
        return None

    def beside(self, name: str) -> Variable:
        """An array that accompanies the cube, and so has no share in the memory budget."""
        array = Variable(self.datasets[name])
        if array.compression and array.chunk_values * array.dtype.itemsize > _MOST_CHUNK_BYTES:
            raise CtvError(
                f'In {self.path}, "{name}" is packed in chunks of over {_MOST_CHUNK_BYTES >> 20} MB, which '
                "is ctv's limit beside a cube."
            )
        return array

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            name: squeezed(item.shape) for name, item in self.datasets.items() if item.dtype.kind in "biufc"
        }

    def attributes(self, name: str) -> dict[str, Any]:
        """As text, numbers and lists."""
        item = self.datasets.get(name, self.groups.get(name)) if name else None
        found = {key: self.get(f"{name}@{key}") for key in (() if item is None else item.attrs)}
        return {
            key: value.squeeze().tolist() if isinstance(value, np.ndarray) else value
            for key, value in found.items()
        }

    def get(self, address: str) -> Any:
        """The value of "path/to/dataset" or "path/to/object@attribute": text, an array, or None."""
        name, _, attribute = address.partition("@")
        if attribute:
            item = self.datasets.get(name, self.groups.get(name))
            value = None if item is None else item.attrs.get(attribute)
        else:
            item = self.datasets.get(name)
            # netCDF stores a dimension that has no coordinates as a dataset of no meaning.
            unread = item is None or item.size > _MOST_METADATA_VALUES or _BARE in str(item.attrs.get("NAME"))
            if item is not None and not unread:
                self.beside(name)
            value = None if item is None or unread else item[()]
        if value is None or isinstance(value, h5py.Empty):
            return None
        value = np.asarray(value)
        if value.dtype.kind in "SUO":
            return ",".join(recoded(p if isinstance(p, bytes) else str(p)) for p in value.ravel())
        return value

    def text(self, *addresses: str) -> str | None:
        """The first of these that is text."""
        return next((value for value in map(self.get, addresses) if isinstance(value, str)), None)

    def numbers(self, *addresses: str) -> tuple[float, ...] | None:
        """The first of these that holds numbers, unpacked if it is a dataset with a scale or an offset."""
        for address in addresses:
            value = self.get(address)
            if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size:
                if address in self.datasets:
                    value = cf.unpacked(value, self.datasets[address].attrs)
                return tuple(value.ravel().tolist())
        return None

    def number(self, *addresses: str) -> float | None:
        values = self.numbers(*addresses)
        return values[0] if values else None
