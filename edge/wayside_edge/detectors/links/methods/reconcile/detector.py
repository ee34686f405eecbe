"""Alerts when a link's flow stays outside its interval, and says whether its groups do too."""

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.links.detector import Fitted, Verdicts, run_lengths
from wayside_edge.detectors.links.methods.reconcile.model import Comparison, Model
from wayside_edge.detectors.links.panel import DAY_S, FLOW, Panel

# One value in twenty is outside a 95% interval, and more on the day after an odd one, which the lag of one
# day repeats. So an alert also needs a flow this many times above or below the usual one,
UNUSUAL_FACTOR = 1.5
# and further from it than this many standard deviations of a Poisson count.
UNUSUAL_DEVIATIONS = 5.0
# An alert's text stays short.
MAX_GROUPS_NAMED = 3
_LONGEST_CLOCK_CHANGE_S = 7200


class Detector:
    """The score is 0 at the forecast and 1 at either edge of the interval."""

    def __init__(self, fitted: Fitted) -> None:
        self.model = Model.from_fitted(fitted)
        self._persistence: int = fitted.settings["persistence"]
        self._expiry_day: int = fitted.settings["expiry_day"]
        self._first_link = self.model.hierarchy.group_count
        # The first of the steps that must persist needs all of the day before its own.
        persistence_s = self._persistence * self.model.calendar.interval_s
        self.history_s: float = 2 * DAY_S + _LONGEST_CLOCK_CHANGE_S + persistence_s

    def detect(self, panel: Panel, first: int = 0) -> Verdicts:
        start = max(0, first - self._persistence + 1)
        shift, now = self.model.compare(panel, start).shift[:, self._first_link :], panel.steps(start)
        flow, usual = now.get(FLOW), self.model.usual_flow(now)
        above = (shift > 1) & _far_above(flow, usual, panel.interval_s)
        below = (shift < -1) & _far_above(usual, flow, panel.interval_s)
        lasting = np.maximum(run_lengths(above), run_lengths(below)) >= self._persistence
        alert = lasting & (now.day < self._expiry_day)[:, None]
        return Verdicts(np.abs(shift[first - start :]), alert[first - start :])

    def band(self, panel: Panel, link: int) -> tuple[str, Floats, Floats, Floats]:
        """The quantity that is watched, and its low, expected and high values at each step."""
        found, series = self.model.compare(panel), self._first_link + link
        low, expected, high = (np.maximum(v[:, series], 0) for v in (found.low, found.expected, found.high))
        return FLOW, low, expected, high

    def explain(self, panel: Panel, step: int, link: int) -> str:
        now = panel.steps(step, step + 1)
        if np.isnan(flow := now.get(FLOW)[0, link]):
            return "Flow was not measured."
        found, series = self.model.compare(panel.steps(0, step + 1), step), self._first_link + link
        low, high = (max(0.0, edge[0, series]) for edge in (found.low, found.high))
        side, usual = _side(found.shift[0, series]), self.model.usual_flow(now)[0, link]
        sentences = [
            f"Flow is {flow:,.0f} vehicles an hour, {side} the forecast of {low:,.0f} to {high:,.0f}; "
            f"{usual:,.0f} is usual at this time."
        ]
        if side != "within":
            sentences += self._about_groups(found, link, side)
        if now.day[0] >= self._expiry_day:
            sentences.append("The model has expired: fit again to get alerts.")
        return " ".join(sentences)

    def _about_groups(self, found: Comparison, link: int, side: str) -> list[str]:
        groups, shift = self.model.hierarchy.groups_of(link), found.shift[0]
        if not groups:
            return []
        judged = [(series, name) for series, name in groups if np.isfinite(shift[series])]
        if not judged:
            return ["Too few other links were measured to judge its groups."]
        off = [
            f"{name}, by {abs(found.excess[0, series]):,.0f} vehicles an hour"
            for series, name in judged
            if _side(shift[series]) == side
        ]
        if not off:
            return [f"No group of this link is {side} its forecast; the smallest is {judged[0][1]}."]
        return [f"Also {side} the forecast: {'; '.join(off[:MAX_GROUPS_NAMED])}."]


def _far_above(larger_vph: Floats, smaller_vph: Floats, interval_s: float) -> Bools:
    # Root counts have a standard deviation of a half, whatever their mean.
    larger, smaller = (np.sqrt(np.maximum(flow, 0) * interval_s / 3600) for flow in (larger_vph, smaller_vph))
    far: Bools = (larger_vph > UNUSUAL_FACTOR * smaller_vph) & (2 * (larger - smaller) > UNUSUAL_DEVIATIONS)
    return far


def _side(shift: float) -> str:
    return "above" if shift > 1 else "below" if shift < -1 else "within"
