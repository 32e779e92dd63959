"""Which bands share a value, as offsets or as gains; and the spectra of the ground's own lines."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.stripes.likelihood import Likelihood
from ctvcli.core.matrices import loaded

# Bands are alike over these shares of the spectrum. The widths between are tried afterwards.
_WIDTHS = 0.02, 0.045, 0.1
# Stripes under these shares of the noise, in all bands and in the worst, do not outlast the denoising.
_SEEN_IN_ALL, _SEEN_IN_ONE = 0.15, 0.45
# Sizes by band are worth learning at once if the largest is this many times the median.
_UNEVEN = 4
# Bands whose noise differs by less than this are level.
_LEVEL = 0.02


@dataclass(frozen=True, eq=False)
class Spectra:
    """Shapes, turned so that the data tell of each apart from the others."""

    kind: str  # "offsets" or "gains"; or "ground"
    name: str
    values: Floats  # (2, bands, shapes)
    seen: Floats  # (terms, channels, shapes)
    energy: Floats  # (terms x terms x groups, shapes)
    naming: float  # the log of the number of rivals that it was picked from
    least: float  # the least variance at which anyone would see a line of it
    width: float = 0  # over which bands are alike, as a share of the spectrum


class Sharings:
    """The ways of sharing that are tried. `usual` is a typical unit's information."""

    def __init__(self, likelihood: Likelihood, usual: Floats) -> None:
        self._likelihood, ground = likelihood, likelihood.ground
        self._usual = usual
        self._bands = bands = len(ground.mean)
        # An offset that is the same in stored units; a gain has no units.
        self._level = {"offsets": np.median(ground.noise) / ground.noise, "gains": np.ones(bands)}
        if len(likelihood.observed) == 1:
            del self._level["gains"]
        self.single = {kind: self._made(kind, "elements", np.eye(bands), turn=False) for kind in self._level}
        self._grams = {kind: self._gram(own.seen, usual) for kind, own in self.single.items()}
        self.fixed = [each for kind in self._level for each in self._kernels(kind, np.ones(bands), "", 0)]
        if bands > 1:
            self.fixed += [self._made(kind, "all bands", own[:, None]) for kind, own in self._level.items()]
            self.fixed += self.single.values()
            if np.std(self._level["offsets"]) > _LEVEL:
                self.fixed.append(self._made("offsets", "as the noise", np.ones((bands, 1))))
        # A cover adds its material, and takes away as much of what was there.
        materials = np.stack([ground.materials, 0 * ground.materials])
        hiding = np.stack([ground.shapes[0], -np.ones(bands)])[..., None]
        self.covers = self._made("ground", "covers", np.dstack([materials, hiding]))
        anything = np.stack([np.eye(bands), np.zeros((bands, bands))])
        self.of_ground = [self.covers, self._made("ground", "any", anything)]

    def _made(self, kind: str, name: str, values: Floats, naming: float = 0, *, turn: bool = True) -> Spectra:
        if values.ndim == 2:
            values = np.stack([values * (kind == "offsets"), values * (kind == "gains")])
        seen = self._likelihood.seen(values)
        if turn and values.shape[2] > 1:
            vectors = np.linalg.eigh(self._gram(seen, self._usual))[1]
            values, seen = values @ vectors, seen @ vectors.astype(np.float32)
        energy = self._likelihood.energy(seen)
        effect = values[0] + values[1] * np.linalg.norm(self._likelihood.ground.shapes, axis=0)[:, None]
        powers = np.sum(effect**2, 1) + 1e-30
        least = min(_SEEN_IN_ALL**2 / powers.mean(), _SEEN_IN_ONE**2 / powers.max()) * (kind != "ground")
        return Spectra(kind, name, values, seen, energy, naming, float(least))

    def _gram(self, seen: Floats, information: Floats) -> Floats:
        terms, channels, shapes = seen.shape
        groups = np.minimum(np.arange(channels), information.shape[2] - 1)
        weighted = information[:terms, :terms, groups].transpose(2, 0, 1) @ seen.swapaxes(0, 1).astype(float)
        return seen.swapaxes(0, 1).reshape(-1, shapes).T @ weighted.reshape(-1, shapes)

    def _kernels(self, kind: str, sizes: Floats, name: str, naming: float) -> Iterator[Spectra]:
        """Bands apart, and bands alike, with these sizes."""
        bands, some = self._bands, sizes > 0
        yield self._made(kind, f"each band{name}", np.diag(sizes)[:, some], naming)
        for share in (share for share in _WIDTHS if share * bands > 0.4):
            yield self._smooth(
                kind, share, sizes * (1 if name else self._level[kind]), f"smooth{name}", naming
            )

    def _smooth(self, kind: str, share: float, sizes: Floats, name: str, naming: float) -> Spectra:
        """White noise, blurred along the spectrum by a Gaussian of this share of it."""
        bands, width = self._bands, share * self._bands
        centres = np.arange(-2 * width, bands + 2 * width, max(width * 1.3, 0.5))
        bumps = np.exp(-0.5 * np.minimum(np.abs(np.arange(bands)[:, None] - centres) / width, 9) ** 2)
        shapes, strengths, _ = np.linalg.svd(
            bumps * (sizes / np.linalg.norm(bumps, axis=1))[:, None], full_matrices=False
        )
        made = self._made(kind, name, (shapes * strengths)[:, strengths > strengths[0] / 200], naming)
        return replace(made, width=share)

    def widths_near(self, spectra: Spectra) -> Iterator[Spectra]:
        for factor in (0.6, 0.8, 1.4) if spectra.width and spectra.name == "smooth" else ():
            yield self._smooth(spectra.kind, factor * spectra.width, self._level[spectra.kind], "smooth", 1)

    def learnt(self, pulls: Floats) -> Iterator[Spectra]:
        """From what the steps still pull for: (terms, channels, steps), each step on its own."""
        for kind, single in self.single.items() if self._bands > 1 else ():
            own = along(pulls, single).astype(float)
            yield from self._run(kind, own.T @ own, self._grams[kind])
            # Real bands differ in the size of their stripes, by orders of magnitude.
            known = np.maximum(np.diag(self._grams[kind]), 1e-20)
            usual = max(float(np.median(np.mean(own**2, 0) / known)), 1e-20)
            sizes = np.maximum(np.mean(own**2, 0) / usual - known / 2, 0) ** 0.5 / known
            if sizes.max() > _UNEVEN * np.median(sizes):
                yield from islice(self._sized(kind, sizes, len(own)), 2)
        whitening = _whitening(self._gram(self.covers.seen, self._usual))
        mixes = whitening @ np.linalg.svd(along(pulls, self.covers) @ whitening, full_matrices=False)[2][:2].T
        for mix in mixes.T:
            yield self._made(
                "ground", "cover", self.covers.values @ mix[:, None] / np.linalg.norm(mix), len(mix)
            )

    def _run(self, kind: str, moments: Floats, gram: Floats) -> Iterator[Spectra]:
        """The run of bands that moves most as one, as those of one read-out do."""
        bands, level = self._bands, self._level[kind]
        boxes = [_boxes(matrix * np.outer(level, level)) for matrix in (moments, gram)]
        first, last = divmod(int(np.triu(boxes[0] / np.maximum(boxes[1], 1e-12), 1).argmax()), bands + 1)
        if 0 < last - first < bands:
            run = (np.arange(bands) >= first) & (np.arange(bands) < last)
            yield self._made(kind, "run", (level * run)[:, None], 2 * np.log(bands))

    def sized(self, kind: str, field: Floats, units: int) -> Iterator[Spectra]:
        """With the size in each band that a (bins, bands) field of so many `units` has."""
        return self._sized(kind, np.sqrt(np.mean(np.diff(field, axis=0) ** 2, 0)), units)

    def _sized(self, kind: str, sizes: Floats, units: int) -> Iterator[Spectra]:
        """A learnt number costs half the log of its samples, by Schwarz's criterion."""
        if self._bands > 1 and sizes.any():
            sizes = np.where(sizes > sizes.max() / 100, sizes / np.sqrt(np.mean(sizes**2)), 0)
            yield from self._kernels(kind, sizes, ", sized", np.log(units + 1) / 2 * np.count_nonzero(sizes))

    def of_profile(self, pull: Floats, information: Floats) -> Iterator[Spectra]:
        """The spectra that go best with one profile across the lines, from its (terms, channels) pull."""
        for kind, single in self.single.items() if self._bands > 1 else ():
            own, gram = along(pull[..., None], single)[0].astype(float), self._gram(single.seen, information)
            yield from self._run(kind, np.outer(own, own), gram)
            known = np.diag(gram) + 1e-20
            variance = np.mean((own / known) ** 2) + 1e-20
            shape = np.linalg.solve(loaded(gram) + np.eye(len(own)) / variance, own)
            naming = np.sum(np.log1p(variance * known) + 1) / 2
            yield self._made(kind, "shape", (shape / np.sqrt(np.mean(shape**2) + 1e-30))[:, None], naming)


def along(pulls: Floats, spectra: Spectra) -> Floats:
    """(steps, shapes)."""
    terms, _, shapes = spectra.seen.shape
    return pulls[:terms].reshape(-1, pulls.shape[2]).T @ spectra.seen.reshape(-1, shapes)


def _boxes(matrix: Floats) -> Floats:
    """The sum of each square block on the diagonal, by its first and its last row."""
    sums = np.pad(matrix.cumsum(0).cumsum(1), (1, 0))
    return np.add.outer(np.diag(sums), np.diag(sums)) - 2 * sums


def _whitening(gram: Floats) -> Floats:
    values, vectors = np.linalg.eigh(gram)
    return vectors / np.sqrt(np.maximum(values, 0) + 1e-4 * values[-1] + 1e-30)
