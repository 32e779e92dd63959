"""The few spectral directions that hold the signal, in a cube whose noise has been whitened."""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Mask, Rows
from ctvcli.core.filters import binned
from ctvcli.core.matrices import leading_axes, unfold, white_moments
from ctvcli.core.noise import noise_edge
from ctvcli.core.parallel import Workers, aligned_slabs

# Averaging squares of pixels brings out faint, extended signals such as gas plumes.
_HALVINGS = 3
# Repairs make the noise look up to this much too small, once they have taken more than this share of it.
_MOST_SHORTFALL, _NOTABLE_REPAIRS = 1.1, 0.02
# Each band's noise is known to a few percent, so however many the pixels, a lower variance may be noise.
_LEAST_EDGE = 1.12
# Fewer binned pixels than this show no direction, and fewer directions than this have no bulk.
_LEAST_BLOCKS, _LEAST_BULK = 16, 9
# If every other row has so many pixels for each band, it gives the directions well enough.
_AMPLE = 1000


@dataclass(frozen=True)
class Subspace:
    """spectra @ `analysis` gives eigenimages with unit noise, and eigenimages @ `synthesis` spectra."""

    analysis: Floats
    synthesis: Floats

    @property
    def rank(self) -> int:
        return len(self.synthesis)

    @property
    def directions(self) -> Floats:
        return self.analysis / np.linalg.norm(self.analysis, axis=0)


def find_subspace(white: Rows, valid: Mask, intact: Floats, workers: Workers, area: float = 1) -> Subspace:
    """`white` is centred, and 0 outside the `valid` pixels. `intact` is the share of each band's noise
    that is still there after repairs, and `area` the pixels that share theirs."""
    moments, blocks = _binned_moments(white, valid, workers)
    pixels, bands = blocks[0], white.shape[2]
    covariance = moments[0] / pixels + np.diag(1 - intact)
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(covariance))
    edge = max(noise_edge(pixels / area**0.8, bands), _LEAST_EDGE)
    bulk = values[values < _MOST_SHORTFALL * edge]
    if intact.mean() < 1 - _NOTABLE_REPAIRS and len(bulk) > bands / 2:
        values = values / np.clip(bulk.mean(), 1, _MOST_SHORTFALL)
    rank = max(1, int((values > edge).sum()))
    basis = _with_faint_directions(moments[1:], blocks[1:], vectors[:, :rank], float(intact.mean()))
    # Filled-in values bring no noise of their own, but carry the other bands' noise into the subspace.
    filled = 1 - float(intact.mean())
    explained = 1 - 1 / np.maximum(values @ (vectors.T @ basis) ** 2, 1)
    noise = np.sqrt(1 - filled) / (1 - filled * explained)
    return Subspace((basis / noise).astype(np.float32), (basis * noise).T.astype(np.float32, order="C"))


def _binned_moments(white: Rows, valid: Mask, workers: Workers) -> tuple[Floats, list[int]]:
    """Of single pixels, and of ever larger squares scaled to keep their noise; and the number of each."""
    stride = 2 if valid[::2].sum() > _AMPLE * white.shape[2] else 1

    def bin_slab(rows: slice) -> Floats:
        own = white[rows]
        some = slice(None, None, stride)
        found = [np.append(white_moments(unfold(own[some])), np.count_nonzero(valid[rows][some]))]
        for sums, counts in binned(own, valid[rows], _HALVINGS):
            scaled = unfold(sums / np.sqrt(np.maximum(counts, 1)))
            found.append(np.append(white_moments(scaled), np.count_nonzero(counts)))
        return np.array(found)

    totals, bands = workers.sum(bin_slab, aligned_slabs(white.shape, 2**_HALVINGS)), white.shape[2]
    return totals[:, :-1].reshape(-1, bands, bands), totals[:, -1].astype(int).tolist()


def _with_faint_directions(by_size: Floats, counts: list[int], basis: Floats, intact: float) -> Floats:
    """The orthonormal basis, and further directions that stand above the noise once binned."""
    for moments, blocks in zip(by_size, counts, strict=True):
        left = len(basis) - basis.shape[1]
        if left == 0 or blocks < _LEAST_BLOCKS:
            break
        outside = moments / blocks - basis @ (basis.T @ moments / blocks)
        outside -= outside @ basis @ basis.T
        values = np.linalg.eigvalsh(outside)[-left:]
        # Resampled products have noise that binning does not average down; the bulk shows how much.
        bulk = (
            values[values < noise_edge(blocks, left) * values.mean()].sum() / left
            if left >= _LEAST_BULK
            else 1
        )
        if above := int(np.sum(values > max(noise_edge(blocks, left), _LEAST_EDGE) * max(intact, bulk))):
            basis = np.hstack([basis, leading_axes(outside, above)])
    return basis
