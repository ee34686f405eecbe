"""Chooses a link's thresholds by the performance index, on the data that it is fitted to."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.links.detector import Verdicts
from wayside_edge.detectors.links.panel import Panel
from wayside_training.links.events import LinkEvent
from wayside_training.links.metrics import Truth, performance_index

log = logging.getLogger(__name__)

Setting = TypeVar("Setting")

# With fewer, the index only picks the threshold that just catches them.
MIN_EVENTS = 3
# The index forgives nearly any number of false alerts once every event is detected, so it can favour an
# alert that is always on. The worst link in Kalair and Connaughton has about this share.
MAX_FALSE_SHARE = 0.1
# Thresholds are tried that these shares of the scores exceed, from the strictest.
_TAIL_SHARES = np.geomspace(1e-4, 0.3, 60)


class Tuner:
    """For a panel of one link. Every event that names the link counts."""

    def __init__(self, panel: Panel, events: Sequence[LinkEvent], scored: Bools) -> None:
        self._truth = Truth(panel, events)
        self._free = scored & ~self._truth.marks[:, 0]
        # The index needs to know only which steps have a score.
        self._score = np.where(scored, 0.0, np.nan)[:, None]
        self.has_events = len(self._truth.cases) >= MIN_EVENTS

    def best(
        self, default: Setting, others: Iterable[Setting], alerts: Callable[[Setting], Bools]
    ) -> Setting:
        """The setting whose alerts have the lowest index. Of equals the first wins, the default above all."""
        if not self.has_events:
            return default
        return min([default, *others], key=lambda setting: self._index(alerts(setting)))

    def threshold(self, default: float, scores: Floats, alerts: Callable[[float], Bools]) -> float:
        """The best threshold, of zero or more, for a score."""
        thresholds = np.maximum(np.nanquantile(scores, 1 - _TAIL_SHARES), 0)
        return self.best(default, dict.fromkeys(thresholds.tolist()), alerts)

    def _index(self, alert: Bools) -> float:
        if (alert & self._free).sum() > MAX_FALSE_SHARE * self._free.sum():
            return math.inf
        return performance_index(self._truth, Verdicts(self._score, alert[:, None]))


def warn_of_untuned(tuned: Sequence[bool], events: Sequence[LinkEvent]) -> None:
    """`tuned` is `has_events` for each link."""
    if events and not all(tuned):
        log.warning(
            "%d of %d links have fewer than %d events in the fitting data, and are not tuned",
            tuned.count(False),
            len(tuned),
            MIN_EVENTS,
        )
