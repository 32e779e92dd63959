"""The principal components of a result in units of its input's noise: the minimum noise fraction transform of
Green, Berman, Switzer and Craig (1988), for noise that is independent between bands."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Flags, Floats, Values
from ctvcli.core.matrices import second_moments, unfold
from ctvcli.core.status import LIMIT, PASSED

# A component is given if its variance is this share of the noise's: if its signal-to-noise ratio is over -6
# dB.
_WEAKEST = 0.25
# Rounds in which a spectrum's gaps are filled from its components. Each cuts their error by about the gaps'
# share.
_FILLINGS = 12
# The weight of a spectrum with gaps in the covariance.
_GAPPY = 1e-4


@dataclass(frozen=True)
class Transform:
    """components = ((spectrum - mean) / noise) @ loadings. A band that was not cleaned has loadings of 0."""

    mean: Floats
    noise: Floats
    loadings: Floats  # (bands, components)
    snr_db: Floats  # of each component

    @classmethod
    def fit(cls, strips: Iterable[tuple[Values, Flags]], noise: Floats) -> "Transform":
        """From a result and its flags. Spectra with gaps pair the bands that they have, and count only where
        there are next to no whole ones: such a covariance has false directions."""
        used = noise > 0
        noise, origin = np.where(used, noise, 1), None
        products, sums, counts = np.zeros((3, used.sum(), used.sum()))
        for strip in strips:
            spectra = _cleaned(*strip)[:, used]
            known = ~np.isnan(spectra)
            if not (some := known.any(1)).any():
                continue
            spectra, known = spectra[some], known[some]
            if origin is None:  # so that a high mean costs no precision
                origin = np.nansum(spectra, 0, float) / np.maximum(known.sum(0), 1)
            white = np.where(known, (spectra - origin) / noise[used], 0)
            whole = known.all(1)
            for total, of_whole, of_rest in (
                (products, second_moments(white[whole], 0), second_moments(white[~whole], 0)),
                (sums, white[whole].sum(0)[:, None], white[~whole].T @ known[~whole]),
                (counts, whole.sum(), second_moments(known[~whole], 0)),
            ):
                total += of_whole + _GAPPY * of_rest
        means = sums / np.maximum(counts, _GAPPY)
        variances, axes = np.linalg.eigh(products / np.maximum(counts, _GAPPY) - means * means.T)
        count = max(1, int(np.sum(variances > _WEAKEST)))
        mean, loadings = np.zeros(len(noise)), np.zeros((len(noise), count))
        mean[used], loadings[used] = (
            np.diag(means) * noise[used] + (0 if origin is None else origin),
            axes[:, : -count - 1 : -1],
        )
        loadings *= np.sign(loadings[np.abs(loadings).argmax(0), np.arange(count)])
        return cls(mean, noise, loadings, 10 * np.log10(np.maximum(variances[: -count - 1 : -1], 1e-30)))

    def of(self, values: Values, flags: Flags) -> Values:
        """NaN where a pixel lacks over half of its bands."""
        used = self.loadings.any(1)
        loadings = self.loadings[used].astype(np.float32)
        white = ((_cleaned(values, flags)[:, used] - self.mean[used]) / self.noise[used]).astype(np.float32)
        gaps = np.isnan(white)
        white[gaps], lacking = 0, gaps.mean(1)
        components = white @ loadings
        some = np.flatnonzero((lacking > 0) & (lacking <= 0.5))
        for _ in range(_FILLINGS if some.size else 0):
            components[some] = np.where(gaps[some], components[some] @ loadings.T, white[some]) @ loadings
        components[lacking > 0.5] = np.nan
        return components.reshape(*values.shape[:2], -1)


def _cleaned(values: Values, flags: Flags) -> Floats:
    """The spectra, with NaN for what passed through. A value at a limit is near enough to the truth to
    stay."""
    return unfold(np.where(flags & (PASSED | LIMIT) == PASSED, np.nan, values))
