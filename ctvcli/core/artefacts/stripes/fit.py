"""Fits a panel's pattern, from the most structured layouts to the least, and leaves what may be ground."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctvcli.arrays import Floats, Mask
from ctvcli.core.artefacts.stripes import layouts
from ctvcli.core.artefacts.stripes.elements import faulty_elements
from ctvcli.core.artefacts.stripes.ground import Ground
from ctvcli.core.artefacts.stripes.prior import Prior, Shapes, learn
from ctvcli.core.artefacts.stripes.rivals import Rivals, is_foreign, is_one_wave, lasting_steps, rivals
from ctvcli.core.artefacts.stripes.screen import FAINTEST, FAINTEST_BAND, FAINTEST_LINE
from ctvcli.core.artefacts.stripes.steps import Steps, measure_steps
from ctvcli.core.artefacts.stripes.system import System
from ctvcli.core.parallel import Workers
from ctvcli.core.robust import NORMAL_MEDIAN

# The log-likelihood that a pattern must gain over the ground's own lines; more if the lines are short.
_EVIDENCE, _BRIEF_EVIDENCE = 15, 60
# The ground has lines on an axis if they are this share of its mean steps. If they are this share of
# its texture, a segment is too short to tell stripes from them.
_LINED = 0.5
# A pattern is not steady if the halves of its lines disagree on more than this share of it.
_UNSTEADY = 0.55
# Second differences across the lines pass this mean of 4 sin²(ω/2), and this share of independent samples.
_HIGH_FREQUENCY, _HIGH_SHARE = 10 / 3, 0.51
# The halves understate the variance of a mean step: by the first factor because robust weights pull both to
# one value, and by the second because some of the ground's slopes last the whole line.
_PULLED, _UNSEEN = 2.5, 2.5
# A rival is real if it is this many times stronger than the pattern along its spectrum, which a sample of
# stripes seldom is by chance. And errors are summed over this many steps, about the reach of the ground's.
_RIVAL, _RUN = 2, 6


@dataclass(frozen=True)
class Fit:
    pattern: Floats
    layouts: dict[str, int]  # each that was used, and its number of detectors
    doubts: int  # lines that look like stripes and were left


def calibrated(system: System) -> tuple[System, Floats, Floats]:
    """With weights scaled to the errors that the halves show, as the ground's steps are not independent.

    Also return, for each axis, how many times their stated variance those errors were; and how many times
    larger again they are in a sum of neighbouring steps, which is what limits a fit.
    """
    sums = system.sums
    weights = sums.normal[..., 0, 0]
    both = (weights[:, :, 0] > 0).all(0)
    if both.sum() < 2 * _RUN * sums.lag:
        return system, np.ones(weights.shape[2]), np.ones(weights.shape[2])
    means = sums.pulls[..., 0][:, both] / weights[:, both]
    scores = (means[0] - means[1]) / np.sqrt((1 / weights[:, both]).sum(0))
    limit = 3 * np.median(np.abs(scores), 0) / NORMAL_MEDIAN
    scores = scores.clip(-limit, limit)
    persistence = np.maximum(np.mean(scores**2, 0), 0.05)
    runs = np.lib.stride_tricks.sliding_window_view(scores, _RUN * sums.lag, axis=0)[..., :: sums.lag].sum(2)
    lasting = np.clip(np.mean(runs**2, 0) / _RUN / persistence, 0.5, 4)
    return system.reweighted(1 / persistence / _PULLED), persistence, _UNSEEN * lasting


@dataclass(frozen=True)
class Knowledge:
    """What every layout is fitted with."""

    ground: Ground
    shapes: Shapes
    persistence: Floats
    slow: Floats
    brief: bool  # the lines are only a segment of the scene's
    workers: Workers

    @property
    def evidence(self) -> float:
        return _BRIEF_EVIDENCE if self.brief else _EVIDENCE


def fit(system: System, known: Knowledge) -> Fit:
    lines = len(system.sums.counts)
    total = np.zeros((lines, system.kinds, len(system.axes)))
    used: dict[str, int] = {}
    steps = measure_steps(system, known.shapes.alike)
    offsets = faulty_elements(system, steps.edges) if system.sums.lag == 1 and not known.brief else None
    if offsets is not None and np.abs(offsets).max() > FAINTEST_LINE:
        total[:, 0], used["elements"] = offsets, int(np.count_nonzero(offsets))
        system = system.plus(-total)
        steps = measure_steps(system, known.shapes.alike)
    for name, propose in layouts.STRUCTURED if system.sums.lag == 1 and not known.brief else ():
        if (labels := propose(steps)) is None or (
            name == "blocks" and "lone" in used and not steps.foreign.any()
        ):
            continue
        layout, edges = layouts.from_labels(labels), steps.edges & ((name != "lone") | (np.diff(labels) == 0))
        pattern = _fit_layout(_without(system, steps, edges), known, name, layout, edges)
        if pattern is not None:
            system, total = system.plus(-pattern), total + pattern
            used[name] = used.get(name, 0) + layout.shape[1]
            steps = measure_steps(system, known.shapes.alike)
    doubts = int(layouts.lone_lines(steps, steps.edges & steps.plain & ~steps.replaced).sum())
    if found := _fit_every_line(_without(system, steps, steps.edges), known, steps.edges):
        pattern, sure = found
        if sure:
            total, used["every"] = total + pattern, lines
        elif not known.brief:
            doubts = lines
    return Fit(total, used, doubts)


def _without(system: System, steps: Steps, edges: Mask) -> System:
    """The ground's edges, and the roads between them, take no part."""
    sums = system.sums
    between = np.pad(edges, (sums.lag, 0)) & np.pad(edges, (0, sums.lag))
    kept = np.where(layouts.lone_lines(steps, edges) if sums.lag == 1 else between, 1e-6, 1)
    sums = replace(sums, moments=sums.moments * kept[:, None, None], lines=sums.lines * kept[:, None, None])
    return replace(system, sums=sums).reweighted(np.where(edges, 1e-6, 1)[:, None])


