"""A fitted link method, ready to judge any panel of its links."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wayside_edge.detectors.links.detector import Fitted, LinkDetector, Verdicts, make_detector
from wayside_edge.detectors.links.panel import QUANTITIES, STUCK_FLOW, Panel
from wayside_edge.detectors.links.sensor_faults import stuck_history_s
from wayside_edge.detectors.links.stuck_flow import StuckFlow
from wayside_edge.errors import InputError


@dataclass(frozen=True)
class LinkModel:
    method: str
    # Higher is newer. Fitting sets it to the Unix time.
    version: int
    interval_s: float
    # An IANA name, or None for the zone of the machine that runs it.
    zone: str | None
    fitted: Fitted
    provenance: dict[str, Any]
    # A sample of the fitting data, with all of its columns.
    test_panel: Panel

    @cached_property
    def detector(self) -> LinkDetector:
        return make_detector(self.method, self.fitted)

    @property
    def further_columns(self) -> list[str]:
        """What the fitting data had besides traffic, such as weather."""
        return sorted(set(self.test_panel.values).difference(QUANTITIES))

    def detect(self, panel: Panel, first: int = 0) -> Verdicts:
        """Verdicts for the panel's own links, from step `first` on. A link that was not fitted has none."""
        if panel.interval_s != self.interval_s:
            raise InputError(
                f"the model was fitted to intervals of {self.interval_s:g} s, and the data has "
                f"{panel.interval_s:g} s"
            )
        shape = (len(panel) - first, len(panel.links))
        score, (alert, fault) = np.full(shape, np.nan), np.zeros((2, *shape), dtype=bool)
        numbers = {link: number for number, link in enumerate(self.fitted.links)}
        index = np.array([numbers.get(link, -1) for link in panel.links], dtype=np.int64)
        if shape[0] and (known := index >= 0).any():
            recent = self._with_history(panel, first, self.detector.history_s)
            found = self.detector.detect(recent, len(recent) - shape[0])
            if STUCK_FLOW in panel.values:
                day = self._with_history(panel, first, stuck_history_s(self.interval_s))
                found = StuckFlow(self.fitted).add_to(found, day)
            score[:, known], alert[:, known] = found.score[:, index[known]], found.alert[:, index[known]]
            if found.sensor_fault is not None:
                fault[:, known] = found.sensor_fault[:, index[known]]
        return Verdicts(score, alert, fault if fault.any() else None)

    def explain(self, panel: Panel, step: int, link: str) -> str:
        """What the detector saw and expected on a fitted link."""
        panel, number = panel.steps(0, step + 1), self.fitted.links.index(link)
        if STUCK_FLOW in panel.values and np.isfinite(panel.steps(step).select([link]).get(STUCK_FLOW)).any():
            day = self._with_history(panel, step, stuck_history_s(self.interval_s))
            if text := StuckFlow(self.fitted).explain(day, number):
                return text
        recent = self._with_history(panel, step, self.detector.history_s)
        return self.detector.explain(recent, len(recent) - 1, number)

    def _with_history(self, panel: Panel, first: int, history_s: float) -> Panel:
        """The fitted links, from so long before a step."""
        return panel.steps(max(0, first - math.ceil(history_s / self.interval_s))).select(self.fitted.links)
