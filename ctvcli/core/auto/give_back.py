"""Returns to the result whatever was removed and is not noise: rare spectra, small targets, faint plumes.

`removed` is in units of the noise; to give something back is to take it out of `removed`.
"""

import numpy as np

from ctvcli.arrays import Floats, Mask, Values
from ctvcli.core.artefacts import forms_patches
from ctvcli.core.auto.subspace import Subspace
from ctvcli.core.filters import blur, halved
from ctvcli.core.matrices import second_moments, unfold
from ctvcli.core.parallel import Workers, slabs
from ctvcli.core.robust import robust_deviation, spread_sample

# Noise alone passes this many standard deviations in about one value of two million.
_SIGNIFICANT = 5.0
# A pixel's energy is chi-squared, with a longer tail, but there are far fewer pixels than values.
_RARE_ENERGY = 4.0
# Giving back a local mean of noise costs almost nothing, so less evidence is asked.
_EXTENDED = 2.5
# Robust deviations beyond which noise puts under one value in a thousand.
_LARGE = 3.5
# A band is searched for shapes if this share of a sample of its values is large: six times what noise gives.
_MANY_LARGE, _SAMPLE = 0.003, 2000
# Where a local mean is sure, so is its faint surround: this share of sure neighbours is enough.
_SURE_SHARE = 0.25


def extended_signals(noisy: Values, denoised: Values, valid: Mask) -> None:
    """Add to the `denoised` eigenimages any local mean of their loss that is too large to be noise.

    A faint signal in a small part of the scene is rare among the patches, so their filter weakens it.
    """
    rank = noisy.shape[2]
    chance = rank * (1 - 2 / 9 / rank + _EXTENDED * (2 / 9 / rank) ** 0.5) ** 3
    for radius in (4, 2):
        lost = blur((noisy - denoised) * valid[..., None], radius)
        # Two box filters of width w average about (1.5 w)² pixels.
        energy = np.vecdot(lost, lost) * (1.5 * (2 * radius + 1)) ** 2
        sure = blur((energy / chance - 1).clip(0, 1)[..., None], radius)
        denoised += lost * np.minimum(sure / _SURE_SHARE, 1)


def remainder(white: Values, images: Values, subspace: Subspace, workers: Workers) -> Values:
    """Turn the whitened cube into what the denoised eigenimages do not explain, in place.

    A faint component's spectrum is known better from its denoised image than it was from the noisy cube,
    so the spectra are fitted again, outside the subspace.
    """
    flat, spectra = unfold(images), unfold(white)
    energies, rotation = np.linalg.eigh(second_moments(flat, 0, workers))
    present = energies > max(1, 1e-10 * energies[-1])
    sphering = (rotation[:, present] / np.sqrt(energies[present])).astype(np.float32)
    cuts = slabs(spectra.shape)

    def subtract_and_correlate(rows: slice) -> Floats:
        spectra[rows] -= np.dot(flat[rows], subspace.synthesis)
        return (flat[rows] @ sphering).T @ spectra[rows]

    refinement = workers.sum(subtract_and_correlate, cuts)
    refinement = sphering @ (refinement - refinement @ subspace.analysis @ subspace.synthesis)
    workers.each(
        lambda rows: np.subtract(spectra[rows], np.dot(flat[rows], refinement), out=spectra[rows]), cuts
    )
    return white


def rare_pixels(removed: Floats, valid: Mask) -> Mask:
    """Give back the share of a pixel's energy that noise does not explain; return where that was done."""
    energy = np.vecdot(removed, removed)
    # The cube root of chi-squared is nearly normal; its centre and width are taken from the scene itself.
    low, middle, high = np.quantile(np.cbrt(energy[valid]), (0.16, 0.5, 0.84))
    width = max((high - low) / 2, middle * (2 / 9 / removed.shape[2]) ** 0.5)
    rare = energy > max((middle + _RARE_ENERGY * width) ** 3, removed.shape[2])
    removed[rare] *= (max(middle**3, 1e-9) / energy[rare])[:, None]
    return rare


def local_features(removed: Floats, valid: Mask, workers: Workers) -> None:
    """Give back single values, and means over squares of 2, 4 and 8 pixels, that stand out in their band."""
    workers.each(
        lambda rows: np.copyto(removed[rows], 0, where=np.abs(removed[rows]) > _SIGNIFICANT),
        slabs(removed.shape),
    )
    sums, counts = removed, valid[..., None].astype(np.float32)
    for size in (2, 4, 8):
        sums, counts = halved(sums), halved(counts)
        squares = np.square(sums) / np.maximum(counts, 1)
        # Noise that is correlated between pixels averages down more slowly.
        variance = np.maximum(squares.sum((0, 1)) / np.count_nonzero(counts), 1)
        found = np.unravel_index(np.flatnonzero(squares > _SIGNIFICANT**2 * variance), sums.shape)
        means = sums[found] / counts[found[0], found[1], 0]
        for down, across in np.ndindex(size, size):
            part, ground = removed[down::size, across::size], valid[down::size, across::size]
            inside = (found[0] < part.shape[0]) & (found[1] < part.shape[1])
            row, column, band = (index[inside] for index in found)
            part[row, column, band] -= means[inside] * ground[row, column]
        sums[found] = 0


def scene_bound(removed: Floats, valid: Mask) -> None:
    """Give back a band's large values if they follow shapes on the ground, even a single band's roads."""
    sample = unfold(removed)[spread_sample(np.flatnonzero(valid), _SAMPLE)]
    limit = _LARGE * robust_deviation(sample)
    for band in np.flatnonzero(np.mean(np.abs(sample) > limit, axis=0) > _MANY_LARGE):
        large = np.abs(removed[..., band]) > limit[band]
        if forms_patches(large[:-1, :, None], large[1:, :, None])[0]:
            removed[..., band][large] = 0
