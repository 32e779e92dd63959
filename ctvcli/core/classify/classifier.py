"""Gives each value of a window its status, by the rules that the survey found."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ctvcli.arrays import Indices, Statuses, Values
from ctvcli.core.classify.fill import Fill
from ctvcli.core.found import Found
from ctvcli.core.matrices import sparse_zeros
from ctvcli.core.status import Status, mark
from ctvcli.window import Window


class Rule(Protocol):
    """A frozen dataclass of arrays and plain values, so that it can be saved and sent."""

    def mark(self, values: Values, status: Statuses, window: Window) -> None:
        """Set the status of those measured values that it claims."""

    @property
    def found(self) -> Found | None:
        """What the summary says of it, if it is a fault."""


@dataclass(frozen=True)
class Classifier:
    """Earlier claims win: the analyst's, NaN, `fills`, and then the `rules` in order."""

    bands: Indices  # those that the rules apply to; fill is sought in all
    fills: tuple[Fill, ...] = ()
    rules: tuple[Rule, ...] = ()

    @property
    def found(self) -> list[Found]:
        return [rule.found for rule in self.rules if rule.found]

    def and_then(self, *rules: Rule) -> "Classifier":
        return replace(self, rules=self.rules + rules)

    def classify(self, values: Values, window: Window, declared: Statuses | None = None) -> Statuses:
        status = sparse_zeros(values.shape, np.uint8)
        if declared is not None:
            status[...] = declared
        if np.isnan(values.min()):
            mark(status, Status.MISSING, np.isnan(values))
        for fill in self.fills:
            mark(status, Status.FILL, fill.where(values, window))
        if self.rules:
            every = len(self.bands) == values.shape[2]
            own, claimed = (
                (values, status) if every else (values.take(self.bands, 2), status.take(self.bands, 2))
            )
            for rule in self.rules:
                rule.mark(own, claimed, window)
            if not every:
                status[..., self.bands] = claimed
        return status

    def measured(self, values: Values, window: Window) -> Values:
        """With NaN for all else. It is `values` itself if nothing is claimed."""
        if not (self.fills or self.rules) or not (status := self.classify(values, window)).max():
            return values
        return np.where(status > Status.MEASURED, np.float32(np.nan), values)
