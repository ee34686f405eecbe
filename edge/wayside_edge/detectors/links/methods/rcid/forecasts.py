"""Frozen forecasts: the distinct day profiles, and which of them each link follows on each local day."""

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.detectors.links.detector import Fitted
from wayside_edge.detectors.links.panel import Panel
from wayside_edge.errors import InputError

FORECAST_FORMAT = 1


class Forecasts:
    """A band is (low, expected, high), each (step, link), and NaN where there is no forecast."""

    def __init__(self, fitted: Fitted) -> None:
        if (found := fitted.settings["format"]) != FORECAST_FORMAT:
            raise InputError(f"forecasts of format {found!r} need a newer Wayside")
        self._slot_s: float = fitted.settings["slot_s"]
        self._first_day: int = fitted.settings["first_day"]
        # (profile, slot of the day, 3)
        self._profiles: Floats = fitted.arrays["profiles"]
        # Profile numbers as (day, link), and as (weekday, link) for days on which no context is on.
        self._daily: Ints = fitted.arrays["daily"]
        self._weekly: Ints = fitted.arrays["weekly"]
        self.stop_day: int = self._first_day + len(self._daily)

    def expired(self, panel: Panel) -> Bools:
        expired: Bools = panel.day >= self.stop_day
        return expired

    def covers(self, panel: Panel) -> Bools:
        return (panel.day >= self._first_day) & ~self.expired(panel)

    def band(self, panel: Panel) -> Floats:
        profile, covered = self._weekly[panel.weekday], self.covers(panel)
        profile[covered] = self._daily[panel.day[covered] - self._first_day]
        return self._look_up(panel, profile)

    def plain_band(self, panel: Panel) -> Floats:
        """As if no context were on."""
        return self._look_up(panel, self._weekly[panel.weekday])

    def slot_start_s(self, panel: Panel) -> Floats:
        """The times on the wall clock that the steps' forecasts were made for."""
        return panel.local_s - panel.time_of_day_s % self._slot_s

    def _look_up(self, panel: Panel, profile: Ints) -> Floats:
        slot = (panel.time_of_day_s // self._slot_s).astype(np.int64)
        return np.moveaxis(self._profiles[profile, slot[:, None]], -1, 0).astype(np.float64)
