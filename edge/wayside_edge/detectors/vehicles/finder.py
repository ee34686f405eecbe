"""Finds incidents: features, a scorer and a decision, fed one tick at a time."""

from collections.abc import Callable
from typing import Protocol, Self

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.network import Network, Output
from wayside_edge.detectors.vehicles.features import Features, FeatureSettings, make_features
from wayside_edge.detectors.vehicles.incidents import Decision, Incident
from wayside_edge.detectors.vehicles.tracker import IncidentTracker
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments

# How much likelier an incident is where several vehicles have braked hard. The network has seen their
# speeds already, so more than this raises false alerts.
SUPPORT_ODDS = 2.0


class VehicleModel(Protocol):
    """The part of a bundle that a detector runs."""

    @property
    def method(self) -> str: ...
    @property
    def features(self) -> FeatureSettings: ...
    @property
    def decision(self) -> Decision: ...
    @property
    def graph(self) -> bytes: ...


class IncidentFinder:
    def __init__(
        self, features: Features, score: Callable[[Floats], Floats], tracker: IncidentTracker
    ) -> None:
        self._features, self._score, self.tracker = features, score, tracker
        # Those of the last tick, if it ended a sample.
        self.scores: Floats | None = None

    @classmethod
    def from_bundle(cls, bundle: VehicleModel, segments: Segments) -> Self:
        tracker = IncidentTracker(segments, bundle.decision, bundle.features.sample_s)
        return cls(make_features(bundle.method, segments, bundle.features), Network(bundle.graph), tracker)

    def update(self, tick: Tick, support: Bools | None = None) -> list[Incident]:
        """The incidents that were open during the sample that this tick ends, if it ends one.

        `support` marks the slots where something besides the model speaks for an incident.
        """
        features = self._features.update(tick)
        self.scores = scores = None if features is None else self._score(features)
        if scores is None:
            return []
        if support is not None and support.any():
            anomaly = scores[support, Output.ANOMALY]
            scores[support, Output.ANOMALY] = SUPPORT_ODDS * anomaly / (1 + (SUPPORT_ODDS - 1) * anomaly)
        return self.tracker.update(tick.end_s, scores, tick.conditions)
