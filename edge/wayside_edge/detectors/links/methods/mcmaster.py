"""The McMaster algorithm for a single link: its first step, which tells congested states from the others."""

from typing import NamedTuple

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.detector import Fitted, Verdicts, run_lengths
from wayside_edge.detectors.links.methods.diagram import describe_missing, describe_point, diagram_points
from wayside_edge.detectors.links.panel import Panel


class Template(NamedTuple):
    """Divides the flow-occupancy diagram. Density may stand for occupancy."""

    # The lower bound of uncongested data is the parabola through these flows: at no occupancy, at half the
    # critical one, and at the critical one.
    empty_vph: float
    half_vph: float
    full_vph: float
    critical_occupancy: float
    # Beyond the critical occupancy, more than this is a bottleneck that discharges, and less is a queue.
    critical_vph: float

    def least_flow_vph(self, occupancy: Floats) -> Floats:
        """Less than this is congestion."""
        share = occupancy / self.critical_occupancy
        bound = (
            self.empty_vph * (1 - share) * (1 - 2 * share)
            + self.half_vph * 4 * share * (1 - share)
            + self.full_vph * share * (2 * share - 1)
        )
        return np.where(share > 1, self.critical_vph, bound)

    def shortfall(self, points: Floats) -> Floats:
        """The flow that is lacking, from -1 to 1 so that night and day compare. Positive is congested."""
        least_vph, flow_vph = np.maximum(self.least_flow_vph(points[:, 0]), 0), points[:, 1]
        # The one vehicle an hour keeps an empty road from dividing by zero.
        shortfall: Floats = (least_vph - flow_vph) / (least_vph + np.abs(flow_vph) + 1)
        return shortfall


class Detector:
    def __init__(self, fitted: Fitted) -> None:
        self.history_s = float(fitted.settings["history_s"])
        self._min_steps = int(fitted.settings["min_steps"])
        self._axes: list[str] = fitted.settings["axes"]
        self._templates = [Template(*row) for row in fitted.arrays["templates"].tolist()]

    def detect(self, panel: Panel, first: int = 0) -> Verdicts:
        points = {axis: diagram_points(panel, axis) for axis in set(self._axes)}
        score = np.column_stack(
            [self._templates[link].shortfall(points[axis][:, link]) for link, axis in enumerate(self._axes)]
        )
        return Verdicts(score[first:], (run_lengths(score > 0) >= self._min_steps)[first:])

    def explain(self, panel: Panel, step: int, link: int) -> str:
        axis, template = self._axes[link], self._templates[link]
        point = diagram_points(panel, axis)[step, link]
        if np.isnan(point).any():
            return describe_missing(axis)
        seen, least_vph = f"Traffic was {describe_point(point, axis)}", template.least_flow_vph(point[:1])[0]
        if point[1] < least_vph:
            return f"{seen}: congested. With the road this full, at least {least_vph:,.0f} should pass."
        if point[0] > template.critical_occupancy:
            return f"{seen}: heavy but moving, as at a bottleneck."
        return f"{seen}: flowing freely."
