"""Fits `auto`: each link's weekly profile, its unit of distance and its threshold. It uses no labels."""

import argparse
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from wayside_edge.arrays import Floats, Ints
from wayside_edge.detectors.links.detector import Fitted
from wayside_edge.detectors.links.methods.auto import Detector
from wayside_edge.detectors.links.methods.auto.days import day_types, fold, stack_columns
from wayside_edge.detectors.links.methods.auto.distance import PROFILE, STATE
from wayside_edge.detectors.links.panel import DAY_S, QUANTITIES, SATURDAY, Panel
from wayside_edge.wording import counted
from wayside_jobs import Workers
from wayside_training.links.contexts.public_holidays import public_holidays
from wayside_training.links.events import LinkEvent
from wayside_training.links.fitting import UnfitLinkError, fit_each_link

# The bundle holds the last half year, or with short intervals as many whole weeks as keep it small.
MAX_WEEKS, MIN_WEEKS, MAX_STEPS = 26, 4, 20_000
# Each day is calibrated against the others.
MIN_DAYS, MIN_STEPS = 3, 48
# With fewer, one weekday has too few examples to be compared with itself alone.
WEEKS_BY_WEEKDAY = 8
# A weekday's own departure from its like is mostly noise from one interval to the next.
SMOOTHING_S, UNSMOOTHED_SHARE = 2700.0, 0.4
# However irregular a link, at most this share of its fitted intervals is over its threshold.
MAX_SHARE_OVER = 0.02
HOLIDAY_YEARS = 10
_MAD_TO_SD = 1.4826
# The axis of links in each array that has one.
_LINK_AXES = {"past": 2, "profile": 2, "unit": 2, "by_weekday": 0, "threshold": 0}


@dataclass(frozen=True)
class Options:
    holidays: str | None = None


def add_arguments(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--holidays", metavar="REGION", help="public holidays, such as GB or US-MN")


def fit(panel: Panel, events: Sequence[LinkEvent], options: Options, workers: Workers) -> Fitted:
    weeks = int(np.clip(MAX_STEPS * panel.interval_s // (7 * DAY_S), MIN_WEEKS, MAX_WEEKS))
    days = np.unique(panel.day[panel.measured.any(axis=1)])[-7 * weeks :]
    span = (int(days[0]), int(days[-1]) + 366 * HOLIDAY_YEARS)
    holidays = np.array(list(public_holidays(options.holidays, *span)) if options.holidays else [], np.int64)
    quantities = [name for name in QUANTITIES if np.isfinite(panel.values.get(name, np.nan)).any()]
    kept = panel.steps(int(np.argmax(panel.day >= days[0])))
    parts = fit_each_link(partial(_fit_link, quantities, days, holidays), kept, workers)
    arrays = {
        name: np.concatenate([part[name] for part in parts.values()], axis)
        for name, axis in _LINK_AXES.items()
    }
    return Fitted(tuple(parts), {"quantities": quantities}, arrays | {"days": days, "holidays": holidays})


def _fit_link(quantities: list[str], days: Ints, holidays: Ints, panel: Panel) -> dict[str, NDArray[Any]]:
    past = fold(panel, stack_columns(panel, quantities), days)
    counts = np.isfinite(past).sum(axis=(0, 1, 2))
    # A quantity that is mostly missing would leave too few references for the intervals that have it.
    past[..., 2 * counts < counts.max()] = np.nan
    measured_days = int(np.isfinite(past).any(axis=(1, 2, 3)).sum())
    if measured_days < MIN_DAYS or counts.max() < MIN_STEPS:
        raise UnfitLinkError(
            f"has {counts.max()} measurements on {counted(measured_days, 'day')}, "
            f"and auto needs {MIN_STEPS} on {MIN_DAYS}"
        )
    view = STATE if (2 * counts >= counts.max()).sum() > 1 else PROFILE
    by_weekday, types = measured_days >= 7 * WEEKS_BY_WEEKDAY, day_types(days, holidays)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        profile = _profile(past, types, SMOOTHING_S / panel.interval_s)
        departures = np.abs(past - profile[types])
        spread = np.stack([_median(departures[(types == t) | (not by_weekday)]) for t in range(7)])
        peak = np.nanquantile(past, 0.99, axis=(0, 1))
    spread = np.nan_to_num(_MAD_TO_SD * _smooth(spread, SMOOTHING_S / panel.interval_s))
    unit = np.hypot(spread, view.floor_share * np.maximum(peak, 1.0))
    arrays = {
        "past": past,
        "profile": profile.astype(np.float32),
        "unit": unit.astype(np.float32),
        "by_weekday": np.array([by_weekday]),
        "threshold": np.ones(1),
    }
    draft = Fitted(panel.links, {"quantities": quantities}, arrays | {"days": days, "holidays": holidays})
    scores = Detector(draft).detect(panel).score
    if not np.isfinite(scores).any():
        raise UnfitLinkError("has no time of day that was measured on enough days")
    threshold = max(view.least_threshold, float(np.nanquantile(scores, 1 - MAX_SHARE_OVER)))
    return arrays | {"threshold": np.array([threshold])}


def _profile(past: Floats, types: Ints, smoothing_slots: float) -> Floats:
    """The usual value by day type and slot: that of workdays or of the weekend, and the day's own part."""
    workday, weekend = _median(past[types < SATURDAY]), _median(past[types >= SATURDAY])
    base = np.stack([workday] * SATURDAY + [weekend] * 2)
    base = np.where(np.isnan(base), _median(past), base)
    own = np.stack([_median(past[types == day_type]) for day_type in range(7)]) - base
    own = UNSMOOTHED_SHARE * own + (1 - UNSMOOTHED_SHARE) * _smooth(own, smoothing_slots)
    # One or two examples of a weekday may be its incidents.
    own[np.bincount(types, minlength=7) < MIN_DAYS] = 0
    profile: Floats = np.maximum(base + np.nan_to_num(own), 0)
    return profile


def _median(days: Floats) -> Floats:
    if not len(days):
        return np.full(days.shape[1:], np.nan)
    median: Floats = np.nanmedian(days, axis=0)
    return median


def _smooth(by_slot: Floats, sigma_slots: float) -> Floats:
    """Around the clock, along axis 1, passing over what is missing."""
    known = np.isfinite(by_slot)
    total, weight = (
        gaussian_filter1d(part, sigma_slots, axis=1, mode="wrap")
        for part in (np.where(known, by_slot, 0.0), known.astype(np.float64))
    )
    smoothed: Floats = np.divide(total, weight, out=np.full(by_slot.shape, np.nan), where=weight > 0)
    return smoothed
