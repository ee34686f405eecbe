"""Fits RAID's thresholds: two percentiles for peaks, and two for the rest of the day."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.detector import Fitted
from wayside_edge.detectors.links.methods.raid import loop_times_s, periods
from wayside_edge.detectors.links.panel import Panel
from wayside_jobs import Workers
from wayside_training.links.events import LinkEvent
from wayside_training.links.fitting import UnfitLinkError, fit_each_link

ON_LOOP_PERCENTILE = 85
GAP_PERCENTILE = 15
# This puts three values beyond each percentile.
MIN_STEPS = 20


@dataclass(frozen=True)
class Options:
    """The paper fixes every setting."""


def add_arguments(group: argparse._ArgumentGroup) -> None:
    """There are no flags."""


def fit(panel: Panel, events: Sequence[LinkEvent], options: Options, workers: Workers) -> Fitted:
    # Percentiles take less time than starting a worker.
    found = fit_each_link(_thresholds, panel, workers=1)
    longest_on_loop_s, shortest_gap_s = np.stack([limits_s for _, limits_s in found.values()], axis=-1)
    arrays = {
        "has_occupancy": np.array([has_occupancy for has_occupancy, _ in found.values()]),
        "longest_on_loop_s": longest_on_loop_s,
        "shortest_gap_s": shortest_gap_s,
    }
    return Fitted(tuple(found), {"interval_s": panel.interval_s}, arrays)


def _thresholds(panel: Panel) -> tuple[bool, Floats]:
    """Whether they rest on occupancy, and the two thresholds, each by period."""
    for from_occupancy in (True, False):
        on_loop_s, gap_s = loop_times_s(panel, from_occupancy)[:, :, 0]
        by_period = [np.isfinite(on_loop_s) & (periods(panel) == period) for period in (0, 1)]
        if all(steps.sum() >= MIN_STEPS for steps in by_period):
            longest_s = [np.percentile(on_loop_s[steps], ON_LOOP_PERCENTILE) for steps in by_period]
            shortest_s = [np.percentile(gap_s[steps], GAP_PERCENTILE) for steps in by_period]
            return from_occupancy, np.array([longest_s, shortest_s])
    raise UnfitLinkError(
        f"needs flow with occupancy, speed or density in {MIN_STEPS} intervals of the peaks, and of the rest"
    )
