import numpy as np
import pytest
from support import rms, scene, with_noise

import ctvcli
from ctvcli.core.convex import admm, models
from ctvcli.core.convex.shrinkage import clip_tensor
from ctvcli.core.parallel import SERIAL
from ctvcli.core.simulate import phase


def nuclear(cube):
    return np.linalg.svd(cube.reshape(-1, cube.shape[2]), compute_uv=False).sum()


def tensor_nuclear(cube):
    return np.linalg.svd(np.fft.fft(cube).transpose(2, 0, 1), compute_uv=False).sum() / cube.shape[2]


def variation(norm, cube):
    return sum(norm(np.roll(cube, -1, axis) - cube) for axis in range(3))


@pytest.mark.parametrize(
    ("model", "cost"),
    [
        (models.pcp(0.07), lambda x, s: nuclear(x) + 0.07 * np.abs(s).sum()),
        (models.ctv_l2(0.3), lambda x, s: 0.3 * variation(nuclear, x) + (s**2).sum() / 2),
        (models.tctv(0.08), lambda x, s: variation(tensor_nuclear, x) + 0.24 * np.abs(s).sum()),
        (
            models.ctv(0.07, 10),
            lambda x, s: variation(nuclear, x) + 9 * nuclear(np.roll(x, -1, 2) - x) + 0.21 * np.abs(s).sum(),
        ),
    ],
    ids=["pcp", "ctv-l2", "tctv", "ctv for video"],
)
def test_each_model_minimises_its_own_cost(model, cost):
    truth = scene(16, 12, 10)
    noisy = with_noise(truth, 0.05, 0.1)
    best = admm.solve(noisy, model, admm.Schedule(1e-9, 400, growth=1.05)).clean.astype(float)
    for direction in (noisy - best, truth - best, best - best.mean()):
        for other in (best + 0.05 * direction, best - 0.05 * direction):
            assert cost(best, noisy - best) < cost(other, noisy - other)
    quick = admm.solve(noisy, model, admm.Schedule()).clean
    assert cost(quick, noisy - quick) < 1.05 * cost(best, noisy - best)


@pytest.mark.parametrize("shape", [(6, 4, 5), (3, 7, 4)])
def test_tensor_shrinkage_equals_that_of_real_svds(shape):
    cube = np.random.default_rng(0).standard_normal(shape, np.float32)
    left, values, right = np.linalg.svd(np.fft.fft(cube).transpose(2, 0, 1), full_matrices=False)
    expected = np.fft.ifft(((left * np.minimum(values, 3)[:, None]) @ right).transpose(1, 2, 0)).real
    clip_tensor(cube, 3, SERIAL)
    assert cube == pytest.approx(expected, abs=1e-4)


def test_the_methods_rank_as_the_paper_says():
    clean = ctvcli.simulate_cube((40, 40, 60), rank=6, sparsity=0).low_rank

    def error(method, **noise):
        return rms(ctvcli.denoise(with_noise(clean, **noise), method=method) - clean)

    assert error("ctv-l2", sigma=0.1) < error("ctv", sigma=0.1) < error("pcp", sigma=0.1)
    assert error("ctv", sigma=0.05, impulses=0.2) < error("pcp", sigma=0.05, impulses=0.2)


def test_mnf_keeps_the_planted_rank():
    clean = scene()
    result = ctvcli.denoise(with_noise(clean, 0.02), method="mnf").reshape(-1, 32)
    assert np.linalg.matrix_rank(result - result.mean(0), tol=0.01) == 4


def test_a_planted_cube_has_its_rank_its_errors_and_its_scale():
    planted = ctvcli.simulate_cube(rank=7, sparsity=0.1, seed=3)
    assert np.linalg.matrix_rank(planted.low_rank.reshape(400, 200), tol=1e-3) == 7
    assert np.unique(planted.sparse).tolist() == [-1, 0, 1]
    assert np.count_nonzero(planted.sparse) == 8000
    assert np.ptp(planted.low_rank, axis=(0, 1)) == pytest.approx(np.ones(200))
    assert np.array_equal(planted.observed, ctvcli.simulate_cube(rank=7, sparsity=0.1, seed=3).observed)
    assert not np.array_equal(planted.observed, ctvcli.simulate_cube(rank=7, sparsity=0.1, seed=4).observed)


def test_each_kind_of_noise_has_its_stated_size():
    clean = 100 + 1000 * scene(80, 100, 30)

    def added(**recipe):
        return (ctvcli.simulate_noise(clean, **recipe) - clean) / 1000

    assert rms(added(gaussian=0.1)) == pytest.approx(0.1, rel=0.01)
    levels = added(gaussian=0.02, gaussian_max=0.2).std((0, 1))
    assert 0.019 < levels.min() < 0.06 < 0.16 < levels.max() < 0.21
    assert np.mean(np.abs(added(sparse=0.2)) > 1e-5) == pytest.approx(0.2, abs=0.01)
    assert rms(added(poisson=50)) == pytest.approx(np.sqrt((clean.mean() - 100) / 1000 / 50), rel=0.02)
    stripes = added(stripes=0.2)
    assert (np.ptp(stripes, axis=0).max(), np.mean(np.abs(stripes) > 1e-5)) == pytest.approx(
        (0, 0.2), abs=0.02
    )
    assert np.mean((ctvcli.simulate_noise(clean, dead_lines=0.1) == 100).all(0)) == pytest.approx(
        0.1, abs=0.02
    )
    assert np.isnan(added(missing=0.3)).mean() == pytest.approx(0.3, abs=0.01)


def test_incoherence_runs_from_flat_to_spiked():
    spike = np.zeros((4, 5, 6))
    spike[0, 0, 0] = 1
    assert phase.incoherence(np.ones((4, 5, 6)), [None]) == pytest.approx(1)
    assert phase.incoherence(spike, [None]) == pytest.approx(120)


def test_ctv_recovers_where_pcp_does_not():
    cells = ctvcli.simulate_phase([10], [0.05, 0.45], trials=1)
    assert [(cell.method, cell.recovered) for cell in cells] == [
        ("ctv", 1),
        ("ctv", 1),
        ("pcp", 1),
        ("pcp", 0),
    ]


def test_the_better_of_two_lambdas_recovers_a_high_rank_and_is_never_worse():
    usual, best = (
        ctvcli.simulate_phase([10, 80], [0.15], trials=1, best_lambda=choose) for choose in (False, True)
    )
    assert all(chosen.error <= first.error for first, chosen in zip(usual, best, strict=True))
    assert [(cells[1].method, cells[1].recovered) for cells in (usual, best)] == [("ctv", 0), ("ctv", 1)]
