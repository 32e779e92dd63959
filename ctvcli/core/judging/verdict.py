"""Gathers the tiles' concerns into findings that can be acted on."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import groupby

from ctvcli.core.judging.pair import Concern
from ctvcli.window import Window
from ctvcli.wording import count, numbered, ranges

_SPARE = "Compare it with the input. If it is ground, leave it out with --exclude"
# The gravest first: a false result is worse than a fault that stays. Each has its description, and its advice
# for the default method when that was asked to remove everything.
_KINDS = {
    "failure": ("", "Run again with -v, and report the file."),
    "erased": (
        "A region that may be ground was changed {where}, by {size}.",
        f"{_SPARE}, or use --remove noise.",
    ),
    "erased_line": (
        "A line {along} with soft edges, like the ground's, was changed {where}, by {size}.",
        f"{_SPARE}, or leave stripes out of --remove.",
    ),
    "new_stripes": (
        "The result has stripes {along} that the input had not, {where}, of {size}.",
        "Leave stripes out of --remove.",
    ),
    "range": (
        "Values lie beyond the input's range {where}, by {size}.",
        "If the input has a marker, name it with --nodata; or pass those bands through with --bad-bands.",
    ),
    "level": (
        "The level moved {where}, by {size}.",
        "Look at the --residual, and pass those bands through with --bad-bands if it matters.",
    ),
    "texture": (
        "What was removed has a pattern {where}, so ground may have gone with the noise.",
        "Look for fields or roads in the --residual. --strength 0.5 keeps more.",
    ),
    "iterations": ("The solver stopped at its iteration limit.", "Run again with a larger --max-iter."),
    "stripes": (
        "Still there: stripes {along} {where}, of {size}.",
        "They may be ground. If not, mark a few with --repair, or learn them from many with ctv survey.",
    ),
    "banding": (
        "Still there: banding every {period:.3g} pixels {along} {where}, of {size}.",
        "It may be ground. If not, a longer scene may show that; or leave those bands out with --bad-bands.",
    ),
    "spikes": (
        "Still there: lone spikes {where}, of {size}.",
        "They may be small targets. If not, mark them with --repair.",
    ),
    "noise": (
        "The result is hardly quieter than the input {where}.",
        "That may be fine texture. If it is noise, clean that part alone with --window, or try --method ctv.",
    ),
}
# What --remove must name for each fault to go.
_REMOVED_BY = {
    "stripes": ("stripes", "dead"),
    "banding": ("stripes", "interference"),
    "spikes": ("impulses",),
}
# These lie at one place, so only the worst is shown. The others' windows are joined.
_LOCAL = ("erased", "erased_line", "range")
# A longer list of bands is summed up.
_MOST_RANGES = 6


@dataclass(frozen=True)
class Finding:
    """`bands` count from 1, and `window` is (column, row, columns, rows) from 0, as --window takes it. `size`
    is over the noise, where it is largest."""

    kind: str
    description: str
    bands: tuple[int, ...]
    window: tuple[int, int, int, int]
    size: float | None
    advice: str


@dataclass(frozen=True)
class Verdict:
    """`shown` has, for each finding that can be pictured, the tile's concern in which it is worst."""

    findings: tuple[Finding, ...]
    shown: tuple[Concern | None, ...]

    @property
    def word(self) -> str:
        return "check" if self.findings else "sound"

    @property
    def reasons(self) -> tuple[str, ...]:
        return tuple(
            f"{each.description} Look at band {shown.worst + 1}, --window {','.join(map(str, each.window))}."
            if shown
            else f"{each.description} {each.advice}"
            for each, shown in zip(self.findings, self.shown, strict=True)
        )


@dataclass(frozen=True)
class Asked:
    default: bool  # the method
    remove: Collection[str]
    all_noise: bool


def judge(
    concerns: Iterable[Concern],
    shape: tuple[int, ...],
    asked: Asked,
    failures: Iterable[str],
    converged: bool,
) -> Verdict:
    """`failures` are sentences on the searches that broke down."""
    every, whole = tuple(range(1, shape[2] + 1)), (0, 0, shape[1], shape[0])
    told = [("failure", each) for each in failures] + [("iterations", _KINDS["iterations"][0])] * (
        not converged
    )
    found: list[tuple[Finding, Concern | None]] = [
        (Finding(kind, text, every, whole, None, _KINDS[kind][1]), None) for kind, text in told
    ]

    def family(each: Concern) -> tuple[str, int]:
        return each.kind, -1 if each.angle is None else round(each.angle / 15) % 12

    wanted = (each for each in concerns if each.kind != "noise" or asked.all_noise)
    for _, members in groupby(sorted(wanted, key=family), family):
        alike = list(members)
        worst = max(alike, key=lambda each: each.size)
        found.append((_finding(worst, alike, asked), worst))
    found.sort(key=lambda each: gravity(each[0].kind, each[0].size))
    return Verdict(tuple(each for each, _ in found), tuple(each for _, each in found))


def gravity(kind: str, size: float | None) -> tuple[int, float]:
    """A key that sorts the gravest first."""
    return list(_KINDS).index(kind) if kind in _KINDS else len(_KINDS), -(size or 0)


def _finding(worst: Concern, alike: list[Concern], asked: Asked) -> Finding:
    bands = tuple(sorted({band + 1 for each in alike for band in each.bands}))
    window = worst.window if worst.kind in _LOCAL else Window.around([each.window for each in alike])
    angle, (description, advice) = worst.angle, _KINDS[worst.kind]
    where = numbered("band", bands) if ranges(bands).count(",") < _MOST_RANGES else count(len(bands), "band")
    description = description.format(
        where=f"in {where}",
        size=f"up to {worst.size:.{1 if worst.size < 10 else 0}f} times the noise",
        along={0.0: "along rows", 90.0: "along columns"}.get(
            round(angle or 0), f"at {angle or 0:.0f}° to the rows"
        ),
        period=worst.period,
    )
    if not asked.default:
        stays = worst.kind in (*_REMOVED_BY, "noise")
        advice = f"Leave out --method: the default {'removes' if stays else 'keeps'} more."
    elif unasked := [name for name in _REMOVED_BY.get(worst.kind, ()) if name not in asked.remove]:
        advice = f"Add {','.join(unasked)} to --remove."
    return Finding(worst.kind, description, bands, window.as_option, float(f"{worst.size:.3g}"), advice)
