"""The formats that GDAL may open for ctv, and how each is known. No other driver is ever tried."""

import re
from pathlib import Path

# The driver, the format's name, and what the start of its file matches.
_SIGNATURES = (
    ("GTiff", "TIFF", rb"II[*+]\0|MM\0[*+]"),
    ("VRT", "VRT", rb"(?s)(\xef\xbb\xbf)?\s*(<[?!].*)?<VRTDataset"),
    ("JP2OpenJPEG", "JPEG 2000", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"),
    ("netCDF", "netCDF-3", rb"CDF[\x01\x02\x05]"),
    ("HFA", "ERDAS Imagine", rb"EHFA_HEADER_TAG"),
    ("PCIDSK", "PCIDSK", rb"PCIDSK  "),
    ("NITF", "NITF", rb"NITF0|NSIF0"),
    ("ISIS3", "ISIS 3", rb"(?s).{0,200}Object\s*=\s*IsisCube"),
    ("ISIS2", "ISIS 2", rb"(?s)(CCSD|PDS_VERSION_ID|ODL_VERSION_ID).*\^QUBE"),
    ("PDS", "PDS", rb"(?s).{0,200}(PDS_VERSION_ID|ODL_VERSION_ID)"),
    ("PDS4", "PDS 4", rb"(?s)(\xef\xbb\xbf)?\s*<.*Product_(Observational|Ancillary)"),
    ("VICAR", "VICAR", rb"LBLSIZE\s*="),
    ("ERS", "ER Mapper", rb"\s*DatasetHeader\s"),
    ("LAN", "ERDAS LAN", rb"HEAD74"),
    ("RRASTER", "R raster", rb"\[general\]"),
    ("AAIGrid", "ASCII grid", rb"(?i)\s*ncols\s+\d+\s+nrows"),
    ("PNG", "PNG", rb"\x89PNG"),
    ("JPEG", "JPEG", rb"\xff\xd8\xff"),
)
NAMES = {driver: name for driver, name, _ in _SIGNATURES} | {"Zarr": "Zarr"}
# These cut their values into blocks, so an ENVI header beside one cannot describe its bytes.
BLOCKED = ("GTiff", "JP2OpenJPEG", "HFA", "PCIDSK", "PNG", "JPEG")
START_BYTES = 4096


def driver_for(path: Path) -> str | None:
    if path.is_dir():
        return (
            "Zarr" if any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json")) else None
        )
    with path.open("rb") as file:
        start = file.read(START_BYTES)
    return next((driver for driver, _, pattern in _SIGNATURES if re.match(pattern, start)), None)
