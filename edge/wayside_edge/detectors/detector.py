"""One detector: features, a scorer and a decision, fed one tick at a time."""

from collections.abc import Callable
from typing import Self

from wayside_edge.arrays import Floats
from wayside_edge.bundle import Bundle
from wayside_edge.detectors.features import Features, make_features
from wayside_edge.detectors.incidents import Incident, IncidentTracker
from wayside_edge.detectors.network import Network
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments


class Detector:
    def __init__(
        self, features: Features, score: Callable[[Floats], Floats], tracker: IncidentTracker
    ) -> None:
        self._features, self._score, self.tracker = features, score, tracker

    @classmethod
    def from_bundle(cls, bundle: Bundle, segments: Segments) -> Self:
        tracker = IncidentTracker(segments, bundle.decision, bundle.features.sample_s)
        return cls(make_features(bundle.method, segments, bundle.features), Network(bundle.graph), tracker)

    def update(self, tick: Tick) -> list[Incident]:
        """The incidents that were open during the sample that this tick ends, if it ends one."""
        features = self._features.update(tick)
        if features is None:
            return []
        return self.tracker.update(tick.end_s, self._score(features), tick.conditions)
