"""The one model of a scene and its noise, which every stage reads. `docs/method.md` has its equations."""

from dataclasses import dataclass, replace

import numpy as np

from ctvcli.arrays import Statuses, Values
from ctvcli.core.impulses import ImpulseModel, Repaired, repair
from ctvcli.core.matrices import unfold
from ctvcli.core.noise import Noise, NoisySample, VarianceLaw, estimate_law, estimate_noise
from ctvcli.core.parallel import Progress, Workers, no_progress, slabs
from ctvcli.core.status import Status

# With fewer pixels than this, no statistic tells noise from signal.
LEAST_PIXELS = 24
# So many rounds fill gaps well enough to measure the noise between them.
_ROUGH_ROUNDS = 2
# With fewer gaps than this, there are enough blocks that have none.
_FEW_GAPS = 0.002


@dataclass(frozen=True)
class SceneModel:
    """In scaled units. `impulses` and `noise` are of the values that `law` has stabilised."""

    law: VarianceLaw
    impulses: ImpulseModel | None  # with the mean and the covariance that predict a value
    noise: Noise


def fit_model(
    cube: Values, status: Statuses, workers: Workers, progress: Progress = no_progress, *, robust: bool = True
) -> tuple[SceneModel, Repaired]:
    """Also returns the sample, stabilised and mended. Unless it is `robust`, gross errors count as noise."""
    mended = repair(cube, status, None, workers, progress) if robust else Repaired.untouched(cube, status)
    sample = NoisySample(mended.cube, mended.valid, mended.replaced, workers)
    if (law := estimate_law(sample)).grows:
        del sample
        stabilise(cube, law, workers)
        if robust:
            stabilise(mended.cube, law, workers)
            mended = repair(cube, status, None, workers, start=mended)
        sample = NoisySample(mended.cube, mended.valid, mended.replaced, workers)
    return SceneModel(law, mended.model, estimate_noise(sample)), mended


def roughly_filled(cube: Values, status: Statuses, workers: Workers) -> NoisySample:
    """Enough to measure the noise with gross errors counted in, for whatever has no other way to allow for
    them. The gaps hold their neighbours' values, and if they are many, are predicted from the other bands."""
    whole, gaps = Repaired.untouched(cube, status), status >= Status.LOST
    if (share := gaps[whole.valid].mean()) > _FEW_GAPS:
        whole = repair(cube, status, None, workers, rounds=_ROUGH_ROUNDS)
    elif share:
        whole = replace(whole, replaced=gaps.astype(np.float32))
    return NoisySample(whole.cube, whole.valid, whole.replaced, workers)


def total_noise(cube: Values, status: Statuses, workers: Workers) -> Noise:
    return estimate_noise(roughly_filled(cube, status, workers))


def stabilise(cube: Values, law: VarianceLaw, workers: Workers) -> None:
    if law.grows:
        spectra = unfold(cube)
        workers.each(lambda rows: law.stabilise(spectra[rows]), slabs(spectra.shape))


def mend(cube: Values, status: Statuses, model: SceneModel, workers: Workers, progress: Progress) -> Repaired:
    """A tile, stabilised and mended under the scene's model."""
    stabilise(cube, model.law, workers)
    if model.impulses is None:
        return Repaired.untouched(cube, status)
    return repair(cube, status, model.impulses, workers, progress)
