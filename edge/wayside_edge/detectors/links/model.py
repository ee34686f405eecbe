"""A fitted link method, ready to judge any panel of its links."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wayside_edge.detectors.links.detector import Fitted, LinkDetector, Verdicts, make_detector
from wayside_edge.detectors.links.panel import QUANTITIES, Panel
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
        score, alert = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
        numbers = {link: number for number, link in enumerate(self.fitted.links)}
        index = np.array([numbers.get(link, -1) for link in panel.links], dtype=np.int64)
        if shape[0] and (known := index >= 0).any():
            skipped = max(0, first - math.ceil(self.detector.history_s / self.interval_s))
            found = self.detector.detect(panel.steps(skipped).select(self.fitted.links), first - skipped)
            score[:, known], alert[:, known] = found.score[:, index[known]], found.alert[:, index[known]]
        return Verdicts(score, alert)

    def explain(self, panel: Panel, step: int, link: str) -> str:
        """What the detector saw and expected on a fitted link."""
        skipped = max(0, step - math.ceil(self.detector.history_s / self.interval_s))
        recent = panel.steps(skipped, step + 1).select(self.fitted.links)
        return self.detector.explain(recent, step - skipped, self.fitted.links.index(link))
