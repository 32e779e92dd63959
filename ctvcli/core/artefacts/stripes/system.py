"""The normal equations for a panel's pattern: an array (lines, 1 or 2, bands) of offsets, and then gains.

Offsets are in units of the noise, and gains in units of the noise at a band's usual brightness.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.core.artefacts.stripes.sums import Sums
from ctvcli.core.parallel import SERIAL, Workers

# Conjugate gradients stop when a step lowers the misfit by this share of one line's noise.
_SETTLED, _MOST_STEPS = 1e-3, 150
# Faint ground changes little over this many lines.
_GROUP = 14


@dataclass(frozen=True)
class System:
    sums: Sums
    axes: Floats  # (bands, axes)
    signal: Floats  # (terms, bands): what a gain of 1 multiplies in each band, for each term

    @property
    def kinds(self) -> int:
        """Offsets alone, or gains too."""
        return 1 if self.sums.moments.shape[-1] == 1 else 2

    def reweighted(self, factors: Floats) -> "System":
        """With the steps' weights times these, which are (pairs, axes) or broadcast to that."""
        normal, pulls = self.sums.normal * factors[..., None, None], self.sums.pulls * factors[..., None]
        return replace(self, sums=replace(self.sums, normal=normal, pulls=pulls))

    def scores(self) -> Floats:
        """(halves, lines, kinds, bands): the right-hand side."""
        sums = self.sums
        return np.stack([self._back(*half) for half in zip(sums.lines, sums.pulls, strict=True)])

    def step_scores(self, pairs: Mask) -> Floats:
        """(halves, pairs, kinds x bands): as the scores of one line with one step of twice the weight, whose
        pattern is the step over √2. Unlike a line's own, they hold none of the ground's slow changes."""
        sums, lag = self.sums, self.sums.lag
        rest = (sums.lines[:, lag:] - sums.lines[:, :-lag])[:, pairs] / 2**0.5
        field = rest + (2**0.5 * sums.pulls[:, pairs].mT - rest @ self.axes) @ self.axes.T
        kinds = [field[:, :, 0], np.einsum("hltb,tb->hlb", field, self.signal)]
        return np.concatenate(kinds[: self.kinds], 2)

    def as_patterns(self) -> tuple[Floats, ...]:
        """The offsets, and then the gains, that would look like the ground's axes."""
        return (self.axes, self.axes / np.maximum(np.abs(self.signal[0]), 0.3)[:, None])[: self.kinds]

    def field(self, pattern: Floats) -> Floats:
        """(lines, terms, bands): what a pattern adds to a pixel, for each of its terms."""
        field = pattern[:, 1:] * self.signal if self.kinds == 2 else np.zeros_like(pattern)
        field[:, 0] += pattern[:, 0]
        return field

    def effect(self, pattern: Floats, moments: Floats, normal: Floats) -> tuple[Floats, Floats]:
        """What a pattern adds to the sums `lines` and `pulls`."""
        field = self.field(pattern)
        on_axes = (field.reshape(-1, len(self.axes)) @ self.axes).reshape(*field.shape[:2], -1)
        steps = (on_axes[self.sums.lag :] - on_axes[: -self.sums.lag]).mT
        return moments @ field, np.einsum("paij,paj->pai", normal, steps)

    def plus(self, pattern: Floats) -> "System":
        """As if the data had this pattern too."""
        sums = self.sums
        added = [self.effect(pattern, *half) for half in zip(sums.moments, sums.normal, strict=True)]
        lines, pulls = (np.stack(part) for part in zip(*added, strict=True))
        return replace(self, sums=replace(sums, lines=sums.lines + lines, pulls=sums.pulls + pulls))

    def _back(self, lines: Floats, pulls: Floats) -> Floats:
        flat = lines.reshape(-1, len(self.axes))
        on_axes = -(flat @ self.axes).reshape(*lines.shape[:2], -1)
        on_axes[self.sums.lag :] += pulls.mT
        on_axes[: -self.sums.lag] -= pulls.mT
        field = (flat + on_axes.reshape(len(flat), -1) @ self.axes.T).reshape(lines.shape)
        if self.kinds == 1:
            return field
        return np.stack([field[:, 0], np.einsum("ltb,tb->lb", field, self.signal)], 1)

    def typical(self, moments: Floats, normal: Floats) -> Floats:
        """The matrix of one line that has these `moments`, and `normal` summed over its steps."""
        bands, terms = len(self.axes), len(moments)
        blocks = np.zeros((self.kinds, bands, self.kinds, bands))
        for i, j in np.ndindex(terms, terms):
            part = (self.axes * (normal[:, i, j] - moments[i, j])) @ self.axes.T + moments[i, j] * np.eye(
                bands
            )
            if i == j == 0:
                blocks[0, :, 0] = part
            if self.kinds == 2:
                blocks[1, :, 1] += part * np.outer(self.signal[i], self.signal[j])
                if i == 0:
                    blocks[0, :, 1] += part * self.signal[j]
        if self.kinds == 2:
            blocks[1, :, 0] = blocks[0, :, 1].T
        return blocks.reshape(self.kinds * bands, -1)

    def solve(self, layout: Any, covariance: Floats, typical: Floats, workers: Workers = SERIAL) -> Floats:
        """The likeliest pattern `layout` @ detectors, where each detector is drawn with this covariance.

        What a line shows outside the ground's axes also tells of its stripe on them, by way of the prior. But
        faint ground lies out there too, varying slowly, and would be magnified. So the part on the axes comes
        from a fit that ignores whatever neighbouring lines have in common outside them.
        """
        values, vectors = np.linalg.eigh(covariance)
        kept = values > 1e-7 * values[-1]
        root = vectors[:, kept] * np.sqrt(values[kept])
        # In this basis the prior is white and a typical detector's matrix diagonal, which preconditions it.
        stiffness, vectors = np.linalg.eigh(root.T @ typical @ root)
        root, inverse = root @ vectors, 1 / (1 + np.maximum(stiffness, 0))
        # Single precision is twice as quick, and its rounding far below the pattern's own error.
        single = replace(self, axes=_single(self.axes), signal=_single(self.signal))
        descend = partial(single._descend, layout.astype(np.float32), _single(root), _single(inverse))
        if self.axes.shape[0] == self.axes.shape[1]:
            return descend(_GROUP * self.sums.lag)
        wary, rest = workers.each(descend, (_GROUP * self.sums.lag, layout.shape[0]))
        rest -= wary
        for kind, axes in enumerate(self.as_patterns()):
            basis = np.linalg.qr(axes)[0]
            rest[:, kind] -= rest[:, kind] @ basis @ basis.T
        return wary + rest

    def _descend(self, layout: Any, root: Floats, inverse: Floats, group: int) -> Floats:
        """Conjugate gradients. Outside the axes, each `group` of lines has a level of its own."""
        from scipy.sparse import csr_array

        sums, shape = self.sums, (-1, self.kinds, len(self.axes))
        moments, normal, lines = sums.moments.sum(0), sums.normal.sum(0), layout.shape[0]
        groups = np.arange(lines) * max(1, lines // group) // lines
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        share = moments @ np.linalg.pinv(np.add.reduceat(moments, starts), 1e-9, hermitian=True)[groups]
        share, moments, normal = _single(share), _single(moments), _single(normal)
        members = csr_array((np.ones(lines, np.float32), (groups, np.arange(lines))))

        def spread(unknowns: Floats) -> Floats:
            return (layout @ (unknowns @ root.T)).reshape(shape)

        def collect(values: Floats, pulls: Floats) -> Floats:
            levels = (members @ values.reshape(lines, -1)).reshape(-1, *values.shape[1:])
            scores = self._back(values - share @ levels[groups], pulls)
            return layout.T @ scores.reshape(lines, -1) @ root

        gap = collect(_single(sums.lines.sum(0)), _single(sums.pulls.sum(0)))
        unknowns, direction = np.zeros_like(gap), gap * inverse
        size = np.vdot(gap, direction)
        for _ in range(_MOST_STEPS):
            response = direction + collect(*self.effect(spread(direction), moments, normal))
            if (curvature := float(np.vdot(direction, response))) <= 1e-12 * size:  # only by rounding
                break
            step = float(size) / curvature
            unknowns += step * direction
            if step * size <= _SETTLED * len(gap):
                break
            gap -= step * response
            before, size = size, np.vdot(gap, gap * inverse)
            direction = gap * inverse + size / before * direction
        return spread(unknowns).astype(float)


def _single(values: Floats) -> Floats:
    return np.ascontiguousarray(values, np.float32)