def _levelled(system: System, pairs: Mask) -> System:
    """So that one matrix describes all lines: no pair weighs more than the median one, and all are equally
    bright. A gain then differs from an offset only by how it varies along its line."""
    weights = np.maximum(system.sums.weights, 1e-20)
    system = system.reweighted(np.minimum(np.median(weights[pairs], 0) / weights, 1))
    sums = system.sums

    def to_mean(products: Floats) -> Floats:
        """The change of terms that moves each line's or pair's mean to that of all."""
        first = products[..., 0, :].sum(0)
        change = np.broadcast_to(np.eye(first.shape[-1]), products.shape[1:]).copy()
        change[..., 0] += first.sum(0) / np.maximum(first[..., :1].sum(0), 1e-20) - first / np.maximum(
            first[..., :1], 1e-20
        )
        change[..., 0, 0] = 1
        return change

    line, pair = to_mean(sums.moments), to_mean(sums.normal)
    level = replace(
        sums,
        moments=line @ sums.moments @ line.mT,
        lines=line @ sums.lines,
        normal=pair @ sums.normal @ pair.mT,
        pulls=(pair @ sums.pulls[..., None])[..., 0],
    )
    return replace(system, sums=level)


def _is_notable(pattern: Floats, faintest: float, faintest_band: float) -> bool:
    sizes = np.sqrt(np.mean(np.sum(pattern**2, 1), 0))
    return bool(np.sqrt(np.mean(sizes**2)) > faintest or sizes.max() > faintest_band)


def _is_the_instruments(system: System, pattern: Floats, known: Knowledge, others: Rivals) -> bool:
    steps = system.field(pattern[system.sums.lag :] - pattern[: -system.sums.lag])[:, 0]
    # Over a short length, the ground's lines are common, and any doubt counts against a pattern.
    return (others.shared and not known.brief) or is_foreign(steps, known.ground, beyond_doubt=known.brief)


def _fit_layout(system: System, known: Knowledge, name: str, layout: Any, edges: Mask) -> Floats | None:
    detectors, members, shapes = layout.shape[1], layout.sum(1), known.shapes
    crossings = abs(layout[1:] - layout[:-1]).sum(1)
    if not (measured := (crossings > 0) & (system.sums.weights[:, 0] > 0)).any():
        return None
    # Steps within a detector show how large the ground's own are.
    sums = system.sums
    if (within := (crossings == 0) & ~edges & (sums.weights[:, 0] > 0)).any():
        lasting = np.mean(sums.steps[within] ** 2 - 1 / sums.weights[within], 0).clip(0)
        system = system.reweighted(1 / (1 + sums.weights * lasting))
    level = _levelled(system, measured)
    moments, normal = level.sums.moments.sum(0), level.sums.normal.sum(0)
    typical = level.typical(np.tensordot(members, moments, 1), np.tensordot(crossings, normal, 1)) / detectors
    rival = shapes.ground(known.ground.texture * (not members.all()))
    if name == "periodic":
        halves = np.stack([layout.T @ half.reshape(len(half), -1) for half in level.scores()])
        prior = learn(shapes, typical, halves, detectors, rival)
    elif (pairs := measured & ~edges).any():
        one = level.typical(moments[1:][pairs].mean(0), 2 * normal[pairs].mean(0))
        prior = learn(shapes, one, level.step_scores(pairs), min(detectors, pairs.sum()), rival)
        prior = replace(prior, covariance=prior.covariance * 2 / crossings[pairs].mean())
    else:
        return None
    # Lone lines have passed the tests of a stripe, and need only be explained as well as the ground would.
    lone = not members.all()
    if (
        prior.evidence < known.evidence - _EVIDENCE * lone
        or not prior.covariance.any()
        or prior.unsteady > _UNSTEADY
    ):
        return None
    pattern = system.reweighted(np.ones((1, 1)) / _UNSEEN).solve(
        layout, prior.covariance, typical, known.workers
    )
    if lone:
        return pattern if _is_notable(pattern[members > 0], FAINTEST_LINE / 2, 1.5 * FAINTEST_LINE) else None
    others = rivals(system, known.ground, shapes.alike, (crossings > 0) & ~edges)
    notable = _is_notable(pattern, FAINTEST, FAINTEST_BAND)
    if name == "periodic":  # nothing on the ground repeats every other line, or in a ragged cycle
        ragged = detectors == 2 or not is_one_wave(system.field(pattern[:detectors])[:, 0])
        foreign = is_foreign(system.field(pattern)[:, 0], known.ground, beyond_doubt=True)
        return pattern if notable and (ragged or foreign) else None
    return pattern if notable and _is_the_instruments(system, pattern, known, others) else None


