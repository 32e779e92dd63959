"""Pairs an ENVI header with its data file, whichever of the two is given."""

import re
from pathlib import Path

from ctvcli.errors import CtvError
from ctvcli.formats.envi.header_text import read_text
from ctvcli.formats.listing import siblings
from ctvcli.formats.signatures import BLOCKED, driver_for

_DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".bin", ".cube", ".envi")
# What lies beside a cube under the same name and is not its raw data.
_OTHER_SUFFIXES = {
    ".hdr", ".xml", ".aux", ".ovr", ".sta", ".stx", ".enp", ".prj", ".txt", ".log", ".json", ".csv", ".md",
    ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".h5", ".hdf5", ".nc", ".mat", ".html", ".spc", ".gain",
    ".bak", ".zip", ".pdf", ".kml", ".lcf", ".times", ".blw", ".tfw", ".wld", ".qml",
    ".kmz", ".msk", ".rrd", ".vrt", ".rpb",
}  # fmt: skip


def find_header(data: Path) -> Path | None:
    plain = data.with_suffix("") if data.suffix.lower() == ".gz" else data
    for stem in (data.name, plain.name, plain.stem):
        if header := siblings(data, stem).get(".hdr"):
            return header
    return None


def _candidates(header: Path) -> dict[str, Path]:
    """Files of the header's name that might be raw data, by extension."""
    beside = {
        rest.removesuffix(".gz"): path for rest, path in reversed(siblings(header, header.stem).items())
    }
    return {
        rest: path
        for rest, path in beside.items()
        if rest == Path("a" + rest).suffix
        and rest not in _OTHER_SUFFIXES
        and path != header
        and (rest == "" or rest + ".hdr" not in beside)
    }


def is_hdf4(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"\x0e\x03\x13\x01"


def described_file(header: Path) -> Path | None:
    """The TIFF, HDF4 file or other packed raster that a header is only a sidecar of, as with DESIS."""
    if header.suffix.lower() != ".hdr":
        return None
    beside = [
        p
        for p in siblings(header, header.stem).values()
        if header.stem.lower() in (p.stem.lower(), p.name.lower())
    ]
    packed = [path for path in beside if path != header and (driver_for(path) in BLOCKED or is_hdf4(path))]
    packed = sorted(
        (path for path in packed if driver_for(path) not in ("PNG", "JPEG")),
        key=lambda p: p.name != header.stem,
    )
    if (
        not packed
        or packed[0].name.lower() == header.stem.lower()
        or not set(_candidates(header).values()) - set(packed)
    ):
        return next(iter(packed), None)
    stated = re.search(r"(?im)^\s*file type\s*=\s*(.*)", read_text(header))
    return packed[0] if stated and re.search("(?i)tiff|pci|erdas|imagine|jpeg|hdf", stated[1]) else None


def placing_files(path: Path) -> list[Path]:
    """The world files and the like that GDAL would place a TIFF by, unless another raster shares them."""
    if path.suffix.lower() not in (".tif", ".tiff") or not path.parent.is_dir():
        return []
    beside = siblings(path, path.stem)
    others = {rest for rest, each in beside.items() if each.stem == path.stem != each.name != path.name}
    if others & {".tif", ".tiff"}:
        return []
    shared = any(driver_for(beside[rest]) for rest in others) or ".hdr" in others
    ends = (".tfw", path.suffix.lower() + "w", *(() if shared else (".wld", ".tab", ".rpb", "_rpc.txt")))
    return [beside[end] for end in ends if end in beside and beside[end].name.startswith(path.stem)]


def find_data(header: Path, expected_bytes: int) -> Path:
    candidates = _candidates(header)
    usual = [path for suffix, path in candidates.items() if suffix in _DATA_SUFFIXES]
    fitting = [path for path in candidates.values() if path.stat().st_size == expected_bytes]
    found = [path for path in usual if path in fitting] or fitting or usual or list(candidates.values())
    if not found:
        raise CtvError(
            f"{header} has no data file beside it. Expected {header.stem}.img, or the same name with "
            "another extension or none."
        )
    if len(found) > 1:
        names = " and ".join(sorted(path.name for path in found))
        raise CtvError(f"{header} could describe {names}. Give the data file's name instead of the header's.")
    return found[0]


def check_pairing(header: Path, data: Path) -> None:
    """Refuse a new pair of files if, afterwards, a header could be read with another's data."""
    rivals = [path for suffix, path in _candidates(header).items() if suffix in _DATA_SUFFIXES]
    rivals += [path for stem in (data.name, header.stem) if (path := siblings(header, stem).get(".hdr"))]
    for rival in rivals:
        if not any(own.exists() and own.samefile(rival) for own in (header, data)):
            raise CtvError(
                f"{header} cannot be written beside {rival.name}: programs would pair a header with the "
                "wrong "
                "data. Choose another name, or move that file away."
            )
