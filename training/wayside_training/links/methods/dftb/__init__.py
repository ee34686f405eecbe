"""Fits the contours and thresholds of deviation from typical behaviour (Kalair and Connaughton, 2021)."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.commands.arguments import number_between
from wayside_edge.detectors.links.detector import Fitted, run_lengths
from wayside_edge.detectors.links.methods.dftb import locate_each, raise_alerts
from wayside_edge.detectors.links.methods.dftb.geometry import Region
from wayside_edge.detectors.links.methods.diagram import diagram_points
from wayside_edge.detectors.links.panel import DENSITY, OCCUPANCY, Panel, period_of_week
from wayside_jobs import Workers
from wayside_training.links.events import LinkEvent
from wayside_training.links.fitting import UnfitLinkError, fit_each_link
from wayside_training.links.matching import find_spells
from wayside_training.links.methods.dftb.contours import Contour, fit_contour, without_wild
from wayside_training.links.methods.duration import MIN_DURATION_S, add_duration_argument, steps_lasting
from wayside_training.links.methods.samples import Pools, choose_quantity, pool_periods
from wayside_training.links.tuning import Tuner, warn_of_untuned

# Half hours ranked real anomalies better than hours did, and as well as quarter hours.
PERIODS_A_DAY = 48
# Enough for a few to lie outside.
MIN_POINTS_A_CONTOUR = 60
# Without events, alerts start this many standard deviations beyond the contour.
ALERT_DISTANCE = 0.5


@dataclass(frozen=True)
class Options:
    time_of_day: bool = True
    contour_mass: float = 0.95
    severity: float | None = None
    min_duration_s: float = MIN_DURATION_S
    duration_percentile: float | None = None


def add_arguments(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--time-of-day",
        action=argparse.BooleanOptionalAction,
        help="a contour for each half hour of weekdays and of weekends (the default), or one for all",
    )
    group.add_argument(
        "--contour-mass",
        type=number_between(0.5, 0.999),
        metavar="SHARE",
        help=f"the share of traffic that counts as usual (default: {Options.contour_mass})",
    )
    group.add_argument(
        "--severity",
        type=number_between(0),
        help="alert above this; 1 is the worst in the fitting data (default: chosen for each link)",
    )
    add_duration_argument(group)
    group.add_argument(
        "--duration-percentile",
        type=number_between(0, 100),
        metavar="P",
        help="also wait as long as this percentile of the link's excursions lasted",
    )


@dataclass(frozen=True)
class _Link:
    axis: str
    contours: list[Contour]
    schedule: Ints
    worst_distance: float
    severity: float
    min_steps: int
    tuned: bool


def fit(panel: Panel, events: Sequence[LinkEvent], options: Options, workers: Workers) -> Fitted:
    fits = fit_each_link(partial(_fit_link, events, options), panel, workers)
    links = list(fits.values())
    if options.severity is None:
        warn_of_untuned([link.tuned for link in links], events)
    contours = [contour for link in links for contour in link.contours]
    firsts = np.cumsum([0] + [len(link.contours) for link in links[:-1]])
    settings = {
        "axes": [link.axis for link in links],
        "history_s": (max(link.min_steps for link in links) - 1) * panel.interval_s,
    }
    arrays = {
        "outlines": np.concatenate([contour.outline for contour in contours]),
        "outline_rows": np.array([len(contour.outline) for contour in contours]),
        "scales": np.array([contour.scale for contour in contours]),
        "schedule": np.array([link.schedule for link in links]) + firsts[:, None],
        "worst_distance": np.array([link.worst_distance for link in links]),
        "severity": np.array([link.severity for link in links]),
        "min_steps": np.array([link.min_steps for link in links]),
    }
    return Fitted(tuple(fits), settings, arrays)


def _fit_link(events: Sequence[LinkEvent], options: Options, panel: Panel) -> _Link:
    axis, known = choose_quantity(panel, (DENSITY, OCCUPANCY), with_flow=True)
    points = diagram_points(panel, axis)[:, 0]
    if options.time_of_day:
        pools = pool_periods(panel, known, PERIODS_A_DAY, MIN_POINTS_A_CONTOUR, by_weekday=False)
    else:
        pools = Pools([np.flatnonzero(known)], np.zeros(7 * PERIODS_A_DAY, dtype=np.int64))
    link_scale, vehicle = _yardsticks(points[known], panel.interval_s)
    contours = [
        fit_contour(points[steps], options.contour_mass, link_scale, vehicle) for steps in pools.steps
    ]

    numbers = np.where(known, pools.schedule[period_of_week(panel, PERIODS_A_DAY)], -1)
    regions = {n: Region.from_outline(contour.outline, contour.scale) for n, contour in enumerate(contours)}
    distance, congested = locate_each(points, numbers, regions)
    # Where nothing much happened, the least that raises an alert stands in for the worst.
    worst_distance = float(distance[congested].max(initial=ALERT_DISTANCE))
    score = distance / worst_distance

    min_steps = steps_lasting(options.min_duration_s, panel.interval_s)
    if options.duration_percentile is not None and congested.any():
        spells = find_spells(congested[:, None])
        usual_steps = np.percentile(spells.stop - spells.first, options.duration_percentile)
        min_steps = max(min_steps, math.ceil(usual_steps))
    tuner, severity = Tuner(panel, events, known), options.severity
    if severity is None:
        alerts = partial(raise_alerts, score, run_lengths(congested), min_steps=min_steps)
        severity = tuner.threshold(ALERT_DISTANCE / worst_distance, score, alerts)
    return _Link(axis, contours, pools.schedule, worst_distance, severity, min_steps, tuner.has_events)


def _yardsticks(points: Floats, interval_s: float) -> tuple[Floats, Floats]:
    """The link's spread along each axis, and what one more vehicle in an interval adds to each."""
    points = without_wild(points)
    if not np.ptp(points, axis=0).all():
        raise UnfitLinkError("has traffic that hardly ever changes")
    mean = points.mean(axis=0)
    return points.std(axis=0), mean / mean[1] * 3600 / interval_s
