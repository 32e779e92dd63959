"""What the denoised eigenimages do not explain of the whitened cube."""

import numpy as np

from ctvcli.arrays import Floats, Rows, Values
from ctvcli.core.auto.subspace import Subspace
from ctvcli.core.matrices import second_moments, unfold
from ctvcli.core.parallel import Workers, slabs


class Remainder:
    """Gives its rows. A faint component's spectrum is known better from its denoised image than it was from
    the noisy cube, so the spectra are fitted again, outside the subspace."""

    def __init__(self, white: Rows, images: Values, subspace: Subspace, workers: Workers) -> None:
        self._white, self._images, self.shape = white, images, white.shape
        energies, rotation = np.linalg.eigh(second_moments(unfold(images), 0, workers))
        present = energies > max(1, 1e-10 * energies[-1])
        sphering = (rotation[:, present] / np.sqrt(energies[present])).astype(np.float32)

        def correlate(rows: slice) -> Floats:
            return np.dot((unfold(images[rows]) @ sphering).T, unfold(white[rows])).astype(float)

        fitted = sphering @ workers.sum(correlate, slabs(white.shape))
        inside = np.linalg.qr(subspace.analysis.astype(float))[0]
        self.spectra = (subspace.synthesis + fitted - fitted @ inside @ inside.T).astype(np.float32)

    def __getitem__(self, rows: slice) -> Values:
        explained = np.dot(unfold(self._images[rows]), self.spectra).reshape(-1, *self.shape[1:])
        return np.subtract(self._white[rows], explained, out=explained)
