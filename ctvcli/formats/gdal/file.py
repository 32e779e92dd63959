"""Any raster of an allowed driver: VRT, JPEG 2000, netCDF-3, Zarr, PDS, ISIS, ERDAS, PCI and the like."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ctvcli.errors import CtvError
from ctvcli.formats import series, variables
from ctvcli.formats.gdal import dimensions
from ctvcli.formats.gdal.array import GdalArray, mask_reader
from ctvcli.formats.gdal.library import LIBRARY_BYTES, open_dataset
from ctvcli.formats.gdal.metadata import fields_of
from ctvcli.formats.gdal.sources import named_files
from ctvcli.formats.masks import with_alpha
from ctvcli.formats.signatures import NAMES, driver_for
from ctvcli.formats.source import ReadOptions, Source, array_source

# OpenJPEG decodes a tile in 32 bits, beside its own tables.
_DECODER_BYTES = 8


def open_cube(path: Path, options: ReadOptions, stack: ExitStack) -> Source:
    driver = driver_for(path)
    assert driver is not None
    files = named_files(path)
    root = open_dataset(path, driver, stack)
    arrays = dimensions.list_arrays(path, driver) if driver in dimensions.DRIVERS else {}
    if not (found := series.members(path, {name: each[0] for name, each in arrays.items()}, options)):
        return _open(path, root, files, arrays, options, stack)
    parts = [_open(path, root, files, arrays, replace(options, variable=name), stack) for name in found[1]]
    return series.joined(found[0], parts, lambda name: arrays[name][2])


def _open(
    path: Path,
    dataset: Any,
    files: list[Path],
    arrays: dimensions.Arrays,
    options: ReadOptions,
    stack: ExitStack,
) -> Source:
    driver, name, axes = dataset.driver, None, options.axes or "byx"
    notes: tuple[str, ...] = ()
    if driver in dimensions.DRIVERS:
        dataset, name, known, extra = dimensions.open_variable(path, dataset, arrays, options, stack)
        axes = options.axes or known
        notes = () if options.axes else variables.doubt_in_names(name, dimensions.labels_of(arrays, name))
    elif not dataset.count:
        raise CtvError(f"{path} holds no raster of its own. Take one of its parts out with gdal_translate.")
    array = GdalArray(dataset)
    metadata: dict[str, Any] = fields_of(dataset, dataset.count) | {"nodata": array.nodata}
    if axes != "byx":  # then GDAL's bands, rows and columns are not the cube's
        metadata = {key: metadata[key] for key in ("nodata", "description", "history")}
    if driver in dimensions.DRIVERS:
        metadata |= extra
    source = array_source(path, array, "".join(axes["byx".index(axis)] for axis in array.axes), metadata)
    if driver not in ("VRT", "Zarr"):
        files = [*files, *map(Path, dataset.files)]
    block = _DECODER_BYTES * array.chunks[0] * array.chunks[1] * array.chunks[2] * (driver == "JP2OpenJPEG")
    source = replace(
        source,
        format=NAMES[driver],
        files=(path, *dict.fromkeys(each for each in files if each.exists() and not each.samefile(path))),
        dataset=name,
        notes=notes + source.notes,
        resident_bytes=source.resident_bytes + LIBRARY_BYTES + block,
        mask=mask_reader(dataset) if axes == "byx" else None,
    )
    return with_alpha(source) if dataset.colorinterp[-1].name == "alpha" and axes == "byx" else source
