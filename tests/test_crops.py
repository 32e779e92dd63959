"""Random pieces of the sample, with odd shapes, types, markers and masks."""

import numpy as np
import pytest
from support import SAMPLE, load

from ctvcli import denoise_in_detail

PINES = load(SAMPLE)[0]


def piece(rng):
    sizes = np.exp(rng.uniform(0, np.log((48, 48, 64)))).astype(int) + np.array((5, 0, 0))
    starts = rng.integers(PINES.shape - sizes + 1)
    cube = PINES[tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))]
    cube = cube.swapaxes(0, 1) if rng.random() < 0.5 else cube
    dtype, gain = [("u1", 0.025), ("i2", 1), ("u2", 4), ("f4", 1e-4), ("f8", 1e6)][rng.integers(5)]
    return (cube.astype(float) * gain).astype(dtype)


@pytest.mark.parametrize("seed", range(40))
def test_a_piece_comes_back_finite_and_in_range(seed):
    rng = np.random.default_rng(seed)
    cube, options = piece(rng), {}
    good = np.ones(cube.shape, bool)
    if rng.random() < 0.4:
        options["nodata"] = marker = 0 if cube.dtype.kind == "u" else -9999
        cube[rng.random(cube.shape[: rng.integers(1, 4)]) < rng.uniform(0, 0.4)] = marker
        good &= cube != marker
    if rng.random() < 0.4:
        options["exclude"] = np.add(*np.indices(cube.shape[:2])) < rng.uniform(0, 0.7) * sum(cube.shape[:2])
        good &= ~options["exclude"][..., None]
    result = denoise_in_detail(cube, flags=True, uncertainty=True, **options).values
    assert np.isfinite(result).all()
    np.testing.assert_array_equal(result[~good], cube.astype("f4")[~good])
    for band in np.flatnonzero(good.any((0, 1))):
        before, after = (each[..., band][good[..., band]].astype(float) for each in (cube, result))
        slack = 0.25 * np.ptp(before) + 1e-6 * before.max()
        assert before.min() - slack <= after.min() <= after.max() <= before.max() + slack