def _fit_every_line(system: System, known: Knowledge, edges: Mask) -> tuple[Floats, bool] | None:
    """The pattern, and whether it is surely the instrument's.

    The prior is learnt from the highest frequencies across the lines, where the ground is weakest.
    """
    sums, lag, shapes, texture = system.sums, system.sums.lag, known.shapes, known.ground.texture
    full = sums.counts >= max(2, 0.4 * float(np.quantile(sums.counts, 0.9)))
    usable = ~edges & full[lag:] & full[:-lag] & (sums.weights[:, 0] > 0)
    whole = np.pad(usable, (lag, 0)) & np.pad(usable, (0, lag))
    centres = whole[2 * lag :] & whole[lag:-lag] & whole[: -2 * lag]
    if centres.sum() < 4 or not (usable[lag:] & usable[:-lag]).any():
        return None
    (lasting, width), level = (
        lasting_steps(system, usable, known.persistence, texture),
        _levelled(system, usable),
    )
    others = rivals(system, known.ground, shapes.alike, usable)
    scores = level.scores().reshape(2, len(whole), -1)
    halves = (scores[:, 2 * lag :] - 2 * scores[:, lag:-lag] + scores[:, : -2 * lag])[:, centres] / np.sqrt(6)
    moments, normal = level.sums.moments.sum(0)[whole].mean(0), level.sums.normal.sum(0)[usable].mean(0)
    matrix, there = level.typical(moments, _HIGH_FREQUENCY * normal), shapes.ground(lasting / _HIGH_FREQUENCY)
    prior = learn(
        shapes, matrix, halves, _HIGH_SHARE * centres.sum(), shapes.ground(texture), there, others.spectra
    )
    expected = np.sqrt(np.diag(prior.covariance)).reshape(1, system.kinds, -1)
    if (
        prior.evidence < known.evidence
        or prior.unsteady > _UNSTEADY
        or not _is_notable(expected, FAINTEST, FAINTEST_BAND)
    ):
        return None
    covariance, ground = _without_chance_rivals(system, prior, others, texture)
    lasting += _HIGH_FREQUENCY * ground
    lined = lasting > _LINED * np.mean(sums.steps[usable] ** 2, 0)
    if known.brief and lasting[0] > _LINED * texture[0]:
        return None
    if not others.shared:
        covariance = _apart_from_the_ground(system, covariance, lined)
    system = system.reweighted(1 / (known.slow + sums.weights * lasting))
    typical = system.typical(moments, system.sums.normal.sum(0)[usable].mean(0))
    pattern = system.solve(layouts.every_line(len(whole), lag), covariance * width, typical, known.workers)
    notable = _is_notable(pattern[full], FAINTEST, FAINTEST_BAND)
    return (pattern, _is_the_instruments(system, pattern, known, others)) if notable else None


def _apart_from_the_ground(system: System, covariance: Floats, lined: Mask) -> Floats:
    """On the axes where the ground has lines, a pattern is taken to be no stronger than it is elsewhere."""
    bands = len(system.axes)
    if not lined.any() or lined.sum() == bands:
        return covariance
    limit = np.eye(len(covariance))
    for kind, axes in enumerate(system.as_patterns()):
        own, basis = slice(kind * bands, (kind + 1) * bands), np.linalg.qr(axes[:, lined])[0]
        variances = np.einsum("ba,ba->a", basis, covariance[own, own] @ basis)
        usual = (np.trace(covariance[own, own]) - variances.sum()) / (bands - lined.sum())
        shares = np.sqrt(np.minimum(1, _RIVAL * max(usual, 0) / np.maximum(variances, 1e-30)))
        limit[own, own] -= (basis * (1 - shares)) @ basis.T
    return limit @ covariance @ limit


def _without_chance_rivals(
    system: System, prior: Prior, others: Rivals, texture: Floats
) -> tuple[Floats, Floats]:
    """The pattern's covariance, and the ground's variance on each axis."""
    spectra = np.hstack([system.axes, others.spectra])
    variances = np.concatenate([prior.ground * texture, prior.rivals])
    as_seen = np.vstack([spectra, spectra * system.signal[0][:, None]])[: len(prior.covariance)]
    real = variances > _RIVAL * np.einsum("ir,ir->r", as_seen, prior.covariance @ as_seen)
    covariance, bands = prior.covariance.copy(), len(spectra)
    covariance[:bands, :bands] += (spectra * variances * ~real) @ spectra.T
    return covariance, (system.axes.T @ spectra) ** 2 @ (variances * real)
