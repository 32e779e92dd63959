"""Which bands share a value, as offsets or as gains; and the spectra of the ground's own lines."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import islice

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.stripes.layouts import COST, Form
from ctvcli.core.artefacts.stripes.likelihood import Likelihood

# Bands are alike over these shares of the spectrum.
_WIDTHS = 0.022, 0.05, 0.11
# Stripes under these shares of the noise, in all bands and in the worst, do not outlast the denoising.
_SEEN_IN_ALL, _SEEN_IN_ONE = 0.15, 0.45
# Sizes by band are worth learning if the largest is this many times the median.
_UNEVEN = 4
# Slanted stripes on every line are as soft as the ground, and a few slanted lines may be a bridge.
_STRAIGHT, _SLANTED = (Form.LINES, Form.SOME_LINES), (Form.LINES, Form.RESAMPLED_LINES)
_FEW_SOFT = Form.SOME_SOFT_LINES, Form.SOME_SOFT_EDGES
_SOFT = Form.SOFT_LINES, Form.SOFT_EDGES, Form.TREND, *_FEW_SOFT


class Kind(Enum):
    OFFSETS = auto()
    GAINS = auto()
    COVER = auto()  # ground: a material that takes a share of the pixel
    MIMIC = auto()  # ground with the spectra of a fault


@dataclass(frozen=True, eq=False)
class Spectra:
    """Shapes, rotated so that their posterior covariance is diagonal for a typical line."""

    kind: Kind
    forms: tuple[Form, ...]  # with which they are tried
    values: Floats  # (2, bands, shapes): offsets and gains
    seen: Floats  # (terms, channels, shapes): their steps
    energy: Floats  # (terms x terms x groups, shapes)
    cost: float  # the log odds against them, for what was picked or learnt
    least: float  # the least variance at which anyone would see a line of them
    independent: bool  # between bands, as no ground is
    width: float = 0  # the share of the spectrum over which bands are alike, if they are blurred

    def mimic(self) -> "Spectra":
        forms = _SOFT if Form.SOME_LINES in self.forms else _FEW_SOFT
        return replace(self, kind=Kind.MIMIC, forms=forms, least=0, cost=self.cost + COST)

    def project(self, field: Floats) -> Floats:
        """From (terms, channels, steps) to (steps, shapes)."""
        terms, _, shapes = self.seen.shape
        return field[:terms].reshape(-1, field.shape[2]).T @ self.seen.reshape(-1, shapes)


class Catalogue:
    """The spectra that are tried. `usual` is a typical unit's information."""

    def __init__(self, likelihood: Likelihood, usual: Floats, *, slanted: bool) -> None:
        self._likelihood, self._usual, ground = likelihood, usual, likelihood.ground
        self._forms = _SLANTED if slanted else _STRAIGHT
        self._bands = bands = len(ground.mean)
        # An offset is level in stored units; a gain has none.
        self._level = {Kind.OFFSETS: np.median(ground.noise) / ground.noise, Kind.GAINS: np.ones(bands)}
        kinds = list(self._level)
        self._single = {kind: self._made(kind, np.eye(bands), rotate=False) for kind in kinds * (bands > 1)}
        self._grams = {kind: self._gram(own.seen) for kind, own in self._single.items()}
        self.fixed = [each for kind in kinds for each in self._sized(kind, None, 0)]
        anything = replace(self.fixed[0], kind=Kind.COVER, forms=(Form.TREND,), least=0)
        if bands > 1:
            self.fixed += [self._made(kind, level[:, None]) for kind, level in self._level.items()]
            self.fixed += [replace(each, forms=(Form.SOME_ELEMENTS,)) for each in self._single.values()]
        # A cover adds its material, and takes away as much of what was there.
        materials = np.stack([ground.materials, 0 * ground.materials])
        hiding = np.stack([ground.shapes[0], -np.ones(bands)])[..., None]
        self._covers = self._made(Kind.COVER, np.dstack([materials, hiding]))
        self.fixed += [self._covers, anything]

    def _made(self, kind: Kind, values: Floats, cost: float = 0, *, rotate: bool = True) -> Spectra:
        if values.ndim == 2:
            values = np.stack([values * (kind == Kind.OFFSETS), values * (kind == Kind.GAINS)])
        independent = values.shape[2] > 1 and np.count_nonzero(values) == values.shape[2]
        seen, values = self._likelihood.seen(values), values.astype(np.float32)
        if rotate and values.shape[2] > 1:
            vectors = np.linalg.eigh(self._gram(seen))[1].astype(np.float32)
            values, seen = values @ vectors, seen @ vectors
        effect = values[0] + values[1] * np.linalg.norm(self._likelihood.ground.shapes, axis=0)[:, None]
        powers = np.sum(effect**2, 1) + 1e-30
        least = min(_SEEN_IN_ALL**2 / powers.mean(), _SEEN_IN_ONE**2 / powers.max()) * (kind != Kind.COVER)
        forms = (*_SOFT, Form.SOME_EDGES) if kind == Kind.COVER else self._forms
        energy = self._likelihood.energy(seen)
        return Spectra(kind, forms, values, seen, energy, cost, float(least), bool(independent))

    def _gram(self, seen: Floats) -> Floats:
        terms, channels, shapes = seen.shape
        groups = np.minimum(np.arange(channels), self._usual.shape[2] - 1)
        weighted = self._usual[:terms, :terms, groups].transpose(2, 0, 1) @ seen.swapaxes(0, 1).astype(float)
        return seen.swapaxes(0, 1).reshape(-1, shapes).T @ weighted.reshape(-1, shapes)

    def _sized(self, kind: Kind, sizes: Floats | None, cost: float) -> Iterator[Spectra]:
        """White noise along the spectrum, and the same blurred by Gaussians; perhaps with sizes by band."""
        bands = self._bands
        yield self._made(kind, np.eye(bands) if sizes is None else np.diag(sizes)[:, sizes > 0], cost)
        for width in (share for share in _WIDTHS if share * bands > 0.4):
            yield self._smooth(kind, width, self._level[kind] if sizes is None else sizes, cost)

    def _smooth(self, kind: Kind, share: float, sizes: Floats, cost: float) -> Spectra:
        width = share * self._bands
        centres = np.arange(-2 * width, self._bands + 2 * width, max(width * 1.3, 0.5))
        bumps = np.exp(-0.5 * np.minimum(np.abs(np.arange(self._bands)[:, None] - centres) / width, 9) ** 2)
        bumps *= (sizes / np.linalg.norm(bumps, axis=1))[:, None]
        powers, mixes = np.linalg.eigh(bumps.T @ bumps)
        return replace(self._made(kind, bumps @ mixes[:, powers > powers[-1] / 200**2], cost), width=share)

    def refined(self, spectra: Spectra) -> Iterator[Spectra]:
        """As gains for offsets, or the reverse; and with the widths half way to the next that are tried."""
        if spectra in self.fixed and (spectra.width or spectra.independent):
            twins = (each for each in self.fixed if each.kind in self._level and each.kind != spectra.kind)
            yield next(each for each in twins if each.width == spectra.width)
            for factor in (0.75, 1.33) if spectra.width else ():
                yield self._smooth(spectra.kind, factor * spectra.width, self._level[spectra.kind], 0)

    def learnt(self, gradient: Floats) -> Iterator[Spectra]:
        """From the gradient of each step on its own."""
        for kind, single in self._single.items():
            own, information = single.project(gradient).astype(float), np.diag(self._grams[kind]) + 1e-20
            yield from self._run(kind, own.T @ own)
            # Real bands differ in the size of their stripes, by orders of magnitude.
            squares = np.mean(own**2, 0)
            usual = max(float(np.median(squares / information)), 1e-20)
            sizes = np.maximum(squares / usual - information / 2, 0) ** 0.5 / information
            if sizes.max() > _UNEVEN * np.median(sizes):
                sizes = np.where(sizes > sizes.max() / 100, sizes / np.sqrt(np.mean(sizes**2)), 0)
                schwarz = np.log(len(own) + 1) / 2 * np.count_nonzero(sizes)
                yield from islice(self._sized(kind, sizes, schwarz), 2)
        # The two materials that the steps show most.
        values, vectors = np.linalg.eigh(self._gram(self._covers.seen))
        whitening = vectors / np.sqrt(np.maximum(values, 0) + 1e-4 * values[-1] + 1e-30)
        white = self._covers.project(gradient) @ whitening
        for mix in (whitening @ np.linalg.eigh(white.T @ white)[1][:, :-3:-1]).T:
            yield self._made(Kind.COVER, self._covers.values @ mix[:, None] / np.linalg.norm(mix), len(mix))

    def _run(self, kind: Kind, moments: Floats) -> Iterator[Spectra]:
        """The run of bands that moves most as one, as those of one read-out do."""
        bands, level = self._bands, self._level[kind]
        boxes = [_boxes(matrix * np.outer(level, level)) for matrix in (moments, self._grams[kind])]
        first, last = divmod(int(np.triu(boxes[0] / np.maximum(boxes[1], 1e-12), 1).argmax()), bands + 1)
        if 0 < last - first < bands:
            run = (np.arange(bands) >= first) & (np.arange(bands) < last)
            yield self._made(kind, (level * run)[:, None], 2 * np.log(bands))


def _boxes(matrix: Floats) -> Floats:
    """The sum of each square block on the diagonal, by its first and its last row."""
    sums = np.pad(matrix.cumsum(0).cumsum(1), (1, 0))
    return np.add.outer(np.diag(sums), np.diag(sums)) - 2 * sums
