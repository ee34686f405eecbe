"""Fits a link method to earlier data and runs it on later data, once or on a rolling window."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wayside_edge.detectors.links.detector import Verdicts
from wayside_edge.detectors.links.panel import DAY_S, Panel
from wayside_edge.errors import InputError
from wayside_edge.models.link_bundle import LinkBundle
from wayside_jobs import Workers
from wayside_tools.replay.link_scores import detect_in_blocks
from wayside_training.links.events import LinkEvent
from wayside_training.links.fitting import fit_links

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Split:
    first_test_step: int
    # None fits once.
    refit_days: float | None = None
    # None fits to all that came before.
    window_days: float | None = None


@dataclass(frozen=True)
class Trial:
    # By the step of the whole panel from which each was in use.
    bundles: dict[int, LinkBundle]
    # For the test steps only.
    verdicts: Verdicts
    fit_s: float
    detect_s: float

    def bundle_at(self, step: int) -> LinkBundle:
        return self.bundles[
            max((first for first in self.bundles if first <= step), default=min(self.bundles))
        ]


def step_of_share(panel: Panel, test_share: float) -> int:
    """The first test step. Steps in which nothing was measured do not count, so gaps do not skew it."""
    measured = np.flatnonzero(panel.measured.any(axis=1))
    earlier = round(len(measured) * (1 - test_share))
    return int(measured[earlier]) if earlier < len(measured) else len(panel)


def known_before(
    panel: Panel, events: Sequence[LinkEvent], stop: int, window_days: float | None
) -> tuple[Panel, list[LinkEvent]]:
    """What a fit at the start of step `stop` may see. The end of an event still under way is unknown."""
    first = 0 if window_days is None else max(0, stop - _steps_in(panel, window_days))
    from_s, until_s = (panel.start_s + step * panel.interval_s for step in (first, stop))
    return panel.steps(first, stop), [
        replace(event, end_s=min(event.end_s, until_s))
        for event in events
        if event.start_s < until_s and (event.start_s >= from_s or event.end_s > from_s)
    ]


def try_method(
    method: str, panel: Panel, events: Sequence[LinkEvent], split: Split, workers: Workers = 1, **options: Any
) -> Trial:
    started_s = time.perf_counter()
    stride = len(panel) if split.refit_days is None else _steps_in(panel, split.refit_days)
    bundles: dict[int, LinkBundle] = {}
    for step in range(split.first_test_step, len(panel), stride):
        past, past_events = known_before(panel, events, step, split.window_days)
        try:
            bundles[step] = fit_links(method, past, past_events, workers, **options)
        except InputError as error:
            if not bundles:
                raise InputError(f"{method}: {error}") from error
            # As on a node, which keeps its model until a new one arrives.
            log.warning("%s: a refit failed, so the fit before it stays in use: %s", method, error)
    return try_bundles(bundles, panel, time.perf_counter() - started_s)


def try_bundles(bundles: dict[int, LinkBundle], panel: Panel, fit_s: float = 0.0) -> Trial:
    """Each runs from its step until the next one's."""
    started_s = time.perf_counter()
    blocks = [
        verdicts
        for (first, bundle), stop in zip(bundles.items(), [*list(bundles)[1:], len(panel)], strict=True)
        for _, verdicts in detect_in_blocks(bundle, panel.steps(0, stop), first)
    ]
    whole = Verdicts(np.concatenate([v.score for v in blocks]), np.concatenate([v.alert for v in blocks]))
    return Trial(bundles, whole, fit_s, time.perf_counter() - started_s)


def _steps_in(panel: Panel, days: float) -> int:
    return max(1, round(days * DAY_S / panel.interval_s))
