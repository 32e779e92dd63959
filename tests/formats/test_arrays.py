"""Bare arrays, and the names of their axes."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import netcdf_file
from support import by_gdal, load, refusal

CUBE = np.random.default_rng(0).integers(1, 9000, (5, 7, 3)).astype(np.int16)


@pytest.mark.parametrize(
    "stored", [CUBE, np.asfortranarray(CUBE), CUBE.astype(">f8"), CUBE[None], CUBE[..., 0]]
)
def test_a_numpy_file_is_read(tmp_path, stored):
    np.save(tmp_path / "a.npy", stored)
    assert_array_equal(load(tmp_path / "a.npy")[0], np.atleast_3d(stored.squeeze()))


def test_a_numpy_file_takes_axes_and_is_never_unpickled(tmp_path):
    np.save(path := tmp_path / "a.npy", CUBE.T)
    assert_array_equal(load(path, axes="bxy")[0], CUBE)
    path.write_bytes(path.read_bytes()[:-1])
    assert "cut short" in refusal("info", path)
    np.save(path, CUBE.astype(object))
    assert "plain numbers" in refusal("info", path)


@pytest.mark.parametrize(("names", "order"), [("yxw", (0, 1, 2)), ("wyx", (2, 0, 1))])
def test_hyperspys_axes_give_the_order_and_the_wavelengths(tmp_path, names, order):
    with h5py.File(tmp_path / "a.hspy", "w") as file:
        file["Experiments/a/data"] = CUBE.transpose(order)
        for axis, name in enumerate(names):
            about = {"name": name, "navigate": (name == "w") == (names[0] == "w"), "units": "nm"}
            file.create_group(f"Experiments/a/axis-{axis}").attrs.update(about, offset=400.0, scale=2.5)
    values, source = load(tmp_path / "a.hspy")
    assert_array_equal(values, CUBE)
    assert (source.cube.wavelengths, source.notes) == ((400, 402.5, 405), ())


@pytest.mark.parametrize(
    ("names", "noted"), [(("sample", "point", "wavelength"), True), (("y", "x", "k"), False)]
)
@pytest.mark.parametrize("version", [3, 4])
def test_names_that_leave_doubt_get_a_note(tmp_path, names, noted, version):
    if version == 3:
        with netcdf_file(tmp_path / "a.nc", "w") as file:
            for name, size in zip(names, CUBE.shape, strict=True):
                file.createDimension(name, size)
            file.createVariable("a", "h", names)[:] = CUBE
    else:
        with h5py.File(tmp_path / "a.nc", "w") as file:
            file.create_dataset("a", data=CUBE).attrs["dims"] = " ".join(names)
    notes = " ".join(load(tmp_path / "a.nc")[1].notes)
    assert (
        ("taken as columns,rows,bands" in notes and "--axes rows,columns,bands" in notes)
        if noted
        else not notes
    )


def test_wavelengths_may_stand_on_each_band_in_the_envi_domain(tmp_path):
    def tag(file):
        for band in file.indexes:
            file.update_tags(band, ns="ENVI", wavelength=0.4 + band / 10, wavelength_units="Micrometers")

    assert load(by_gdal(tmp_path / "a.tif", CUBE, tag))[1].cube.wavelengths == (500, 600, 700)
