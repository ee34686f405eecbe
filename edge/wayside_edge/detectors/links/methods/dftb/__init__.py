"""Deviation from typical behaviour (Kalair and Connaughton, 2021).

A link's usual states fill a region of the flow-density plane. The score is the severity: the distance to the
region's contour, negative inside, where 1 is the worst excursion in the fitting data.
"""

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.detectors.links.detector import Fitted, Verdicts, run_lengths
from wayside_edge.detectors.links.methods.dftb.geometry import Region
from wayside_edge.detectors.links.methods.diagram import describe_missing, describe_point, diagram_points
from wayside_edge.detectors.links.panel import Panel, period_of_week


class Detector:
    def __init__(self, fitted: Fitted) -> None:
        arrays = fitted.arrays
        self.history_s = float(fitted.settings["history_s"])
        # By link: density, or occupancy in its place.
        self.axes: list[str] = fitted.settings["axes"]
        self._outlines = np.split(arrays["outlines"], np.cumsum(arrays["outline_rows"])[:-1])
        self._scales = arrays["scales"]
        # (link, period of the week): the number of the contour in force.
        self._schedule = arrays["schedule"]
        self._worst_distance = arrays["worst_distance"]
        self._severity = arrays["severity"]
        self._min_steps = arrays["min_steps"]

    def detect(self, panel: Panel, first: int = 0) -> Verdicts:
        shape = (len(panel), len(panel.links))
        score, congested = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
        points = {axis: diagram_points(panel, axis) for axis in set(self.axes)}
        periods = self._periods(panel)
        for link, axis in enumerate(self.axes):
            score[:, link], congested[:, link] = self._locate(points[axis][:, link], periods, link)
        alert = raise_alerts(score, run_lengths(congested), self._severity, self._min_steps)
        return Verdicts(score[first:], alert[first:])

    def explain(self, panel: Panel, step: int, link: int) -> str:
        axis, periods = self.axes[link], self._periods(panel)
        point = diagram_points(panel, axis)[step, link]
        if not np.isfinite(point).all():
            return describe_missing(axis)
        seen = f"Traffic was {describe_point(point, axis)}"
        here = "here at this time of day" if np.ptp(self._schedule[link]) else "here"
        (severity,), (congested,) = self._locate(point[None], periods[step : step + 1], link)
        if severity <= 0:
            return f"{seen}, which is usual {here}."
        if not congested:
            return f"{seen}: lighter or freer than is usual {here}, which raises no alert."
        usual = np.maximum(self._region(self._schedule[link, periods[step]]).nearest(point), 0)
        return (
            f"{seen}: more crowded than is usual {here}. The nearest usual state is "
            f"{describe_point(usual, axis)}. Severity is {severity:.3g}; 1 is the worst in the fitting data, "
            f"and alerts start above {self._severity[link]:.3g}."
        )

    def contour(self, panel: Panel, step: int, link: int) -> list[Floats]:
        """The closed rings in force at a step, each (n, 2): the link's entry in `axes`, and flow."""
        outline = self._outlines[self._schedule[link, self._periods(panel)[step]]]
        pieces = np.split(outline, np.flatnonzero(np.isnan(outline[:, 0])) + 1)
        return [piece[:-1] for piece in pieces[:-1]]

    def _periods(self, panel: Panel) -> Ints:
        return period_of_week(panel, self._schedule.shape[1] // 7)

    def _region(self, number: int) -> Region:
        return Region.from_outline(self._outlines[number], self._scales[number])

    def _locate(self, points: Floats, periods: Ints, link: int) -> tuple[Floats, Bools]:
        numbers = np.where(np.isfinite(points).all(axis=1), self._schedule[link, periods], -1)
        regions = {number: self._region(number) for number in set(numbers.tolist()) - {-1}}
        distance, congested = locate_each(points, numbers, regions)
        return distance / self._worst_distance[link], congested


def locate_each(points: Floats, numbers: Ints, regions: dict[int, Region]) -> tuple[Floats, Bools]:
    """`Region.locate`, with each point in the region of its number. One that has none is at NaN."""
    distance, congested = np.full(len(points), np.nan), np.zeros(len(points), dtype=bool)
    for number, region in regions.items():
        rows = np.flatnonzero(numbers == number)
        distance[rows], congested[rows] = region.locate(points[rows])
    return distance, congested


def raise_alerts(score: Floats, steps_out: Ints, severity: Floats | float, min_steps: Ints | int) -> Bools:
    """`steps_out` is how long traffic has been out on the congested side."""
    return (steps_out >= min_steps) & (score > severity)
