"""Adds up the panels of one direction, and says what was found."""

import numpy as np

from ctvcli.arrays import Floats
from ctvcli.core.artefacts.pattern import Found, Recording
from ctvcli.core.artefacts.stripes.geometry import Direction, Panel, fade
from ctvcli.core.artefacts.stripes.panel import Estimate
from ctvcli.core.artefacts.stripes.scan_lines import ScanLines
from ctvcli.core.artefacts.stripes.spells import Spells

# Fainter stripes than this share of the noise are removed too, but no one would call those lines striped.
_VISIBLE = 0.5


class Tally:
    def __init__(self, recording: Recording, direction: Direction) -> None:
        self._shape, self._direction = recording.shape, direction
        self._squares, self._lines = np.zeros((2, recording.shape[2]))
        self._visible = 0.0
        self._layouts: dict[str, int] = {}
        self._doubts = 0

    def add(self, panel: Panel, estimate: Estimate, length: float) -> None:
        """`length` is the share of the lines' length that the panel covers."""
        self._doubts += estimate.fit.doubts
        if not estimate.fit.layouts:
            return
        self._layouts |= estimate.fit.layouts if length == 1 else {"drift": 0}
        sizes, phases = np.nan_to_num(estimate.sizes), self._direction.phases
        shares = np.repeat(fade(panel, self._shape), phases) * length * sizes.any(1)
        self._squares[panel.bands] += shares @ sizes**2 * estimate.noise**2
        self._lines[panel.bands] += shares.sum() * (length == 1 or not self._layouts.keys() - {"drift"})
        self._visible += float(shares @ (sizes > _VISIBLE).sum(1)) / phases

    def add_spells(self, panel: Panel, spells: Spells, noise: Floats) -> None:
        lengths = (spells.places[:, 2] - spells.places[:, 1]) / panel.shape[0]
        self._layouts["spells"] = self._layouts.get("spells", 0) + len(np.unique(spells.places[:, 0]))
        self._squares[panel.bands] += lengths @ spells.offsets.astype(float) ** 2
        self._lines[panel.bands] += lengths.sum()
        self._visible += float(np.sum(np.abs(spells.offsets) > _VISIBLE * noise))

    def add_scan_lines(self, lines: ScanLines) -> None:
        offsets = lines.offsets[slice(*lines.owned)]
        self._layouts["every"] = len(offsets)
        self._squares[lines.bands] += np.sum(offsets**2, 0)
        self._lines[lines.bands] += np.count_nonzero(offsets, axis=0)
        self._visible += float(np.sum(np.abs(offsets) > _VISIBLE * lines.noise)) / self._direction.phases

    def found(self) -> Found | None:
        direction, layouts = self._direction, self._layouts
        if not layouts and not self._doubts:
            return None
        lines = "rows" if direction.turned else "columns"
        where = f"at {direction.angle:.1f}° to the rows" if direction.slope else f"along {lines}"
        period = layouts.get("periodic")
        if period:
            words = f"odd and even {lines}" if period == 2 else f"banding every {period} {lines}"
            words += f", and other stripes {where}" * (len(layouts) > 1)
        elif layouts.keys() == {"lone"}:
            words = f"{layouts['lone']} striped {lines[: -1 if layouts['lone'] == 1 else None]}"
        elif "spells" in layouts and "every" not in layouts:
            words = f"stripes that start and stop {where}"
        elif "blocks" in layouts and "every" not in layouts:
            words = f"stripes in blocks of {lines}"
        else:
            words = f"{'changing ' * ('drift' in layouts)}stripes {where}" if layouts else f"lines {where}"
        visible = round(self._visible)
        return Found(
            "stripes",
            words,
            np.sqrt(self._squares / np.maximum(self._lines, 1e-9)),
            angle=direction.angle,
            period=period,
            lines=(0, visible) if direction.turned else (visible, 0),
            doubtful=not layouts,
        )
