"""Mutates files of each parser that is our own. CTV_FUZZ sets the number of tries for each."""

import os
import random
import re
import sys
import tracemalloc

import numpy as np
import pytest
from steady import PATIENCE
from support import by_gdal, save

from ctvcli import formats
from ctvcli.errors import CtvError
from ctvcli.formats.source import ReadOptions, WriteOptions

TRIES = int(os.environ.get("CTV_FUZZ", "60"))
MOST_SECONDS, MOST_BYTES = 20, 200 * 2**20
CUBE = np.arange(60, dtype=np.int16).reshape(4, 5, 3)
ABOUT = {
    "wavelengths": (400, 500, 600),
    "nodata": -1,
    "crs": "EPSG:25832",
    "transform": (2, 0, 5, 0, -2, 9),
    "band_names": ("a", "b", "c"),
}
TOKENS = [
    b"",
    b"-1",
    b"0",
    b"nan",
    b"inf",
    b"1e999",
    b"9" * 30,
    b"2147483647",
    b"{",
    b"}",
    b",",
    b"=",
    b"\n",
    b"\0",
    b"\xff\xfe",
    b"<",
    b"&",
    b"1,5",
    b"\xc2\xb2",
]
BANDS = "<bandID><wavelengthCenterOfBand>5</wavelengthCenterOfBand><GainOfBand>2</GainOfBand></bandID>" * 3


def beside(cube, name, text):
    (side := cube.with_name(name)).write_text(text)
    return cube, side


def envi(folder, name="a.hdr"):
    path = save(folder / name, CUBE, **ABOUT)
    models = (
        f"geo points = {{1, 1, 40, 10}}\nrpc info = {{{'1, ' * 92}1}}\nx start = 3\nreflectance scale factor "
        "= 10\n"
    )
    return beside(path, name, path.read_text() + models)


def landsat(folder):
    by_gdal(folder / "LC08_L2_SR_B2.tif", CUBE[..., :1], crs=None, transform=None)
    return folder, beside(
        folder / "a", "LC08_L2_MTL.txt", "REFLECTANCE_MULT_BAND_2 = 2.75e-05\nREFLECTANCE_ADD_BAND_2 = -0.2\n"
    )[1]


SEEDS = {
    "ENVI": envi,
    "ArcGIS": lambda folder: beside(
        envi(folder)[0],
        "a.hdr",
        "NROWS 4\nNCOLS 5\nNBANDS 3\nNBITS 16\nLAYOUT BSQ\nULXMAP 5\nULYMAP 9\nXDIM "
        "2\nWAVELENGTHS\n1\n2\n3\n",
    ),
    "MAT": lambda folder: (save(folder / "a.mat", CUBE, **ABOUT),) * 2,
    "packed MAT": lambda folder: (save(folder / "a.mat", CUBE, WriteOptions(compress=True), **ABOUT),) * 2,
    "TIFF's header": lambda folder: beside(
        save(folder / "a.tif", CUBE),
        "a.hdr",
        "ENVI\nbands = 3\nwavelength = {1, 2, 3}\nmap info = {UTM, 1, 1, 5, 9, 2, 2, 10, North, WGS-84}\n",
    ),
    "EnMAP": lambda folder: beside(
        save(folder / "E-SPECTRAL_IMAGE.hdr", CUBE),
        "E-METADATA.XML",
        f"<a><bandCharacterisation>{BANDS}</bandCharacterisation><backgroundValue>0</backgroundValue></a>",
    ),
    "AVIRIS gains": lambda folder: beside(
        save(folder / "f970619t01rdn_img.hdr", CUBE), "f970619t01rdn.gain", "300 1\n300 2\n600 3\n"
    ),
    "AVIRIS bands": lambda folder: beside(
        save(folder / "f970619t01rdn_img.hdr", CUBE),
        "f970619t01rdn.spc",
        "400 9 1 1 2\n410 9 1 1 3\n420 9 1 1 4\n",
    ),
    "sidecar": lambda folder: beside(
        envi(folder)[0],
        "a.img.aux.xml",
        "<PAMDataset><GeoTransform>5,2,0,9,0,-2</GeoTransform><PAMRasterBand "
        'band="1"><NoDataValue>7</NoDataValue><Metadata><MDI '
        'key="bbl">1</MDI></Metadata></PAMRasterBand></PAMDataset>',
    ),
    "Landsat": landsat,
}


def mutated(data, rng):
    for _ in range(rng.randint(1, 3)):
        words = list(re.finditer(rb"[\w.+-]+", data))
        at = rng.randrange(len(data) + 1)
        start, stop = (
            rng.choice(words).span()
            if words and rng.random() < 0.6
            else (at, at + rng.choice([0, 1, 1, 4, 40]))
        )
        data = (
            data[:start]
            + rng.choice([rng.choice(TOKENS), rng.randbytes(stop - start), data[start:stop] * 50])
            + data[stop:]
        )
    return data


@pytest.fixture
def caps():
    if sys.platform == "win32":
        pytest.skip("needs an alarm")
    import signal

    def wind(computing=MOST_SECONDS, waiting=PATIENCE):
        """A loop is caught by the processor time that it takes, which a busy machine does not add to."""
        signal.setitimer(signal.ITIMER_PROF, computing)
        signal.alarm(waiting)

    alarms = (signal.SIGPROF, signal.SIGALRM)
    before = {alarm: signal.signal(alarm, lambda *_: pytest.fail("a parser hangs")) for alarm in alarms}
    yield wind
    wind(0, 0)
    for alarm, handler in before.items():
        signal.signal(alarm, handler)
    tracemalloc.stop()


@pytest.mark.parametrize("seed", SEEDS)
def test_any_input_gives_a_cube_that_can_be_written_or_a_clear_error(tmp_path, tmp_path_factory, caps, seed):
    (path, target), out = SEEDS[seed](tmp_path), tmp_path_factory.mktemp("out")
    original, read = target.read_bytes(), 0
    for number in range(TRIES + 1):
        target.write_bytes(data := mutated(original, random.Random(number)) if number else original)
        caps()
        try:
            with formats.open_cube(path, ReadOptions()) as source:
                assert source.read(source.cube.whole).shape == source.shape, data
                kind = formats.output_format(
                    name := out / f"b{('.hdr', '.tif', '.h5', '.nc')[number % 4]}", WriteOptions()
                )
                formats.write_cube(kind, kind.files(name), source, WriteOptions())
            read += 1
        except CtvError as error:
            assert number and tmp_path.name in str(error), data
        if number == 4:  # the libraries are loaded by now
            tracemalloc.start()
    assert read and tracemalloc.get_traced_memory()[1] < MOST_BYTES
