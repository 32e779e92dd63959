"""PRISMA, whose two spectrometers have a cube each."""

import posixpath
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ctvcli.formats.hdf5 import Tree, Variable, placing
from ctvcli.formats.source import Source, array_source
from ctvcli.formats.subset import select_bands
from ctvcli.formats.units import spectral_fields

CUBES = re.compile(r"HDFEOS/SWATHS/PRS_L(1|2[BCD])_HCO/Data Fields/(VNIR|SWIR)_Cube")


def open_cubes(tree: Tree, names: list[str]) -> Source:
    """The cubes side by side, without their unused bands, in order of wavelength."""
    parts = [_part(tree, name) for name in sorted(names, reverse=True)]
    first = parts[0]
    lists: dict[str, Any] = {
        key: sum((getattr(part.cube, key) for part in parts), ())
        for key in ("wavelengths", "fwhm", "scales", "offsets")
        if all(getattr(part.cube, key) for part in parts)
    }
    cube = replace(first.cube, wavelengths=None, fwhm=None, scales=None, offsets=None)
    source = Source(
        replace(cube, bands=sum(part.cube.bands for part in parts), **lists),
        lambda window: np.concatenate([part.read(window) for part in parts], axis=2),
        format="HDF5 (PRISMA)",
        dataset=" + ".join([max(names), *(posixpath.basename(name) for name in sorted(names)[:-1])]),
        resident_bytes=max(part.resident_bytes for part in parts),
        notes=sum((part.notes for part in parts), ()),
    )
    if centres := source.cube.wavelengths:
        source = select_bands(
            source, sorted((n for n, centre in enumerate(centres) if centre > 0), key=centres.__getitem__)
        )
    # Fill is 0 in every band. Elsewhere a 0 is a dark measurement, so it cannot be the no-data value.
    read = source.read
    source = replace(source, mask=lambda window: read(window).max(2) == 0)
    if "PRS_L2D" in names[0]:
        return source.with_metadata(**_grid(tree, cube.rows, cube.columns))
    fields = posixpath.dirname(posixpath.dirname(names[0])) + "/Geolocation Fields"
    places = (
        placing.geolocation(tree, f"{fields}/Latitude{end}", f"{fields}/Longitude{end}", cube)
        for end in ("", "_VNIR", "_SWIR")
    )
    return replace(source, geolocation=next(filter(None, places), None))


def _part(tree: Tree, name: str) -> Source:
    part, bands = posixpath.basename(name)[:4].title(), tree.datasets[name].shape[1]
    metadata = spectral_fields(tree.numbers(f"@List_Cw_{part}"), tree.numbers(f"@List_Fwhm_{part}"), "nm")
    low, high = tree.number(f"@L2Scale{part}Min"), tree.number(f"@L2Scale{part}Max")
    if "PRS_L2" in name and low is not None and high is not None:
        metadata |= {"scales": ((high - low) / 65535,) * bands, "offsets": (low,) * bands}
    elif divisor := tree.number(f"@ScaleFactor_{part}"):
        metadata |= {
            "scales": (1 / divisor,) * bands,
            "offsets": (0 - (tree.number(f"@Offset_{part}") or 0),) * bands,
        }
    return array_source(tree.path, Variable(tree.datasets[name]), "ybx", metadata)


def _grid(tree: Tree, rows: int, columns: int) -> dict[str, Any]:
    """The corners are centres of pixels, held in float32, so the size that they give is rounded."""
    left, top, right, bottom = (
        tree.number(f"@Product_{c}corner_{axis}") for c in ("UL", "LR") for axis in ("easting", "northing")
    )
    if left is None or top is None:
        return {}
    width = height = 30.0
    if right is not None and bottom is not None and min(rows, columns) > 1:
        width, height = round((right - left) / (columns - 1), 2), round((top - bottom) / (rows - 1), 2)
    transform = (width, 0.0, left - width / 2, 0.0, -height, top + height / 2)
    return {"transform": transform, "crs": placing.epsg(tree, "@Epsg_Code")}
