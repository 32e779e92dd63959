"""The sensor file that `ctv survey` writes: plain HDF5, with an offset and a gain for each element."""

import io
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.errors import CtvError

# Raise this when older releases would misread a new file, and keep reading every earlier version.
FORMAT_VERSION = 1
_VERSION_KEY, _SIGNATURE = "ctv_sensor_version", b"\x89HDF\r\n\x1a\n"
# No detector has more elements; a file that claims more is refused before it is read.
_MOST_ELEMENTS = 2**27
# Gains are relative to the neighbouring elements. A survey fits at most a factor of 4, in each of two panels.
_MOST_GAIN = 20


@dataclass(frozen=True)
class SensorFile:
    """recorded = gain * true + offset, in the scenes' stored units. Both are (columns, bands)."""

    offset: Floats
    gain: Floats
    wavelengths: tuple[float, ...] | None
    scenes: int
    rows: int
    history: str


def is_sensor_file(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        if file.read(len(_SIGNATURE)) == _SIGNATURE:
            import h5py

            with h5py.File(path) as opened:
                return _VERSION_KEY in opened.attrs
    return False


def write_sensor_file(path: Path, sensor: SensorFile) -> None:
    import h5py

    # It is made in memory: HDF5 cannot close a file that it has failed to write, and crashes on leaving.
    with h5py.File(image := io.BytesIO(), "w") as file:
        file.attrs.update(
            {
                _VERSION_KEY: FORMAT_VERSION,
                "scenes": sensor.scenes,
                "rows": sensor.rows,
                "history": sensor.history,
            }
        )
        for name in ("offset", "gain"):
            file.create_dataset(name, data=getattr(sensor, name), dtype="f4", fletcher32=True)
        if sensor.wavelengths:
            file["wavelengths"] = np.array(sensor.wavelengths, float)
    path.write_bytes(image.getbuffer())


def read_sensor_file(path: Path) -> SensorFile:
    import h5py

    if not path.exists():
        raise CtvError(f"{path} does not exist.")
    if not is_sensor_file(path):
        raise CtvError(
            f"{path} is no sensor file, or is damaged. Make one with: ctv survey INPUT... -o sensor.h5"
        )
    damaged = CtvError(f"The sensor file {path} is damaged. Make it again with ctv survey.")

    def array(name: str) -> Floats:
        if (
            not isinstance(file.get(name, getlink=True), h5py.HardLink)
            or file[name].size > _MOST_ELEMENTS
            or file[name].external
            or file[name].is_virtual
        ):
            raise damaged
        return np.asarray(file[name], np.float32 if name != "wavelengths" else float)

    try:
        with h5py.File(path) as file:
            if (version := int(file.attrs[_VERSION_KEY])) > FORMAT_VERSION:
                raise CtvError(
                    f"{path} was written by a newer ctv (sensor format {version}). Upgrade ctv to read it."
                )
            wavelengths = tuple(array("wavelengths").tolist()) if "wavelengths" in file else None
            facts = int(file.attrs["scenes"]), int(file.attrs["rows"]), str(file.attrs["history"])
            sensor = SensorFile(array("offset"), array("gain"), wavelengths, *facts)
    except CtvError:
        raise
    except (OSError, KeyError, TypeError, ValueError, AttributeError):
        raise damaged from None
    shape = sensor.gain.shape
    if len(shape) != 2 or sensor.offset.shape != shape or len(wavelengths or sensor.gain.T) != shape[1]:
        raise damaged
    if not np.isfinite([sensor.offset, sensor.gain]).all():
        raise damaged
    if (wild := (sensor.gain < 1 / _MOST_GAIN) | (sensor.gain > _MOST_GAIN)).any():
        column, band = np.argwhere(wild)[0]
        raise CtvError(
            f"The sensor file {path} gives column {column} (from 0) of band {band + 1} a gain of "
            f"{sensor.gain[column, band]:g}, where a detector's lie between {1 / _MOST_GAIN:g} and "
            f"{_MOST_GAIN}. Make it again with ctv survey."
        )
    return sensor
