"""Blocked cross-validation: each day is forecast by a model fitted to the days just before it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wayside_edge.detectors.links.panel import Panel
from wayside_edge.errors import InputError

# As in the paper.
WINDOW_DAYS = 14


@dataclass(frozen=True)
class Block:
    # The window, and after it the day to forecast, which starts at the step `first`.
    panel: Panel
    first: int

    @property
    def training(self) -> Panel:
        return self.panel.steps(0, self.first)


def blocks(panel: Panel, window_days: int = WINDOW_DAYS, first: int = 0) -> Iterator[Block]:
    """One for each measured day from step `first` on that has a whole window before it."""
    day = panel.day
    tested = np.unique(day[first:][panel.measured[first:].any(axis=1)])
    if not len(tested := tested[tested >= day[0] + window_days]):
        raise InputError(f"the history is too short: no day has {window_days} days of data before it")
    for today in tested.tolist():
        start, midnight, stop = np.searchsorted(day, [today - window_days, today, today + 1]).tolist()
        yield Block(panel.steps(start, stop), midnight - start)
