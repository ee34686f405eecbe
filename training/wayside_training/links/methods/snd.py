"""Fits the standard normal deviate, in the three forms of equation 7 of Kalair and Connaughton (2021)."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.commands.arguments import number_between
from wayside_edge.detectors.links.detector import Fitted, run_lengths
from wayside_edge.detectors.links.methods.snd import deviates
from wayside_edge.detectors.links.panel import DAY_S, FLOW, SPEED, Panel, period_of_week
from wayside_edge.errors import InputError
from wayside_jobs import Workers
from wayside_training.links.events import LinkEvent
from wayside_training.links.fitting import fit_each_link
from wayside_training.links.methods.duration import MIN_DURATION_S, add_duration_argument, steps_lasting
from wayside_training.links.methods.samples import choose_quantity, pool_periods
from wayside_training.links.tuning import Tuner, warn_of_untuned

# The paper's.
WINDOW_S = 900
# The quartiles of fewer are mostly noise.
MIN_VALUES_A_WINDOW = 20
# Speeds come rounded to this, so a window's spread can be zero. The least for flow is one vehicle.
MIN_SPREAD_KMH = 1.0
# Without events, alerts start at what would be this many standard deviations in normal data.
ALERT_DEVIATIONS = 3.0


@dataclass(frozen=True)
class Form:
    centre: Callable[[Floats], float]
    spread: Callable[[Floats], float]
    # Its spread for normal data, in standard deviations.
    normal_spread: float


def _median(values: Floats) -> float:
    return float(np.median(values))


FORMS = {
    "sd": Form(lambda values: float(values.mean()), lambda values: float(values.std(ddof=1)), 1.0),
    "iqr": Form(_median, lambda values: float(np.ptp(np.quantile(values, [0.25, 0.75]))), 1.349),
    "mad": Form(_median, lambda values: _median(np.abs(values - _median(values))), 0.6745),
}


@dataclass(frozen=True)
class Options:
    snd_form: str = "iqr"
    spreads: float | None = None
    # 45 mph, below which a motorway counts as congested.
    speed_cap_kmh: float = 72.42
    min_duration_s: float = MIN_DURATION_S


def add_arguments(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--snd-form",
        choices=FORMS,
        help="mean and standard deviation, or median and interquartile range or median absolute deviation "
        f"(default: {Options.snd_form})",
    )
    group.add_argument(
        "--spreads",
        type=number_between(0),
        metavar="C",
        help="alert this many spreads from the usual value (default: chosen for each link)",
    )
    group.add_argument(
        "--speed-cap-kmh",
        type=number_between(0),
        metavar="KMH",
        help=f"no speed above this raises an alert (default: {Options.speed_cap_kmh}, which is 45 mph)",
    )
    add_duration_argument(group)


@dataclass(frozen=True)
class _Link:
    on_speed: bool
    centre: Floats
    spread: Floats
    spreads: float
    tuned: bool


def fit(panel: Panel, events: Sequence[LinkEvent], options: Options, workers: Workers) -> Fitted:
    if options.snd_form not in FORMS:
        raise InputError(f"snd has no form {options.snd_form!r}; choose from {', '.join(FORMS)}")
    min_steps = steps_lasting(options.min_duration_s, panel.interval_s)
    fits = fit_each_link(partial(_fit_link, events, options, min_steps), panel, workers)
    links = list(fits.values())
    if options.spreads is None:
        warn_of_untuned([link.tuned for link in links], events)
    settings = {
        "history_s": (min_steps - 1) * panel.interval_s,
        "min_steps": min_steps,
        "speed_cap_kmh": options.speed_cap_kmh,
    }
    arrays = {
        "on_speed": np.array([link.on_speed for link in links]),
        "centre": np.column_stack([link.centre for link in links]),
        "spread": np.column_stack([link.spread for link in links]),
        "spreads": np.array([link.spreads for link in links]),
    }
    return Fitted(tuple(fits), settings, arrays)


def _fit_link(events: Sequence[LinkEvent], options: Options, min_steps: int, panel: Panel) -> _Link:
    quantity, known = choose_quantity(panel, (SPEED, FLOW), with_flow=False)
    values, on_speed, form = panel.get(quantity)[:, 0], quantity == SPEED, FORMS[options.snd_form]
    windows_a_day = max(1, int(DAY_S // max(WINDOW_S, panel.interval_s)))
    pools = pool_periods(panel, known, windows_a_day, MIN_VALUES_A_WINDOW, by_weekday=True)
    centre = np.array([form.centre(values[steps]) for steps in pools.steps])[pools.schedule]
    spread = np.array([form.spread(values[steps]) for steps in pools.steps])[pools.schedule]
    spread = np.maximum(spread, MIN_SPREAD_KMH if on_speed else 3600 / panel.interval_s)

    windows = period_of_week(panel, windows_a_day)
    score = deviates(values, centre[windows], spread[windows], on_speed)
    if on_speed:
        score[values >= options.speed_cap_kmh] = 0

    def alerts(spreads: float) -> Bools:
        return run_lengths(score > spreads) >= min_steps

    tuner, spreads = Tuner(panel, events, known), options.spreads
    if spreads is None:
        spreads = tuner.threshold(ALERT_DEVIATIONS / form.normal_spread, score, alerts)
    return _Link(on_speed, centre, spread, spreads, tuner.has_events)
