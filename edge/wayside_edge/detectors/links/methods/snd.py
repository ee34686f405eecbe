"""The standard normal deviate: how many spreads a value lies from what is usual at that time of the week."""

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.detectors.links.detector import Fitted, Verdicts, run_lengths
from wayside_edge.detectors.links.panel import FLOW, SPEED, Panel, period_of_week

_WORDS = {SPEED: ("speed", "km/h"), FLOW: ("flow", "vehicles/h")}


class Detector:
    def __init__(self, fitted: Fitted) -> None:
        self.history_s = float(fitted.settings["history_s"])
        self._min_steps = int(fitted.settings["min_steps"])
        self._speed_cap_kmh = float(fitted.settings["speed_cap_kmh"])
        self._on_speed = fitted.arrays["on_speed"]
        self._spreads = fitted.arrays["spreads"]
        # Each is (period of the week, link).
        self._centre, self._spread = fitted.arrays["centre"], fitted.arrays["spread"]

    def detect(self, panel: Panel, first: int = 0) -> Verdicts:
        values, periods = np.where(self._on_speed, panel.get(SPEED), panel.get(FLOW)), self._periods(panel)
        score = deviates(values, self._centre[periods], self._spread[periods], self._on_speed)
        may_alert = ~self._on_speed | (values < self._speed_cap_kmh)
        alert = run_lengths(may_alert & (score > self._spreads)) >= self._min_steps
        return Verdicts(score[first:], alert[first:])

    def explain(self, panel: Panel, step: int, link: int) -> str:
        quantity, *band = self.band(panel, link)
        low, expected, high = (series[step] for series in band)
        value, (name, unit) = panel.get(quantity)[step, link], _WORDS[quantity]
        if np.isnan(value):
            return f"This interval cannot be judged: it has no {name}."
        limits = f"below {low:,.0f}" + (f" or above {high:,.0f}" if quantity == FLOW else "")
        return (
            f"The {name} was {value:,.0f} {unit}, where {expected:,.0f} is usual at this time of the week. "
            f"Alerts start {limits} {unit}."
        )

    def band(self, panel: Panel, link: int) -> tuple[str, Floats, Floats, Floats]:
        """The quantity, and its low, expected and high values by step. A high speed raises no alert."""
        periods = self._periods(panel)
        expected, reach = self._centre[periods, link], self._spreads[link] * self._spread[periods, link]
        quantity, cap = (SPEED, self._speed_cap_kmh) if self._on_speed[link] else (FLOW, np.inf)
        return quantity, np.clip(expected - reach, 0, cap), expected, expected + reach

    def _periods(self, panel: Panel) -> Ints:
        return period_of_week(panel, len(self._centre) // 7)


def deviates(values: Floats, centre: Floats, spread: Floats, on_speed: Bools | bool) -> Floats:
    """Only a low speed is trouble. Flow falls at a blockage, and rises on the way round it."""
    shortfall = (centre - values) / spread
    return np.where(on_speed, shortfall, np.abs(shortfall))
