"""Whether a result can be used as it is, or should be checked first, and why."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ctvcli.core.failures import explain
from ctvcli.core.judging.artefacts import Artefact, doubts
from ctvcli.core.judging.audit import STRIPES_LEFT, spell_out
from ctvcli.core.judging.remains import remaining
from ctvcli.core.parallel import Workers
from ctvcli.core.robust import percentiles
from ctvcli.core.scoring import median
from ctvcli.core.sensor import Sensor
from ctvcli.core.survey import Scene
from ctvcli.core.task import Findings, Place, Settings
from ctvcli.wording import count, numbered, ranges

# Neighbours in the residual of a well-cleaned real scene correlate well under this, in all but a few bands.
_STRUCTURED, _FEW = 0.3, 0.1
# Removing less than this share of a band's noise is no visible change.
_SLIGHT = 0.2
_MOST_PLACES = 3


@dataclass(frozen=True)
class Verdict:
    """`reasons` is empty if the result is sound. `account` says how much was removed."""

    reasons: tuple[str, ...]
    account: str

    @property
    def word(self) -> str:
        return "check" if self.reasons else "sound"


def judge(
    result: Scene,
    sensor: Sensor,
    tiles: Collection[Findings],
    found: Sequence[Artefact],
    settings: Settings,
    workers: Workers,
) -> Verdict:
    reasons = list(_failures(sensor, tiles))
    if not all(tile.converged for tile in tiles):
        reasons.append("The solver stopped at its iteration limit. Run again with a larger --max-iter.")
    if not (removals := [tile.removal for tile in tiles if tile.removal]):
        return Verdict(tuple(reasons), "Nothing could be cleaned, so nothing was removed.")
    noise, size, structure = (
        percentiles(np.array([getattr(each, name) for each in removals], float), [0.5])[0]
        for name in ("noise", "size", "structure")
    )
    advice = "" if settings.method == "auto" else " The default method keeps more."
    if objects := sum(each.objects for each in removals):
        places = most_changed([tile for tile in tiles if tile.removal and tile.removal.objects])
        reasons.append(
            f"Compact objects were removed, over {count(objects, 'pixel')}. Look at "
            f"{'; '.join(f'row {each.row}, column {each.column}' for each in places)} (from 0).{advice}"
        )
    structured = np.flatnonzero((structure > _STRUCTURED) & (size > _SLIGHT * noise))
    if len(structured) > _FEW * np.isfinite(structure).sum():
        worst = np.sort(structured[np.argsort(-structure[structured])[:_MOST_PLACES]]) + 1
        reasons.append(
            f"In {count(len(structured), 'band')}, what was removed has a pattern, so ground may have gone "
            "with the noise. Look for fields or roads in the --residual of bands "
            f"{ranges(worst.tolist())}.{advice}"
        )
    concerns = [each for tile in tiles for each in tile.audit]
    reasons += [f"Left in, as --remove asks: {each.description}." for each in found if not each.removed]
    if "stripes" not in settings.remove and found:
        concerns = [each for each in concerns if each.kind not in STRIPES_LEFT]
    if settings.method != "auto":  # it has no survey of its own, and so has had no word on artefacts yet
        left = remaining(result, np.flatnonzero(sensor.bands.independent), np.nan_to_num(noise), workers)
        reasons += [
            f"Still there: {each.description.replace('every band', 'every band that was tried')}. The "
            "default method removes these."
            for each in left
        ]
        if any(each.kind == "stripes" for each in left):
            concerns = [each for each in concerns if each.kind not in STRIPES_LEFT]
    reasons += [f"{each} Look at those lines in the result." for each in doubts(sensor, "stripes")]
    reasons += spell_out(concerns)
    removed, level = median(size), median(np.where(noise > 0, noise, np.nan))
    account = f"In the median band {removed:.3g} stored units were removed"
    account += f", {removed / level:.1f} times the noise" * (level > 0) + ", beside any artefacts." * bool(
        found
    )
    slight = not removed > 0 or removed < _SLIGHT * level
    return Verdict(tuple(reasons), "Little or no noise was removed." if slight else account.rstrip(".") + ".")


def survey_notes(sensor: Sensor, tiles: Collection[Findings], *, doubted: bool = True) -> tuple[str, ...]:
    """On what was left out or left in, though nothing asked for it."""
    notes = tuple(dict.fromkeys(fill.note for fill in sensor.classifier.fills))
    if junk := [band + 1 for band in sensor.bands.junk]:
        notes += (
            f"The values of {numbered('band', junk)} flip between two limits and measure nothing, so they "
            "are treated as bad: written as recorded, and marked so.",
        )
    return notes + (doubts(sensor) if doubted else ()) + _failures(sensor, tiles)


def _failures(sensor: Sensor, tiles: Collection[Findings]) -> tuple[str, ...]:
    """A sentence for each search that the safety net caught."""
    return tuple(
        map(explain, dict.fromkeys(sensor.failed + tuple(each for tile in tiles for each in tile.failed)))
    )


def most_changed(tiles: Collection[Findings]) -> list[Place]:
    """Tiles overlap, so two may name one place."""
    places = sorted((p for tile in tiles if tile.removal for p in tile.removal.places), key=lambda p: -p.size)
    kept: list[Place] = []
    for place in places:
        if len(kept) < _MOST_PLACES and all(
            abs(place.row - p.row) + abs(place.column - p.column) > 4 for p in kept
        ):
            kept.append(place)
    return kept
