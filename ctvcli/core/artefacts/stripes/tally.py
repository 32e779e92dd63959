"""Adds up the panels of one direction, and says what was found."""

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.stripes.geometry import Direction, Panel, fade
from ctvcli.core.artefacts.stripes.layouts import Form
from ctvcli.core.artefacts.stripes.parts import Part
from ctvcli.core.artefacts.stripes.scan_lines import ScanLines
from ctvcli.core.artefacts.stripes.spectra import Kind
from ctvcli.core.found import Found

# Fainter stripes than this share of the noise are removed too, but no one would call those lines striped.
VISIBLE = 0.5
_PERIODIC = {Form.PERIOD, Form.SINE}


class Tally:
    def __init__(self, shape: tuple[int, int, int], direction: Direction) -> None:
        self._shape, self._direction = shape, direction
        self._squares, self._lines = np.zeros((2, shape[2]))
        self._visible, self._faulty = 0.0, 0.0
        self._layouts: dict[tuple[Form, float], float] = {}  # by form and length, with its energy
        self._changing = self._multiplies = False

    def add(self, panel: Panel, parts: list[Part], sizes: Floats, noise: Floats) -> None:
        """`sizes` is what was taken from each of the panel's bins and bands, over the `noise`."""
        phases, length = self._direction.phases, panel.shape[0] / self._direction.extent(self._shape)[0]
        for part in parts:
            key = (part.layout.form, part.layout.length) if length == 1 else (Form.LINES, 0)
            self._changing |= length < 1
            self._multiplies |= part.spectra.kind == Kind.GAINS
            self._layouts[key] = self._layouts.get(key, 0) + length * float(np.sum(part.effect() ** 2))
        shares = np.repeat(fade(panel, self._shape), phases) * length * sizes.any(1)
        self._squares[panel.bands] += shares @ sizes**2 * noise**2
        self._lines[panel.bands] += shares.sum()
        self._visible += float(shares @ (sizes > VISIBLE).sum(1)) / phases
        self._faulty += shares.sum() / phases * panel.shape[2] / self._shape[2]

    def add_scan_lines(self, lines: ScanLines) -> None:
        offsets = lines.offsets[slice(*lines.owned)]
        self._layouts[Form.LINES, 0] = 0
        self._squares[lines.bands] += np.sum(offsets**2, 0)
        self._lines[lines.bands] += np.count_nonzero(offsets, axis=0)
        self._visible += float(np.sum(np.abs(offsets) > VISIBLE * lines.noise)) / self._direction.phases

    def found(self, *, doubtful: bool = False) -> Found | None:
        if not self._layouts:
            return None
        direction, names = self._direction, {name for name, _ in self._layouts}
        lines = "rows" if direction.turned else "columns"
        where = f"at {direction.angle:.1f}° to the rows" if direction.slope else f"along {lines}"
        periods = [(size, length) for (name, length), size in self._layouts.items() if name in _PERIODIC]
        period = round(max(periods)[1], 2) if periods else None
        # A wave that is added is the same fault at any angle.
        kind = "interference" if names == {Form.SINE} and not self._multiplies else "stripes"
        if doubtful:
            words = f"lines {where}"
        elif kind == "interference":
            words = kind
        elif period:
            words = f"odd and even {lines}" if period == 2 else f"banding every {period:.3g} {lines}"
            words += f", and other stripes {where}" * bool(names - _PERIODIC)
        elif names == {Form.SOME_LINES} and not direction.slope:
            count = max(1, round(self._faulty))
            words = f"{count} striped {lines[: -1 if count == 1 else None]}"
        elif Form.BLOCKS in names and Form.LINES not in names:
            words = f"stripes in blocks of {lines}"
        else:
            words = f"{'changing ' * self._changing}stripes {where}"
        visible = round(self._visible) * (not doubtful and kind == "stripes")
        return Found(
            kind,
            words,
            np.sqrt(self._squares / np.maximum(self._lines, 1e-9)),
            angle=direction.angle,
            period=period,
            lines=(0, visible) if direction.turned else (visible, 0),
            doubtful=doubtful,
        )
