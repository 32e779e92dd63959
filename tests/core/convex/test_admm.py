import numpy as np
import pytest
from support import rms, scene, with_noise

from ctvcli.core.convex import admm, models
from ctvcli.core.parallel import start_workers

TIGHT = admm.Schedule(tolerance=1e-9, growth=1.1, max_iterations=300)


def model_for(cube):
    return models.ctv(models.default_lambda(cube[..., 0].size))


def cost(observed, clean):
    gradients = [(np.roll(clean, -1, axis) - clean).reshape(-1, clean.shape[2]) for axis in range(3)]
    nuclear = sum(np.linalg.svd(gradient.astype(float), compute_uv=False).sum() for gradient in gradients)
    return nuclear + model_for(observed).loss_weight * np.abs(observed - clean).sum()


def test_a_planted_cube_and_its_errors_are_recovered():
    clean = scene(32, 32, 60, materials=3)
    rng = np.random.default_rng(0)
    errors = (rng.random(clean.shape) < 0.1) * rng.choice(np.float32([-1, 1]), clean.shape)
    solution = admm.solve(clean + errors, model_for(clean), TIGHT)
    assert solution.converged
    assert rms(solution.clean - clean) / rms(clean) < 5e-3
    assert np.array_equal(np.rint(solution.sparse), errors)


def test_no_nearby_cube_costs_less_than_the_solution():
    truth = scene(16, 12, 10)
    noisy = with_noise(truth, 0.05, 0.1)
    best = admm.solve(noisy, model_for(noisy), TIGHT).clean
    rng = np.random.default_rng(0)
    for direction in (
        noisy - best,
        truth - best,
        best - best.mean(),
        *(0.1 * rng.standard_normal((5, *best.shape))),
    ):
        for step in (-0.1, 0.1):
            assert cost(noisy, best) < cost(noisy, best + step * direction)


def test_the_default_schedule_comes_near_the_optimum():
    noisy = with_noise(scene(), 0.05, 0.2)
    quick, best = (
        admm.solve(noisy, model_for(noisy), schedule).clean for schedule in (admm.Schedule(), TIGHT)
    )
    assert cost(noisy, quick) < 1.01 * cost(noisy, best)


def test_threads_do_not_change_a_single_value():
    noisy = with_noise(scene(120, 90, 40), 0.05, 0.1)
    results = []
    for threads in (1, 3):
        with start_workers(threads) as workers:
            results.append(admm.solve(noisy, model_for(noisy), admm.Schedule(), workers=workers).clean)
    assert np.array_equal(*results)


def test_the_trace_holds_the_papers_measures():
    noisy = with_noise(scene(), 0.05, 0.1)
    before, after = (
        admm.solve(noisy, model_for(noisy), admm.Schedule(max_iterations=n, trace=True)) for n in (7, 8)
    )
    last = after.history[-1].paper
    assert not after.converged
    assert last["chg_x"] == pytest.approx(np.abs(after.clean - before.clean).max())
    assert last["rel_error_s"] == pytest.approx(
        rms(after.sparse - before.sparse) / rms(before.sparse), rel=1e-3
    )
    assert last["rel_error_m"] == pytest.approx(
        rms(noisy - after.clean - after.sparse) / rms(noisy), rel=1e-3
    )
