"""A fitted network: each day's forecasts, made at its midnight from the day before."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.detectors.links.detector import Fitted
from wayside_edge.detectors.links.methods.auto.days import day_types, fold, slots_of
from wayside_edge.detectors.links.methods.reconcile.hierarchy import Hierarchy
from wayside_edge.detectors.links.methods.reconcile.terms import Calendar
from wayside_edge.detectors.links.panel import FLOW, SATURDAY, Panel, weekday_of
from wayside_edge.errors import InputError

# The first has the paper's terms, and the second daily shapes.
PAPER_FORMAT, SHAPES_FORMAT = 1, 2
# Its shape follows those of the days of the week.
HOLIDAY = 7
# A group is judged on the links that were measured, if they usually carry this much of its flow.
MIN_MEASURED_SHARE = 0.9
_ARRAYS = ("coefficients", "gain", "margins", "usual")


@dataclass(frozen=True)
class Comparison:
    """Each is (step, series), in vehicles an hour."""

    low: Floats
    expected: Floats
    high: Floats
    # What was measured less what was expected. NaN if too little was measured.
    excess: Floats

    @property
    def shift(self) -> Floats:
        """-1 at the interval's low edge, 0 at the forecast and 1 at the high edge."""
        return self.excess / np.where(self.excess < 0, self.expected - self.low, self.high - self.expected)


@dataclass(frozen=True)
class Model:
    links: tuple[str, ...]
    hierarchy: Hierarchy
    calendar: Calendar
    # (term, series): for the calendar's terms if there are no shapes, then the lags of a step and a day.
    coefficients: Floats
    # (group, link), for `Hierarchy.reconcile`.
    gain: Floats
    # (2, slot, series): from the forecast to the interval's low and high edges.
    margins: Floats
    # (kind of day, slot, link): the median flow.
    usual: Floats
    # (shape, slot, link). With these, the lags are of the departures from them.
    shapes: Floats | None = None

    def base_forecasts(self, panel: Panel, days: Ints) -> Floats:
        """(day, slot, series), each series on its own. Of the panel, only the day before each is read."""
        before = fold(panel, panel.get(FLOW), days - 1)
        holidays, with_groups = self.calendar.holidays, self.hierarchy.with_groups
        step_lag, day_lag = self.coefficients[-2:]
        # A lag that was not measured is forecast in turn, by the usual flow.
        if self.shapes is None:
            before = with_groups(
                np.where(np.isnan(before), self.usual[day_kinds(days - 1, holidays)], before).astype(float)
            )
            forecasts: Floats = self.calendar.terms(days) @ self.coefficients[:-2] + day_lag * before
        else:
            before = with_groups(
                np.nan_to_num(before - self.shapes[shape_numbers(days - 1, holidays)].astype(float))
            )
            forecasts = day_lag * before
        for slot in range(self.calendar.slots):
            forecasts[:, slot] += step_lag * (forecasts[:, slot - 1] if slot else before[:, -1])
        if self.shapes is not None:
            forecasts += with_groups(self.shapes[shape_numbers(days, holidays)].astype(float))
        return forecasts

    def compare(self, panel: Panel, first: int = 0) -> Comparison:
        """For the steps from `first` on. The panel has the model's links."""
        now, hierarchy = panel.steps(first), self.hierarchy
        (days, day), slot = np.unique(now.day, return_inverse=True), slots_of(now)
        expected = hierarchy.reconcile(self.base_forecasts(panel, days)[day, slot], self.gain)
        excess = now.get(FLOW) - expected[:, hierarchy.group_count :]
        weight = 1.0 + self.usual_flow(now)
        share = hierarchy.with_groups(weight * np.isfinite(excess)) / hierarchy.with_groups(weight)
        excess = np.where(share >= MIN_MEASURED_SHARE, hierarchy.with_groups(np.nan_to_num(excess)), np.nan)
        low, high = expected + self.margins[:, slot]
        return Comparison(low, expected, high, excess)

    def usual_flow(self, panel: Panel) -> Floats:
        """(step, link)"""
        flow: Floats = self.usual[day_kinds(panel.day, self.calendar.holidays), slots_of(panel)]
        if self.shapes is not None:
            on_holiday = np.isin(panel.day, self.calendar.holidays)
            flow[on_holiday] = self.shapes[HOLIDAY, slots_of(panel)[on_holiday]]
        return flow

    def to_fitted(self, settings: dict[str, Any], expires_s: float | None = None) -> Fitted:
        calendar = self.calendar
        own = {
            "format": PAPER_FORMAT if self.shapes is None else SHAPES_FORMAT,
            "attributes": {name: list(values) for name, values in self.hierarchy.attributes.items()},
            "interval_s": calendar.interval_s,
            "first_day": calendar.first_day,
            "stop_day": calendar.stop_day,
        }
        arrays = {name: getattr(self, name).astype(np.float32) for name in _ARRAYS}
        if self.shapes is not None:
            arrays["shapes"] = self.shapes.astype(np.float32)
        return Fitted(self.links, own | settings, arrays | {"holidays": calendar.holidays}, {}, expires_s)

    @classmethod
    def from_fitted(cls, fitted: Fitted) -> Self:
        settings, arrays = fitted.settings, fitted.arrays
        if settings["format"] not in (PAPER_FORMAT, SHAPES_FORMAT):
            raise InputError(f"reconcile's format {settings['format']!r} needs a newer Wayside")
        return cls(
            fitted.links,
            Hierarchy(settings["attributes"], len(fitted.links)),
            Calendar(settings["interval_s"], settings["first_day"], settings["stop_day"], arrays["holidays"]),
            **{name: arrays[name] for name in _ARRAYS},
            shapes=arrays.get("shapes"),
        )


def shape_numbers(days: Ints, holidays: Ints) -> Ints:
    return np.where(np.isin(days, holidays), HOLIDAY, weekday_of(days))


def day_kinds(days: Ints, holidays: Ints) -> Ints:
    """0 for a working day, 1 for a Saturday, and 2 for a Sunday or a holiday."""
    return np.maximum(day_types(days, holidays) - SATURDAY + 1, 0)
