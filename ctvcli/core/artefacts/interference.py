"""Periodic interference: plane waves over the whole scene, with an amplitude and a phase in each band.

Crop rows and orchards are periodic too. They stop at the edge of their field and have the ground's spectra.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctvcli.arrays import Floats, Values
from ctvcli.core.artefacts.glance import Glance, frequencies
from ctvcli.core.artefacts.pattern import Recording
from ctvcli.core.found import Found
from ctvcli.core.matrices import unfold
from ctvcli.core.noise import covariance_of
from ctvcli.core.parallel import spans
from ctvcli.window import Window

Complex = NDArray[np.complexfloating[Any, Any]]
Frequency = tuple[float, float]  # radians a pixel, down and across

# Power over its median is exponential, and passes this once in 10^12; the margin is for the ground's peaks.
_PEAK = 40
# Peaks are tried in batches of this many, again after each batch that held a tone, up to this many tones.
_BATCH, _MOST_TONES = 6, 12
# A peak this many times weaker than the strongest may be its side lobe, and waits for the next batch.
_SIDE_LOBES = 30
# A wave must repeat this often within the block.
_LEAST_CYCLES = 4
# Amplitudes are summed in cells, of this many rows if there are not too many, in this many columns of cells.
_CELL_ROWS, _MOST_CELLS, _CELLS_ACROSS = 12, 256, 4
# A tone has at least this share of its strength in every part of the scene.
_EVEN = 0.5
# Its spectrum is foreign to the ground if the ground varies along it by under this share of the usual. It is
# the same in all bands if that leaves this share of it over. A phase that moves with the band puts this
# share of its energy in quadrature, where the ground has none.
_FOREIGN, _UNEXPLAINED, _QUADRATURE = 0.05, 0.003, 0.05
# A tone weaker than this share of the noise, in every band, is left.
_FAINTEST = 0.1
_STRIP_VALUES = 2**21


@dataclass(frozen=True)
class Tone:
    """The real part of amplitude · exp(i (phase of the row + across · column))."""

    phases: Floats
    across: float
    amplitude: Floats  # (2, bands): its real and imaginary parts
    found: Found

    def correct(self, values: Values, window: Window) -> None:
        if self.found.doubtful:
            return
        rows, columns = window.slices
        angles = np.add.outer(self.phases[rows], self.across * np.arange(columns.start, columns.stop))
        wave = np.stack([np.cos(angles), -np.sin(angles)], 2).astype(np.float32)
        for part in spans(len(values), 2**18 // values[0].size):
            values[part] -= wave[part] @ self.amplitude


def estimate(recording: Recording) -> list[Tone]:
    tones: list[Tone] = []
    tried: list[Frequency] = []
    while len(tones) < _MOST_TONES and (glance := recording.glance and recording.glance.leading()):
        peaks = _peaks(glance, tried)
        tried += peaks
        peaks = [peak for peak in peaks if _is_even(_cells_of(glance, peak))]
        found = _fit(recording, glance, peaks) if peaks else []
        tones += found
        if all(tone.found.doubtful for tone in found):
            break
        recording = recording.less(*found)
    return tones


def _peaks(glance: Glance, tried: list[Frequency]) -> list[Frequency]:
    """The strongest that stand alone. One on a ridge is part of some stripes."""
    height, width = glance.valid.shape
    down, across = np.broadcast_arrays(*frequencies(glance.valid.shape))
    strength = np.where(np.hypot(down * height, across * width) >= _LEAST_CYCLES, glance.power.max(2), 0)
    peaks: list[Frequency] = []
    least = max(_PEAK, strength.max() / _SIDE_LOBES * (not tried))
    for _ in range(4 * _BATCH):
        row, column = np.unravel_index(strength.argmax(), strength.shape)
        if strength[row, column] < least or len(peaks) == _BATCH:
            break
        y, x, component = down[row, column], across[row, column], glance.power[row, column].argmax()
        for sign in (1, -1):
            apart = np.hypot(
                ((down - sign * y + 0.5) % 1 - 0.5) * height, ((across - sign * x + 0.5) % 1 - 0.5) * width
            )
            strength[apart < 3] = 0
        if glance.power[row, column, component] < _PEAK * _surroundings(
            glance, int(row), int(column), int(component)
        ):
            continue
        peak = _refined(glance, component, (2 * np.pi * y, 2 * np.pi * x))
        known = any(
            np.hypot((peak[0] - a) * height, (peak[1] - b) * width) < 2 * np.pi for a, b in tried + peaks
        )
        if not known and not _is_banding(peak, glance):
            peaks.append(peak)
    return peaks


def _surroundings(glance: Glance, row: int, column: int, component: int) -> float:
    """The median power along the strongest line through a peak."""
    height, width = glance.valid.shape
    angles, reach = np.linspace(0, np.pi, 36, endpoint=False), np.r_[-12:-2, 3:13]
    rows = row + np.rint(np.outer(np.sin(angles), reach)).astype(int)
    columns = (column + np.rint(np.outer(np.cos(angles), reach)).astype(int)) % width
    mirrored = columns > width // 2
    power = glance.power[
        np.where(mirrored, -rows, rows) % height, np.where(mirrored, width - columns, columns), component
    ]
    return float(np.median(power, 1).max())


def _is_banding(peak: Frequency, glance: Glance) -> bool:
    """A wave along rows or columns may multiply the signal, which the fit of stripes can tell."""
    return any(abs(own) * size < np.pi / 2 for own, size in zip(peak, glance.valid.shape, strict=True))


def _refined(glance: Glance, component: int, start: Frequency) -> Frequency:
    image = glance.images[..., component]
    image = (image - image[glance.valid].mean()) * glance.valid
    best = list(start)
    for step in (1 / 4, 1 / 20, 1 / 100):
        trials = [
            f + 2 * np.pi / size * step * np.arange(-4, 5) for f, size in zip(best, image.shape, strict=True)
        ]
        down, across = (
            np.exp(-1j * np.outer(f, np.arange(size))) for f, size in zip(trials, image.shape, strict=True)
        )
        place = np.unravel_index(np.abs(down @ image @ across.T).argmax(), (9, 9))
        best = [float(f[n]) for f, n in zip(trials, place, strict=True)]
    return best[0], best[1]


def _cells_of(glance: Glance, peak: Frequency) -> tuple[Complex, Floats]:
    """The wave's amplitude in nine parts of the block, on the components that show it best."""
    height, width = glance.valid.shape
    wave = np.exp(-1j * np.add.outer(peak[0] * np.arange(height), peak[1] * np.arange(width))) * glance.valid
    sums, counts = [], []
    for rows in np.array_split(np.arange(height), 3):
        for columns in np.array_split(np.arange(width), 3):
            cell = np.ix_(rows, columns)
            part, known = glance.images[cell], glance.valid[cell]
            sums.append(np.tensordot(wave[cell], part - (part[known].mean(0) if known.any() else 0), 2))
            counts.append(known.sum())
    row, column = (
        round(peak[0] / 2 / np.pi * height) % height,
        min(width // 2, round(abs(peak[1]) / 2 / np.pi * width)),
    )
    total = np.sum(sums, 0)
    return np.array(sums) @ (
        glance.power[row, column] * total.conj() / (np.abs(total) ** 2 + 1e-30)
    ), np.array(counts, float)


def _is_even(cells: tuple[Complex, Floats]) -> bool:
    sums, counts = cells
    full = counts > counts.max() / 2
    sizes = np.abs(sums[full]) / counts[full]
    return bool(sizes.min() > _EVEN * np.median(sizes))


def _fit(recording: Recording, glance: Glance, peaks: list[Frequency]) -> list[Tone]:
    """One pass over the scene for all the peaks."""
    rows, columns, bands = recording.shape
    height = max(_CELL_ROWS, -(-rows // _MOST_CELLS))
    cells, parts = spans(rows, height), spans(columns, -(-columns // _CELLS_ACROSS))
    sums = np.zeros((len(cells), len(parts), len(peaks), bands), np.complex64)
    counts = np.zeros(sums.shape[:2])
    down, across = np.transpose(peaks)

    def add(number: int) -> None:
        for strip in spans(cells[number].stop - cells[number].start, _STRIP_VALUES // (columns * bands)):
            window = Window(cells[number].start + strip.start, 0, strip.stop - strip.start, columns)
            values = (recording.read(window) - recording.mean) / recording.span.astype(np.float32)
            for place, part in enumerate(parts):
                y, x = np.mgrid[window.slices[0], part]
                spectra = unfold(values[:, part]).clip(-5, 5)
                known = ~np.isnan(spectra)
                spectra[~known] = 0
                spectra -= known * (spectra.sum(0) / np.maximum(known.sum(0), 1)).astype(np.float32)
                angles = np.outer(down, y) + np.outer(across, x)
                sums[number, place] += np.cos(angles, dtype=float).astype(np.float32) @ spectra - 1j * (
                    np.sin(angles).astype(np.float32) @ spectra
                )
                counts[number, place] += known.sum() / bands

    recording.workers.each(add, range(len(cells)))
    covariance = _ground_covariance(recording, glance, peaks)
    middles = [np.array([(part.start + part.stop - 1) / 2 for part in each]) for each in (cells, parts)]
    tones = (
        _tone(recording, peak, sums[:, :, n], counts, middles, covariance) for n, peak in enumerate(peaks)
    )
    return [tone for tone in tones if tone]


def _ground_covariance(recording: Recording, glance: Glance, peaks: list[Frequency]) -> Floats:
    """Of scaled values in the block, with the waves taken out."""
    y, x = np.nonzero(glance.valid)
    y, x = y[:: len(y) // 6000 + 1], x[:: len(y) // 6000 + 1]
    spectra = np.nan_to_num((recording.read(glance.window)[y, x] - recording.mean) / recording.span).clip(
        -5, 5
    )
    angles = np.column_stack([y, x]) @ np.transpose(peaks)
    waves = np.column_stack([np.ones(len(y)), np.cos(angles), np.sin(angles)])
    return covariance_of(spectra - waves @ np.linalg.lstsq(waves, spectra, rcond=1e-6)[0])


def _tone(
    recording: Recording,
    peak: Frequency,
    sums: Complex,
    counts: Floats,
    middles: list[Floats],
    covariance: Floats,
) -> Tone | None:
    precision, noise = np.linalg.inv(covariance), recording.noise / recording.span
    # The spectrum that the cells have in common, whatever their phases, filters each cell.
    flat = unfold(sums).astype(complex)
    filtered = flat @ precision
    amplitude = flat[np.argsort(np.vecdot(flat, filtered).real)[-1 - len(flat) // 8]]
    for _ in range(3):
        matches = filtered @ amplitude.conj()
        amplitude = np.exp(-1j * np.angle(matches)) @ flat
    matches = (filtered @ amplitude.conj()).reshape(counts.shape)
    # The frequency, better than one block could tell it; then whatever the phase still does from row to row.
    turn = (
        float(np.angle(np.sum(matches[:, 1:] * matches[:, :-1].conj())))
        / max(1, middles[1][-1] - middles[1][0])
        * (len(middles[1]) - 1)
    )
    by_row = matches @ np.exp(-1j * turn * middles[1])
    usable = counts.sum(1) > 0.1 * counts.sum(1).max()
    angles = np.unwrap(np.angle(by_row[usable]))
    line = np.polynomial.Polynomial.fit(
        middles[0][usable], angles, min(1, usable.sum() - 1), w=np.sqrt(counts.sum(1)[usable])
    )
    wander = angles - line(middles[0][usable])
    if np.sum(np.diff(wander) ** 2) > np.sum(wander**2):  # as rough as the errors of its measurement
        wander *= 0
    rows = np.arange(recording.shape[0])
    phases = line(rows) + np.interp(rows, middles[0][usable], wander)
    turns = np.exp(-1j * np.add.outer(np.interp(middles[0], rows, phases), turn * middles[1]))
    amplitude = 2 * np.tensordot(turns, sums, 2) / counts.sum()
    thirds = [
        np.add.reduceat(each, np.unique(np.arange(3) * len(counts) // 3)).ravel()
        for each in (matches * turns, counts)
    ]
    if not _is_even((thirds[0].real.clip(0), thirds[1])) or np.abs(
        amplitude / noise
    ).max() < 2**0.5 * _FAINTEST + 5 / np.sqrt(counts.sum()):
        return None
    down, across = peak[0], peak[1] + turn
    found = Found(
        "interference",
        "interference",
        np.abs(amplitude) * recording.span / 2**0.5,
        angle=float(np.degrees(np.arctan2(across, down)) % 180),
        period=float(2 * np.pi / np.hypot(down, across)),
        doubtful=not _is_the_instruments(
            amplitude / noise, covariance / np.outer(noise, noise), 1 / noise, recording.span, counts.sum()
        ),
    )
    stored = (np.stack([amplitude.real, amplitude.imag]) * recording.span).astype(np.float32)
    return Tone(phases + down * rows, across, stored, found)


def _is_the_instruments(
    amplitude: Complex, covariance: Floats, unit: Floats, span: Floats, pixels: float
) -> bool:
    """All in units of each band's noise, in which `unit` is a band's range."""
    values, axes = np.linalg.eigh(covariance)
    turned = amplitude * np.exp(-0.5j * np.angle(np.sum(amplitude**2)))
    energy, chance = float(np.sum(np.abs(amplitude) ** 2)), 4 * len(values) / pixels

    def strangeness(spectrum: Complex) -> float:
        return max(0, float(np.sum(np.abs(spectrum @ axes) ** 2 / values)) - 1.5 * chance - 20 / pixels)

    if strangeness(turned.imag) > _QUADRATURE * strangeness(turned) > 0:
        return True
    if strangeness(turned) * _FOREIGN * values.sum() / max(1, np.sum(values > 2)) > energy:
        return True
    flat = (each / np.linalg.norm(each) for each in (unit, unit / span, np.ones_like(unit)))
    return len(values) > 2 and any(
        strangeness(turned - each * (each @ turned)) <= _UNEXPLAINED * strangeness(turned) for each in flat
    )
