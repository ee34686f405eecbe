"""Fits the five parameters of the McMaster algorithm, as section 7.1 of Kalair and Connaughton has it."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.links.detector import Fitted, run_lengths
from wayside_edge.detectors.links.methods.diagram import diagram_points
from wayside_edge.detectors.links.methods.mcmaster import Template
from wayside_edge.detectors.links.panel import DENSITY, OCCUPANCY, Panel
from wayside_jobs import Workers
from wayside_training.links.events import LinkEvent
from wayside_training.links.fitting import UnfitLinkError, fit_each_link
from wayside_training.links.methods.duration import MIN_DURATION_S, add_duration_argument, steps_lasting
from wayside_training.links.methods.samples import choose_quantity
from wayside_training.links.tuning import Tuner, warn_of_untuned

# Flow over occupancy follows speed. Traffic is uncongested above this share of the median.
UNCONGESTED_SPEED_SHARE = 0.7
# The critical occupancy is the median one among flows above this quantile, which stand for capacity.
CAPACITY_QUANTILE = 0.98
# The lower bound is this share of the uncongested curve, which allows for scatter that grows with the flow,
BOUND_SHARE = 0.8
# less this many standard deviations of the scatter, which keeps it clear of the few vehicles at night.
BOUND_DEVIATIONS = 1.0
# Tuning moves one parameter at a time by these shares of its range, from the smallest move.
_MOVES = (0.02, -0.02, 0.05, -0.05, 0.1, -0.1, 0.2, -0.2, 0.4, -0.4)
# It usually settles in two or three.
MAX_TUNING_ROUNDS = 6


@dataclass(frozen=True)
class Options:
    min_duration_s: float = MIN_DURATION_S


def add_arguments(group: argparse._ArgumentGroup) -> None:
    add_duration_argument(group)


@dataclass(frozen=True)
class _Link:
    axis: str
    template: Template
    tuned: bool


def fit(panel: Panel, events: Sequence[LinkEvent], options: Options, workers: Workers) -> Fitted:
    min_steps = steps_lasting(options.min_duration_s, panel.interval_s)
    fits = fit_each_link(partial(_fit_link, events, min_steps), panel, workers)
    links = list(fits.values())
    warn_of_untuned([link.tuned for link in links], events)
    settings = {
        "axes": [link.axis for link in links],
        "history_s": (min_steps - 1) * panel.interval_s,
        "min_steps": min_steps,
    }
    return Fitted(tuple(fits), settings, {"templates": np.array([link.template for link in links])})


def _fit_link(events: Sequence[LinkEvent], min_steps: int, panel: Panel) -> _Link:
    axis, known = choose_quantity(panel, (OCCUPANCY, DENSITY), with_flow=True)
    points = diagram_points(panel, axis)[:, 0]

    def alerts(template: Template) -> Bools:
        return run_lengths(template.shortfall(points) > 0) >= min_steps

    template, tuner = _template_from_traffic(points[known]), Tuner(panel, events, known)
    for _ in range(MAX_TUNING_ROUNDS):
        before = template
        for parameter in Template._fields:
            template = tuner.best(template, _moved(template, parameter), alerts)
        if template == before:
            break
    return _Link(axis, template, tuner.has_events)


def _template_from_traffic(points: Floats) -> Template:
    occupancy, flow = points[(points > 0).all(axis=1)].T
    if len(np.unique(flow)) < len(Template._fields):
        raise UnfitLinkError("has too few different flows to draw a curve through")
    critical = float(np.median(occupancy[flow >= np.quantile(flow, CAPACITY_QUANTILE)]))
    pace = flow / occupancy
    uncongested = (occupancy <= critical) & (pace >= UNCONGESTED_SPEED_SHARE * np.median(pace))
    powers = np.vander(occupancy[uncongested] / critical, 3)
    curve = np.linalg.lstsq(powers, flow[uncongested])[0]
    scatter_vph = np.std(flow[uncongested] - powers @ curve)
    bound = BOUND_SHARE * np.polyval(curve, [0, 0.5, 1]) - BOUND_DEVIATIONS * scatter_vph
    empty_vph, half_vph, full_vph = bound.tolist()
    if not full_vph > 0:
        raise UnfitLinkError("has a flow that does not rise with its occupancy or density")
    # An empty road is never congested.
    return Template(min(empty_vph, 0), half_vph, full_vph, critical, full_vph)


def _moved(template: Template, parameter: str) -> Iterator[Template]:
    extent = template.critical_occupancy if parameter == "critical_occupancy" else template.critical_vph
    for move in _MOVES:
        moved = template._replace(**{parameter: getattr(template, parameter) + move * extent})
        if moved.empty_vph <= 0:
            yield moved
