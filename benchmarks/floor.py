"""The time that this machine's matrix products and memory allow for the solver's iterations."""

import time

import numpy as np

from ctvcli.core.convex import admm, models, state
from ctvcli.core.convex.shrinkage import Shrinkage
from ctvcli.core.parallel import spans, start_workers

# Cubes read or written in one iteration, if each of its five steps touched each buffer only once:
# differences 7, shrinkage 6, sparse part 8, linear step 2, multipliers 8.
CUBES_MOVED = 31


def _fastest(work, repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def floor(cube: np.ndarray) -> tuple[int, float, float, float]:
    """Iterations, and seconds for: the solver itself, its products at peak rate, and its memory traffic."""
    pixels, bands = cube[..., 0].size, cube.shape[2]
    model, flops, original = models.ctv(pixels**-0.5), [], Shrinkage.from_gram

    def counted(gram: np.ndarray, threshold: float, slack: float) -> Shrinkage:
        shrinkage = original(gram, threshold, slack)
        gram_flops = pixels / state.sampling_step(cube.shape) * bands**2
        flops.append(gram_flops + 2 * pixels * sum(factor.size for factor in shrinkage.factors))
        return shrinkage

    with start_workers(None) as workers:
        Shrinkage.from_gram = counted
        iterations = len(admm.solve(cube, model, admm.Schedule(), workers=workers).history)
        Shrinkage.from_gram = original
        solver = _fastest(lambda: admm.solve(cube, model, admm.Schedule(), workers=workers), 3)
        square, threads = np.ones((1024, 1024), np.float32), workers.threads
        rate = (
            threads * 2 * 1024**3 / _fastest(lambda: workers.each(lambda _: square @ square, range(threads)))
        )
        # As many buffers as the solver has, so that they fit the caches no better.
        buffers = np.ones((2, 4 * cube.size), np.float32)
        shares = spans(buffers.shape[1], -(-buffers.shape[1] // threads))
        copy = _fastest(
            lambda: workers.each(lambda part: np.negative(buffers[0, part], out=buffers[1, part]), shares)
        )
    return (
        iterations,
        solver,
        sum(flops) / rate,
        iterations * CUBES_MOVED * cube.nbytes * copy / buffers.nbytes,
    )
