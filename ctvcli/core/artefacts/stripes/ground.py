"""The ground's spectra, as they show along the lines, where stripes do not."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.matrices import loaded, second_moments, unfold, white_moments
from ctvcli.core.noise import noise_edge

# A gain is seen against the mean spectrum, and against this many leading components of a pixel's brightness.
_TERMS = 3
# Axes with weights of their own. Ground beyond these is faint, and counts as noise.
_MOST_AXES = 24
# Components that fill in a spectrum's gaps.
_FILLING = 10
# Steps this long show ground that varies too slowly for single pixels.
_LAG = 4


@dataclass(frozen=True)
class Ground:
    """All but `mean` and `noise` is in units of the noise, about the mean."""

    mean: Floats
    noise: Floats
    axes: Floats  # (bands, axes), orthonormal: where the ground has texture
    texture: Floats  # the variance of a step along each, of which 2 is noise
    spread: Floats  # the scene's variance on each; and last, in each direction outside them
    materials: Floats  # (bands, components): the scene's principal components, each one deviation long
    slopes: int = _TERMS  # the components of brightness that a step is regressed on

    @property
    def shapes(self) -> Floats:
        """(terms, bands): a pixel is about the sum of these, times 1 and its `brightness`."""
        return np.vstack([self.mean / self.noise, self.materials[:, : self.slopes].T])

    def brightness(self, white: Values) -> Floats:
        leading = self.materials[:, : self.slopes]
        return white @ (leading / np.sum(leading**2, 0)).astype(np.float32)

    def whitened(self, block: Values) -> tuple[Values, Mask]:
        """Of (along, lines, bands) values, and the pixels that have half their spectrum. The rest are 0."""
        white = np.subtract(block, self.mean, order="C")
        white /= self.noise
        return white, _fill(white, self.materials[:, :_FILLING].astype(np.float32))


def _fill(white: Values, materials: Floats) -> Mask:
    """A gap gets the ground that the pixel's other bands show, and whatever its line adds in that band. So
    it says next to nothing of stripes."""
    if not np.isnan(white.min()):
        return np.ones(white.shape[:2], bool)
    gaps, count = np.isnan(white), materials.shape[1]
    white[gaps] = 0
    lacking = gaps.sum(2)
    valid = lacking <= white.shape[2] / 2
    white[~valid] = 0
    if (partial := valid & (lacking > 0)).any():
        pairs = (materials[:, :, None] * materials[:, None]).reshape(len(materials), -1).astype(float)
        precision = loaded(pairs.sum(0).reshape(count, count)) + np.eye(count)
        inverses = np.linalg.inv(precision - (gaps[partial] @ pairs).reshape(-1, count, count))
        known = ~gaps & valid[..., None]
        lines = np.zeros(white.shape[1:], np.float32)
        for _ in range(2):
            pulls = (white - lines) * known @ materials
            shares = pulls @ np.linalg.inv(precision).astype(np.float32)
            shares[partial] = (inverses @ pulls[partial][..., None])[..., 0]
            ground = shares @ materials.T
            lines = np.sum((white - ground) * known, 0) / np.maximum(known.sum(0), 1).astype(np.float32)
        np.copyto(white, ground + lines, where=gaps & valid[..., None])
    return valid


def learn_ground(blocks: list[Values], mean: Floats, span: Floats, noise: Floats) -> Ground | None:
    """From (along, lines, bands) blocks; None if they hold too little."""
    bands = len(mean)
    scaled = [((block - mean) / span.astype(np.float32)).clip(-5, 5) * 100 for block in blocks]
    if any(np.isnan(block.min()) for block in scaled):
        rough = np.concatenate([np.nan_to_num(unfold(block)[::4]) for block in scaled])
        leading = _components(second_moments(rough, 0) / len(rough))[:, :_FILLING].astype(np.float32)
        for block in scaled:
            block[~_fill(block, leading)] = np.nan
    along, far = (_known([_less_rows(block[lag:] - block[:-lag]) for block in scaled]) for lag in (1, _LAG))
    if min(len(along), len(far)) < 64:
        return None
    stored, noise = noise.astype(np.float32), 100 * noise / span

    def covariance(spectra: Floats) -> Floats:
        return white_moments(np.divide(spectra, noise, dtype=np.float32)) / len(spectra)

    power, axes = (each[..., ::-1] for each in np.linalg.eigh(covariance(far)))
    count = int(np.clip(np.sum(power > 2 * noise_edge(len(far) / 2, bands)), 1, _MOST_AXES))
    axes = axes[:, : bands if bands <= max(_MOST_AXES // 2, count + 1) else count]
    scene = covariance(_known([_less_rows(block.swapaxes(0, 1)) for block in scaled]))
    texture, spread = (np.einsum("bk,bk->k", axes, each @ axes) for each in (covariance(along), scene))
    outside = (scene.trace() - spread.sum()) / max(1, bands - axes.shape[1])
    spread = np.maximum(np.append(spread, outside) - 1, 0) + np.append(np.maximum(texture - 2, 0) / 2, 0)
    # A material may lie in the lines alone, and then has a spectrum partly outside the axes.
    spread += 1e-3 * spread[0] / bands + 1e-3
    return Ground(mean, stored, axes, np.maximum(texture, 2), spread, _components(scene)[:, :_MOST_AXES])


def _components(covariance: Floats) -> Floats:
    variances, vectors = (each[..., ::-1] for each in np.linalg.eigh(covariance))
    count = max(1, int(np.sum(variances > 2)))
    return vectors[:, :count] * np.sqrt(np.maximum(variances[:count] - 1, 0.1))


def _less_rows(block: Values) -> Values:
    """Less the mean of each run along the second axis."""
    known = ~np.isnan(block[..., :1])
    counts = np.maximum(known.sum(1, np.float32, keepdims=True), 1)
    return block - (block if known.all() else np.where(known, block, 0)).sum(1, keepdims=True) / counts


def _known(blocks: list[Values]) -> Floats:
    spectra = np.concatenate([unfold(block) for block in blocks])
    return spectra[~gaps] if (gaps := np.isnan(spectra[:, 0])).any() else spectra
