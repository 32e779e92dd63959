"""The noise's correlation between pixels, which resampling and a colour camera's demosaicing give it."""

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.noise.blocks import Blocks, cosines

# Along each axis the correlation is a mixture of Gaussians, and of that of the mean of two pixels. The widest
# fixes the lowest frequencies, which the ground hides. These are their values at one pixel, as shares of the
# widest's.
_NEAREST, WIDEST, _REACH = np.array([0, 0.26, 0.53, 0.74, 0.9, 1]), 0.95, 7
# In up to three bands, noise and ground are as likely at: this unevenness for each band; these odds of the
# correlation between neighbours; and this share of the picture. Five colour cameras stay under 0.17, 4 and
# 0.08.
_UNEVENNESS, _ODDS, _SIZE = 0.2, 7, 0.16
_UPDATES = 300
# No frequency is taken to hold less than this share of the mean power.
_LEAST_POWER = 0.02
# A correlation under this costs less than 0.1 dB, and faint ground gives as much.
_SLIGHT = 0.1


def noise_share(blocks: Blocks, detail: Floats, picture: float, bands: int) -> float:
    """Of what (blocks, frequencies, n) detail holds above white noise in the calmest blocks: how much is
    noise.

    Noise is as strong in one block as in the next, where ground is not. It reaches only a pixel or two, and
    is a small part of the `picture`'s variance. The weakest of more `bands` holds less ground, so less is
    asked of it; and least of its size, since ground that large would be independent between all those bands.
    """
    squares = np.mean(detail**2, 2)
    power = squares[blocks.calmest].mean(0) + 1e-30
    lower = blocks.radius <= np.median(blocks.radius)
    excess = max(1e-3, float(np.mean(1 - _floor(blocks, power) / power[lower])))
    unevenness = blocks.unevenness(
        np.mean(squares[:, lower] / power[lower], 1), lower.sum() * detail.shape[2]
    )
    covariance, lenience = _autocovariance(blocks, power), max(1, bands / 3) ** 4
    nearest = _nearest(covariance / covariance[0, 0])
    against = (
        (unevenness / excess / (_UNEVENNESS * bands)) ** 12,
        (nearest / (1 - nearest) / (_ODDS * lenience)) ** 12,
        (covariance[0, 0] / picture / (_SIZE * lenience**2)) ** 6,
    )
    return float(1 / (1 + sum(against)))


def autocorrelation(blocks: Blocks, detail: Floats, share: float, widest: float = WIDEST) -> Floats | None:
    """From the power of the calmest blocks, of whose excess over white this `share` is noise."""
    power = np.mean(detail[blocks.calmest] ** 2, (0, 2)) + 1e-30
    lags = _autocovariance(blocks, 1 + share * (power / _floor(blocks, power) - 1), widest)
    lags /= lags[0, 0]
    nearest = _nearest(lags)
    lags.flat[1:] *= nearest**4 / (nearest**4 + _SLIGHT**4)
    return lags if _nearest(lags) > _SLIGHT / 10 else None


def _floor(blocks: Blocks, power: Floats) -> float:
    return float(power[blocks.radius >= np.quantile(blocks.radius, 0.75)].mean())


def _nearest(lags: Floats) -> float:
    return float(np.append(lags[:1, 1:2], lags[1:2, :1]).mean())


def _autocovariance(blocks: Blocks, power: Floats, widest: float = WIDEST) -> Floats:
    """The mixture with the greatest Whittle likelihood, by multiplicative updates."""
    along = np.vstack(
        [(widest * _NEAREST[:, None]) ** np.arange(_REACH + 1) ** 2, np.pad([1, 0.5], (0, _REACH - 1))]
    )
    shapes = np.kron(*(along[:, :size] for size in blocks.shape))
    spectra, amounts = shapes @ _design(blocks).T, np.full(len(shapes), power.mean() / len(shapes))
    for _ in range(_UPDATES):
        fitted = amounts @ spectra
        amounts *= (spectra @ (power / fitted**2)) / (spectra @ (1 / fitted))
    return (amounts @ shapes).reshape(min(blocks.shape[0], _REACH + 1), -1)


def power_of(blocks: Blocks, lags: Floats | None) -> Floats:
    """Of the detail, for noise of unit variance."""
    return (
        np.ones(len(blocks.radius))
        if lags is None
        else np.maximum(_design(blocks) @ lags.ravel(), _LEAST_POWER)
    )


def _design(blocks: Blocks) -> Floats:
    """(frequencies, lags): the power that a correlation of 1 at each lag gives."""

    def along(length: int) -> Floats:
        basis = cosines(length)
        lags = range(min(length, _REACH + 1))
        return np.column_stack(
            [np.vecdot(basis[:, n:], basis[:, : length - n]) * (1 + (n > 0)) for n in lags]
        )

    return np.kron(*map(along, blocks.shape))[blocks.kept.ravel()].astype(float)
