"""Follows the files that a file names, before GDAL does, and refuses any that is not a local raster."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

from ctvcli.errors import CtvError
from ctvcli.formats.envi import find_header, header_text
from ctvcli.formats.gdal_xml import parse_xml
from ctvcli.formats.signatures import driver_for

# GDAL itself stops at about this depth.
_DEEPEST = 30
# Labels lie at the start of their files.
_LABEL_BYTES = 2**20
_LABELLED = ("ISIS3", "ISIS2", "PDS", "PDS4", "VICAR", "ERS", "PCIDSK", "RRASTER")
_SOURCE_TAGS = ("sourcefilename", "sourcedataset", "dempath")
_SOURCE_KEYS = re.compile(r".*_DATASET|OVERVIEW_FILE|.*FILENAME.*", re.IGNORECASE)
_SUBDATASET = re.compile(r'(?:NETCDF|HDF5|ZARR):"?(.+?)"?:[\w/ .-]+', re.IGNORECASE)
_REMOTE = re.compile(r"[/\\]vsi\w+[/\\?]|\w{3,}://|^[/\\]{2}", re.IGNORECASE)
_HDF5 = b"\x89HDF"


def named_files(path: Path, above: tuple[Path, ...] = (), seen: set[Path] | None = None) -> list[Path]:
    """All that a VRT draws on, however deeply it is nested."""
    seen = set() if seen is None else seen
    if path.resolve() in (each.resolve() for each in above) or len(above) > _DEEPEST:
        raise CtvError(f"{above[0]} names itself, or its sources are nested more than {_DEEPEST} deep.")
    if path.resolve() in seen:
        return []
    seen.add(path.resolve())
    driver, found = driver_for(path), check_side_files(path)
    if driver in _LABELLED:
        with path.open("rb") as file:
            if match := re.search(rb"[/\\]vsi[a-z0-9_]{2,}[/\\?][!-~]*", file.read(_LABEL_BYTES)):
                raise _not_local(path, match[0].decode())
    if driver != "VRT":
        return found
    for source, raw in _sources(path, _document(path)):
        if raw and not source.resolve().is_relative_to(path.parent.resolve()):
            raise CtvError(
                f"{path} reads {source} as raw bytes, which ctv allows only within the VRT's own folder."
            )
        found += [source, *([] if raw else _checked(source, (*above, path), seen))]
    return found


def _checked(source: Path, above: tuple[Path, ...], seen: set[Path]) -> list[Path]:
    if driver_for(source):
        return named_files(source, above, seen)
    if source.is_file():
        with source.open("rb") as file:
            start = file.read(1024)
        # Text here could be the description of a web service, which GDAL would prefer to the header.
        if start.startswith(_HDF5) or (
            find_header(source) and not re.search(rb"<[A-Za-z_:]{4,}[ >]|^\s*\{\s*\"", start)
        ):
            return [*filter(None, [find_header(source)]), *check_side_files(source)]
    raise CtvError(f"{above[-1]} draws on {source}, which is not of a format that ctv lets GDAL open.")


def check_side_files(path: Path) -> list[Path]:
    """GDAL opens a mask or an overview with whatever driver will have it."""
    found = []
    for suffix in (".msk", ".MSK", ".ovr", ".OVR", ".aux.xml"):
        if not (side := path.with_name(path.name + suffix)).is_file():
            continue
        found.append(side)
        if suffix != ".aux.xml":
            if driver_for(side) not in ("GTiff", "HFA"):
                raise CtvError(f"{side} should be a TIFF, and is not. Move it away from {path.name}.")
            found += check_side_files(side)
        else:
            for name in re.findall(r"(?i)OVERVIEW_FILE[^>]*>([^<]*)", header_text.read_text(side)):
                if _REMOTE.search(name) or "&" in name:
                    raise _not_local(side, name)
    return found


def _document(path: Path) -> Element:
    try:
        return parse_xml(header_text.read_text(path))
    except (SyntaxError, ValueError) as error:
        raise CtvError(f"{path} cannot be read as a VRT: {error}.") from error


def _sources(path: Path, root: Element) -> list[tuple[Path, bool]]:
    """Each with whether it is read as raw bytes. GDAL ignores letter case, and takes attributes for
    elements."""
    found: dict[tuple[Path, bool], None] = {}
    for parent in root.iter():
        raw = any(value.lower() == "vrtrawrasterband" for value in parent.attrib.values())
        entries = [
            (key, value, dict[str, str]()) for key, value in parent.attrib.items() if not key.startswith("{")
        ]
        for tag, text, labels in [
            *entries,
            *((child.tag, child.text or "", child.attrib) for child in parent),
        ]:
            tag, labels = (
                tag.rpartition("}")[2].lower(),
                {key.lower(): value for key, value in labels.items()},
            )
            key = labels.get("key") or labels.get("name") or ""
            if tag in _SOURCE_TAGS or (
                tag in ("mdi", "argument") and _SOURCE_KEYS.fullmatch(key) and _is_read(parent, tag)
            ):
                found[
                    _local(path, text.strip(), labels.get("relativetovrt", "0") != "0" or tag == "mdi"), raw
                ] = None
            elif tag not in ("mdi", "description") and "[" not in text and _REMOTE.search(text):
                raise _not_local(path, text)
    return list(found)


def _is_read(parent: Element, tag: str) -> bool:
    """Metadata of the plain domain is only carried along."""
    return tag == "argument" or bool(parent.attrib)


def _local(path: Path, text: str, relative: bool) -> Path:
    name = match[1] if (match := _SUBDATASET.fullmatch(text)) else text
    if _REMOTE.search(name) or "<" in name or re.match(r"\w{2,}:", name):
        raise _not_local(path, text)
    source = path.parent / name if relative else Path(name)
    if not (source.is_file() or source.is_dir()):
        raise CtvError(f"{path} draws on {source}, which does not exist. Keep a VRT beside its sources.")
    return source


def _not_local(path: Path, name: str) -> CtvError:
    return CtvError(
        f"{path} names {name.strip()[:200]}, which is not a plain local file. ctv opens no network "
        "connection and no archive: fetch or unpack the file, and name that."
    )
