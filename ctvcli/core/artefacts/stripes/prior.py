"""How a detector's errors are shared among the bands, learnt from the scene by maximum likelihood.

The covariance is a sum of simple shapes, each with a variance of its own: one band, a bump over neighbouring
bands, or all bands alike, as an offset or as a gain. Lines on the ground are the rival explanation, so a
pattern that has the ground's spectra is not taken for the instrument's.
"""

from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats

# The variances have all but stopped moving by then.
_ROUNDS = 10
# Neighbouring shapes are pooled until this many detectors stand behind each variance.
_POOLED = 120
# A shape that explains less than this share of a standard error is dropped, which speeds the rest.
_NEGLIGIBLE = 0.02
# Standard deviations of the bumps, in bands.
_WIDTHS = (1.5, 3, 6, 12, 24)
# The share of a ground line's energy that lies outside the ground's axes, as its material may be rare.
_LEAK = 0.01


@dataclass(frozen=True)
class Shapes:
    vectors: Floats  # (kinds x bands, shapes)
    families: tuple[slice, ...]
    alike: Floats  # (kinds x bands, shapes): those that all bands share
    axes: Floats  # (kinds x bands, axes): the ground's
    leak: Floats  # (kinds x bands, shapes): smooth spectra outside them, of energy 1 in all

    def ground(self, variances: Floats) -> Floats:
        """A root of the covariance of ground lines that have these variances on the axes."""
        return np.hstack([self.axes * np.sqrt(variances), self.leak * np.sqrt(_LEAK * variances.sum())])


@dataclass(frozen=True)
class Prior:
    covariance: Floats
    ground: float  # how many times the rival's covariance is there too
    rivals: Floats  # the variance along each of the rival spectra
    evidence: float  # the log-likelihood, against the rival alone
    unsteady: float  # what the halves disagree on, as a share of what they show together


def _bumps(bands: int, width: float) -> Floats:
    apart = (
        np.subtract.outer(np.arange(bands), np.linspace(0, bands - 1, int(bands / width / 1.5) + 2)) / width
    )
    return np.where(np.abs(apart) < 5, np.exp(-0.5 * np.minimum(apart**2, 25)), 0)


def shapes_for(units: list[list[Floats]], axes: Floats) -> Shapes:
    """`units` has, for offsets and perhaps for gains, the ways in which all bands may be alike."""
    bands, parts, alike = len(axes), [], []

    def placed(vectors: Floats, kind: int) -> Floats:
        return np.pad(vectors, ((kind * bands, (len(units) - 1 - kind) * bands), (0, 0)))

    for kind, ways in enumerate(units):
        scaled = [unit[:, None] / np.sqrt(np.mean(unit**2)) for unit in ways]
        alike += [placed(unit, kind) for unit in scaled]
        local = [np.eye(bands), *(_bumps(bands, width) for width in _WIDTHS if width < bands / 4)]
        parts += [placed(vectors * scaled[0], kind) for vectors in local]
    ends = np.cumsum([0, *(part.shape[1] for part in parts + alike)]).tolist()
    leak = _bumps(bands, max(0.5, bands / 60))
    leak /= np.linalg.norm(leak)
    leak -= axes @ (axes.T @ leak)
    leak /= max(float(np.linalg.norm(leak)), 0.3)
    families = tuple(map(slice, ends, ends[1:]))
    return Shapes(np.hstack(parts + alike), families, np.hstack(alike), placed(axes, 0), placed(leak, 0))


