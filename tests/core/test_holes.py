import numpy as np
import pytest
from rasterio.fill import fillnodata
from scipy import ndimage
from support import SAMPLE, load, rms

from ctvcli import denoise, denoise_in_detail
from ctvcli.core.holes import fill_holes
from ctvcli.core.parallel import SERIAL

PINES = load(SAMPLE)[0][..., 10:90:10].astype("f4")
ROWS, COLUMNS = np.indices(PINES.shape[:2])
WEDGES = (ROWS + 0.2 * COLUMNS) % 24 < 2 + COLUMNS / 12


def test_filled_values_solve_the_stated_equation():
    cube = np.ascontiguousarray(PINES[..., :2] / PINES.std())
    assert fill_holes(cube, WEDGES, 1e-10, 500, SERIAL)
    for band in cube.transpose(2, 0, 1):
        once = -ndimage.laplace(band.astype(float), mode="nearest")
        assert np.abs(once - ndimage.laplace(once, mode="nearest"))[WEDGES].max() < 1e-3


def test_wide_gaps_are_filled_as_well_as_gdal_fills_them():
    peer = np.dstack(
        [fillnodata(band * ~WEDGES, (~WEDGES).astype("u1")) for band in PINES.transpose(2, 0, 1)]
    )
    result = denoise(np.where(WEDGES[..., None], np.nan, PINES), inpaint=True)
    assert rms((result - PINES)[WEDGES]) < rms((peer - PINES)[WEDGES])


@pytest.mark.parametrize(("options", "stops"), [({"max_iter": 1}, True), ({"max_iter": 1, "tol": 10}, False)])
def test_stopping_short_is_told(options, stops):
    done = denoise_in_detail(np.where(WEDGES[..., None], np.nan, PINES), inpaint=True, **options)
    assert any("--max-iter" in reason for reason in done.reasons) == stops
