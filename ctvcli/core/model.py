"""The one model of a scene and its noise, which every stage reads. `docs/method.md` has its equations."""

from dataclasses import dataclass

from ctvcli.arrays import Statuses, Values
from ctvcli.core.impulses import ImpulseModel, Repaired, repair
from ctvcli.core.matrices import unfold
from ctvcli.core.noise import Noise, VarianceLaw, estimate_law, estimate_noise
from ctvcli.core.parallel import Progress, Workers, no_progress, slabs
from ctvcli.core.status import Status

# With fewer pixels than this, no statistic tells noise from signal.
LEAST_PIXELS = 24
# So many rounds fill gaps well enough to measure the noise between them.
_ROUGH_ROUNDS = 2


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
    law = estimate_law(mended.cube, mended.valid, mended.replaced, workers)
    if law.grows:
        stabilise(cube, law, workers)
        if robust:
            stabilise(mended.cube, law, workers)
            mended = repair(cube, status, None, workers, start=mended)
    noise = estimate_noise(mended.cube, mended.valid, mended.replaced, workers)
    return SceneModel(law, mended.model, noise), mended


def total_noise(cube: Values, status: Statuses, workers: Workers) -> Noise:
    """With gross errors counted as noise, for whatever has no other way to allow for them."""
    whole = Repaired.untouched(cube, status)
    if (
        status[whole.valid] >= Status.LOST
    ).any():  # such values must be filled in before bands can be compared
        whole = repair(cube, status, None, workers, rounds=_ROUGH_ROUNDS)
    return estimate_noise(whole.cube, whole.valid, whole.replaced, workers)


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