def learn(
    shapes: Shapes,
    matrix: Floats,
    halves: Floats,
    detectors: float,
    rival: Floats,
    known: Floats | None = None,
    spectra: Floats | None = None,
) -> Prior:
    """`halves` are (2, samples, kinds x bands) scores, whose sum is `matrix` @ pattern plus noise of that
    covariance.

    `rival` and `known` are roots of covariances. Without `known`, the pattern is all the rival's or none.
    Each of the `spectra` is a further rival, with a variance of its own.
    """
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-9 * values[-1]
    forward, scale = (
        (vectors[:, kept] * np.sqrt(values[kept])).T,
        2 * vectors[:, kept] / np.sqrt(values[kept]),
    )
    noise = np.eye(len(forward))
    if known is not None:  # whiten it away with the noise
        left, sizes, _ = np.linalg.svd(forward @ known, full_matrices=False)
        shrink = noise - (left * (1 - 1 / np.sqrt(1 + sizes**2))) @ left.T
        forward, scale, noise = shrink @ forward, scale @ shrink, shrink @ shrink
    scores = halves.mean(0) @ scale
    seen = scores.T @ scores / len(scores)
    count, lines = shapes.vectors.shape[1], forward @ rival
    free = forward[:, :0] if spectra is None else forward[:, : len(spectra)] @ spectra
    singles = [slice(n, n + 1) for n in range(free.shape[1])]
    families = (*shapes.families, *(slice(count + each.start, count + each.stop) for each in singles))
    both = _Model(
        np.hstack([forward @ shapes.vectors, free]), families, lines[:, :0] if known is None else lines
    )
    variances, fit = both.maximise(seen, detectors)
    _, plain = _Model(free, tuple(singles), lines).maximise(seen, detectors)
    own, rivals, ground = np.split(variances, [count, count + len(singles)])
    covariance = (shapes.vectors * own) @ shapes.vectors.T
    white = forward @ covariance @ forward.T
    passed = np.linalg.solve(white + np.eye(len(white)), white)
    apart = (halves[0] - halves[1]) @ scale / 2
    shown, differing = (
        np.vdot(each @ passed, each) / len(each) - np.vdot(passed, noise) for each in (scores, apart)
    )
    unsteady = float(differing / max(float(shown), 1e-30))
    return Prior(covariance, float(ground.max(initial=0)), rivals, detectors * (fit - plain), unsteady)


@dataclass(frozen=True)
class _Model:
    """In units where the noise is white. The `tied` shapes have one variance between them."""

    atoms: Floats
    families: tuple[slice, ...]
    tied: Floats

    def maximise(self, seen: Floats, detectors: float) -> tuple[Floats, float]:
        """MacKay's updates. Return the variances, and the log-likelihood for one detector."""
        atoms, tied = np.hstack([self.atoms, self.tied]), slice(self.atoms.shape[1], None)
        energy, excess = np.einsum("ds,ds->s", atoms, atoms), max(float(np.trace(seen)) - len(seen), 1.0)
        variances = np.zeros(atoms.shape[1])
        for family in (*self.families, tied):
            variances[family] = excess / max(energy[family].sum(), 1e-20)
        pools = [(family, _pool(len(variances[family]), detectors)) for family in self.families]
        for number in range(_ROUNDS + 1):
            live = np.flatnonzero(variances)
            root = atoms[:, live] * np.sqrt(variances[live])
            narrow = len(live) < len(seen)
            model = root.T @ root if narrow else root @ root.T
            model[np.diag_indices_from(model)] += 1
            filtered = root @ np.linalg.inv(model) if narrow else np.linalg.inv(model) @ root
            if number == _ROUNDS:
                break
            expected, found = np.zeros((2, len(variances)))
            expected[live] = np.einsum("ds,ds->s", root, filtered)
            found[live] = np.einsum("ds,ds->s", filtered, seen @ filtered)
            for family, pool in pools:
                alive = pool @ expected[family] > _NEGLIGIBLE / np.sqrt(detectors) / len(pool) ** 0.5
                variances[family] *= _ratio(pool @ found[family], pool @ expected[family]) * alive
            variances[tied] *= _ratio(found[tied].sum(), expected[tied].sum())
        return variances, float(np.vdot(filtered, seen @ root) - np.linalg.slogdet(model)[1]) / 2


def _ratio(found: Floats, expected: Floats) -> Floats:
    return np.maximum(found / np.maximum(expected, np.abs(found) / 50 + 1e-300), 0.02)


def _pool(count: int, detectors: float) -> Floats:
    apart = np.subtract.outer(np.arange(count), np.arange(count)) / (_POOLED / detectors / np.sqrt(2 * np.pi))
    weights = np.where(np.abs(apart) < 3, np.exp(-0.5 * np.minimum(apart**2, 9)), 0)
    return weights / weights.sum(1, keepdims=True)
