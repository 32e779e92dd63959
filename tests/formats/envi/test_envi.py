import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ctv, load, refusal

from ctvcli.errors import CtvError

VALUES = np.arange(4 * 5 * 3, dtype=np.int16).reshape(4, 5, 3) * 301
RAW = VALUES.transpose(0, 2, 1).astype("<i2").tobytes()
WAVELENGTHS = "400.5, 500.5, 600.5"
HEADER = f"""ENVI
description = {{plot µ, gain = 2}}
samples = 5
lines = 4
bands = 3
data type = 2
interleave = bil
byte order = 0
map info = {{UTM, 1, 1, 500000.5, 4100000, 30, 30, 10, North, WGS-84}}
wavelength units = nm
wavelength = {{{WAVELENGTHS}}}
pilot = Grün
"""
ARCGIS = (
    "BYTEORDER I\nLAYOUT BIL\nNROWS 4\nNCOLS 5\nNBANDS 3\nNBITS 16\nPIXELTYPE SIGNEDINT\nBANDROWBYTES 10\n"
    "ULXMAP 500015.5\nULYMAP 4099985\nXDIM 30\nYDIM 30\nPILOT "
    "Grün\nWAVELENGTHS\n400.5\n500.5\n600.5\nWAVELENGTHS_END\n"
)


def write(folder, header=HEADER, raw=RAW, encoding="utf-8", names=("a.hdr", "a.img")):
    (folder / names[0]).write_bytes(header.encode(encoding))
    (folder / names[1]).write_bytes(raw)
    return folder / names[0]


def edited(*changes, **more):
    return {"header": HEADER.replace(*changes), **more}


VARIANTS = {
    **{name: {"encoding": name} for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{
        " and ".join(names): {"names": names}
        for names in (
            ("a.hdr", "a"),
            ("a.bil.hdr", "a.bil"),
            ("A B.HDR", "a b.Raw"),
            ("a.hdr", "a.xyz"),
            ("v1.2.hdr", "v1.2"),
        )
    },
    "quoted": edited(f"{{{WAVELENGTHS}}}", f'"{{{WAVELENGTHS}}}"'),
    "None": edited("pilot", "data ignore value = None\npilot"),
    "in the names": edited(
        f"wavelength = {{{WAVELENGTHS}}}", "band names = {400.5 nm, Band 2 (500.5 nm), b 600.5nm}"
    ),
    "CRLF": edited("\n", "\r\n"),
    "CR": edited("\n", "\r"),
    "capitals": edited("interleave = bil", " Interleave\t=BIL  ; by line"),
    "comments": edited("500.5,", "\n; a remark, with commas\n500.5,"),
    "empty keys": edited(
        "byte order = 0", "byte order =\nfwhm = {}\nbbl = { }\nband names =\nheader offset ="
    ),
    "leading commas": edited(WAVELENGTHS, "\n400.5\n,500.5\n,600.5,\n"),
    "brace on the next line": edited("wavelength = {", "wavelength =\n{"),
    "decimal commas": {"header": HEADER.replace(".5", ",5")},
    "decimal commas, no spaces": edited(WAVELENGTHS, "400,5,500,5,600,5"),
    "micrometres": {"header": HEADER.replace(WAVELENGTHS, "0.4005,0.5005,0.6005").replace("= nm", "= µm")},
    "unit unknown": {
        "header": HEADER.replace(WAVELENGTHS, "0.4005,0.5005,0.6005").replace("= nm", "= Unknown")
    },
    "wavenumbers": {
        "header": HEADER.replace(WAVELENGTHS, f"{1e7 / 400.5},{1e7 / 500.5},{1e7 / 600.5}").replace(
            "= nm", "= Wavenumber"
        )
    },
    "gzip": edited("pilot", "file compression = 1\npilot", raw=gzip.compress(RAW)),
    "gzip by name": {"raw": gzip.compress(RAW), "names": ("a.hdr", "a.img.gz")},
    "offset, big-endian": edited(
        "order = 0",
        "order = 1\nheader offset = 7",
        raw=bytes(7) + VALUES.transpose(0, 2, 1).astype(">i2").tobytes(),
    ),
    "zero frame offsets": edited("pilot", "major frame offsets = {0, 0}\npilot"),
    "ArcGIS": {"header": ARCGIS, "names": ("a.hdr", "a.bil")},
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("given_file", [0, 1], ids=["header", "data"])
def test_a_header_reads_the_same_however_it_was_saved(tmp_path, variant, given_file):
    write(tmp_path, **VARIANTS[variant])
    values, source = load(tmp_path / VARIANTS[variant].get("names", ("a.hdr", "a.img"))[given_file])
    assert np.array_equal(values, VALUES)
    assert source.cube.wavelengths == pytest.approx((400.5, 500.5, 600.5))
    assert source.cube.transform == (30, 0, 500000.5, 0, -30, 4100000)
    assert source.cube.extra["pilot"] == "Grün"
    assert ["Windows-1252" in note for note in source.notes] == [True] * (variant == "cp1252")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"raw": RAW[:-2]}, "118 bytes"),
        (edited("type = 2", "type = 1"), "120 bytes"),
        (edited("type = 2", "type = 6"), "complex"),
        (edited("type = 2", "type = 99"), "data type"),
        (edited("lines = 4", "lines = 99999999999"), "limit"),
        (edited("lines = 4", "lines = 9999999", raw=gzip.compress(RAW)), "too small"),
        (edited("lines = 4", "lines = 5", raw=gzip.compress(RAW)), "120 bytes"),
        (edited("lines = 4", "lines = 0"), "empty"),
        (edited("lines = 4", "lines = four"), "not a number"),
        (edited("samples = 5", ""), '"samples"'),
        (edited("interleave = bil", ""), '"interleave"'),
        (edited("pilot", "minor frame offsets = {4, 0}\npilot"), "minor frame offsets"),
        (edited("600.5}", "600.5"), "never closed"),
        (edited("Grün", "x" * 2**24), "limit of 16 MB"),
        ({"header": ARCGIS.replace("ROWBYTES 10", "ROWBYTES 12")}, "BANDROWBYTES"),
        ({"names": ("a.hdr", "b.img")}, "no data file"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, change, words):
    assert words in refusal("info", write(tmp_path, **change))


