"""Seeded faults of an instrument, for a cube whose bands are scaled to [0, 1]."""

import math
from dataclasses import dataclass

import numpy as np

from ctvcli.arrays import Floats, Values
from ctvcli.core.simulate.cubes import check_share
from ctvcli.errors import UsageError

# Dust takes between these shares of the light.
_DUST = (0.08, 0.3)
# A tone's frequencies lie between these, in radians a pixel.
_FREQUENCIES = (0.4, 2.4)
# A dropout is up to this many rows, and between these many columns.
_DROPOUT_ROWS, _DROPOUT_COLUMNS = 4, (10, 60)
_MOST_TONES = 100


@dataclass(frozen=True)
class Faults:
    offsets: float = 0
    gains: float = 0
    dust: float = 0
    smoothness: float = 0  # bands over which offsets and gains are alike
    width: int = 1  # lines that share a detector
    period: int = 0  # lines after which the detectors come round
    angle: float = 90
    drift: float = 0  # the share of an offset that changes from one end of its line to the other
    interference: float = 0
    tones: int = 1
    dropouts: float = 0

    def check(self) -> None:
        for name in ("offsets", "gains", "dust", "drift", "interference", "dropouts"):
            check_share(f"--{name}", getattr(self, name))
        if not self.smoothness >= 0:
            raise UsageError(f"--smoothness is a number of bands from 0 to inf, not {self.smoothness}.")
        if self.width < 1 or self.period < 0 or not 1 <= self.tones <= _MOST_TONES:
            raise UsageError(f"--width counts from 1, --period from 0, and --tones from 1 to {_MOST_TONES}.")
        if not 0 <= self.angle < 180:
            raise UsageError(f"--angle is in degrees from 0 (rows) to under 180, not {self.angle}.")

    @property
    def any(self) -> bool:
        return any((self.offsets, self.gains, self.dust, self.interference, self.dropouts))


class FaultMaker:
    def __init__(self, faults: Faults, shape: tuple[int, ...], seed: int) -> None:
        self._faults, self._shape, self._seed = faults, shape, seed
        rows, columns, bands = shape
        rng, angle = np.random.default_rng([seed, 2]), math.radians(faults.angle)
        self._normal = round(math.cos(angle), 12), round(math.sin(angle), 12)
        self._first = math.floor(min(0, self._normal[0] * rows))
        lines = math.ceil(abs(self._normal[0]) * rows + self._normal[1] * columns) + 2
        detectors = np.arange(lines) // faults.width % (faults.period or lines)

        def errors(size: float) -> Floats:
            if not size:
                return np.zeros((lines, 1))
            return size * _spectra(rng, int(detectors.max()) + 1, bands, faults.smoothness)[detectors]

        self._offsets, self._later = errors(faults.offsets), errors(faults.offsets * (faults.drift > 0))
        shaded = (rng.random((lines, 1)) < faults.dust) * rng.uniform(*_DUST, (lines, 1))
        self._gains = (1 + errors(faults.gains)) * (1 - shaded)
        self._waves = rng.uniform(*_FREQUENCIES, (faults.tones, 2)) * rng.choice([-1, 1], (faults.tones, 2))
        self._phases = rng.uniform(0, 2 * np.pi, (faults.tones, 1)) + np.outer(
            rng.uniform(0, 0.3, faults.tones), np.arange(bands)
        )

    def patterned(self, unit: Values, row: int, zero: Floats) -> Values:
        """One (columns, bands) row, with the stripes and the interference. Gains act from `zero`."""
        faults, (rows, columns, _), (down, across) = self._faults, self._shape, self._normal
        x = np.arange(columns)
        line = np.floor(down * row + across * x + 0.5).astype(int) - self._first
        along = (row + 0.5) / rows if across >= abs(down) else (x[:, None] + 0.5) / columns
        offsets = self._offsets[line] + faults.drift * along * (self._later[line] - self._offsets[line])
        unit = (unit - zero) * self._gains[line] + zero + offsets
        for (slow, fast), phases in (
            zip(self._waves, self._phases, strict=True) if faults.interference else ()
        ):
            unit += faults.interference * np.sin((slow * row + fast * x)[:, None] + phases)
        return unit

    def drop_out(self, unit: Values, row: int) -> None:
        """Set to 0 the blocks that cross this row. Half span every band."""
        _, columns, bands = self._shape
        usual = (_DROPOUT_ROWS + 1) / 2 * sum(_DROPOUT_COLUMNS) / 2
        for start in range(max(0, row + 1 - _DROPOUT_ROWS), row + 1) if self._faults.dropouts else ():
            rng = np.random.default_rng([self._seed, 3, start])
            for _ in range(rng.poisson(self._faults.dropouts * columns / usual)):
                height, width = rng.integers(1, _DROPOUT_ROWS + 1), rng.integers(*_DROPOUT_COLUMNS)
                column, band = rng.integers(max(1, columns - int(width) + 1)), rng.integers(bands)
                lost = slice(None) if rng.random() < 0.5 else slice(band, band + 1 + bands // 4)
                if start + height > row:
                    unit[column : column + width, lost] = 0


def _spectra(rng: np.random.Generator, count: int, bands: int, smoothness: float) -> Floats:
    """Of unit variance, and correlated over `smoothness` bands."""
    values = rng.standard_normal((count, bands))
    if not smoothness:
        return values
    kernel = np.exp(
        -0.5 * np.minimum(np.abs(np.subtract.outer(*[np.arange(bands)] * 2)) / smoothness, 30) ** 2
    )
    return values @ (kernel / np.linalg.norm(kernel, axis=0))
