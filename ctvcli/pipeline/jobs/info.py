"""`ctv info`: what a file says of itself, without reading its values."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ctvcli import formats
from ctvcli.formats.cube import Transform
from ctvcli.formats.detector import read_sensor_file
from ctvcli.formats.source import ReadOptions
from ctvcli.pipeline.history import steps


@dataclass(frozen=True)
class Info:
    input: Path
    format: str
    files: tuple[Path, ...]
    dataset: str | None
    rows: int
    columns: int
    bands: int
    dtype: str
    bytes: int
    wavelengths: tuple[float, ...] | None
    fwhm: tuple[float, ...] | None
    band_names: tuple[str, ...] | None
    bad_bands: tuple[int, ...]
    nodata: float | None
    scales: tuple[float, ...] | None
    offsets: tuple[float, ...] | None
    crs: str | None
    transform: Transform | None
    swath: bool
    lookup_table: bool
    control_points: int
    rpcs: bool
    description: str | None
    history: list[dict[str, Any]]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class SensorInfo:
    """`rows` are those of all the scenes that were surveyed."""

    input: Path
    format: str
    scenes: int
    rows: int
    columns: int
    bands: int
    wavelengths: tuple[float, ...] | None
    history: list[dict[str, Any]]
    notes: tuple[str, ...] = ()


def sensor_info(path: Path) -> SensorInfo:
    sensor = read_sensor_file(path)
    columns, bands = sensor.gain.shape
    return SensorInfo(
        path,
        "Sensor file",
        sensor.scenes,
        sensor.rows,
        columns,
        bands,
        sensor.wavelengths,
        steps(sensor.history),
    )


def info(path: Path, read: ReadOptions) -> Info:
    with formats.open_cube(path, read) as source:
        cube = source.cube
        return Info(
            input=path,
            format=source.format,
            files=source.files,
            dataset=source.dataset,
            rows=cube.rows,
            columns=cube.columns,
            bands=cube.bands,
            dtype=cube.dtype.name,
            bytes=cube.nbytes,
            wavelengths=cube.wavelengths,
            fwhm=cube.fwhm,
            band_names=cube.band_names,
            bad_bands=tuple(band for band, good in enumerate(cube.good_bands or (), 1) if not good),
            nodata=cube.nodata,
            scales=cube.scales,
            offsets=cube.offsets,
            crs=cube.crs,
            transform=cube.transform,
            swath=source.geolocation is not None,
            lookup_table=source.lookup is not None,
            control_points=len(cube.points or ()),
            rpcs=cube.rpcs is not None,
            description=cube.description,
            history=steps(cube.history),
            notes=source.notes,
        )