def test_doubts_are_told(tmp_path):
    info = ctv("info", write(tmp_path, HEADER.replace(", 600.5", ""), RAW + b"xx"))
    assert info["wavelengths"] is None
    assert "surplus" in info["notes"][0]
    assert "2 entries for 3 bands" in info["notes"][1]


def test_two_possible_data_files_are_not_guessed_between(tmp_path):
    (tmp_path / "a.dat").write_bytes(RAW)
    assert "a.dat and a.img" in refusal("info", write(tmp_path))


def test_a_reflectance_scale_factor_is_kept_and_not_applied_twice(tmp_path):
    path = write(tmp_path, HEADER + "reflectance scale factor = 10000\n")
    ctv("convert", path, "-o", tmp_path / "b.tif")
    ctv("convert", tmp_path / "b.tif", "-o", tmp_path / "c.hdr")
    assert load(tmp_path / "b.tif")[1].cube.scales == (1e-4,) * 3
    assert np.array_equal(load(tmp_path / "c.hdr")[0], VALUES)
    assert "reflectance scale factor = 10000" in (tmp_path / "c.hdr").read_text()
    assert "gain values" not in (tmp_path / "c.hdr").read_text()


FRAGMENTS = [
    "",
    "{",
    "}",
    "=",
    ",",
    ";",
    "\n",
    "\0",
    "-1",
    "0",
    "nan",
    "inf",
    "1e999",
    "9" * 30,
    "²",
    "rotation=",
    "bbl = {",
]


@settings(max_examples=200)
@given(
    st.sampled_from([HEADER, ARCGIS]),
    st.lists(
        st.tuples(st.integers(0, len(HEADER)), st.integers(0, 8), st.sampled_from(FRAGMENTS)),
        min_size=1,
        max_size=4,
    ),
)
def test_a_mangled_header_gives_a_cube_or_an_error_of_our_own(tmp_path, header, edits):
    for start, length, fragment in edits:
        header = header[:start] + fragment + header[start + length :]
    path = write(tmp_path, header)
    try:
        values, source = load(path)
    except CtvError as error:
        assert error.__cause__ is None, "a parser raised something that was not foreseen"
    else:
        assert values.shape == source.cube.shape
        for suffix in (".hdr", ".tif"):
            ctv("convert", path, "-o", tmp_path / f"out{suffix}", "--overwrite")
            assert load(tmp_path / f"out{suffix}")[0].tobytes() == values.tobytes()
