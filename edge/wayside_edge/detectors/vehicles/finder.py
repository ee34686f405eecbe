"""Finds incidents: features, a scorer and a decision, fed one tick at a time."""

from typing import Protocol, Self

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.network import Output
from wayside_edge.detectors.vehicles.features import Features, FeatureSettings, make_features
from wayside_edge.detectors.vehicles.incidents import Decision, Incident
from wayside_edge.detectors.vehicles.memory import RememberingScorer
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
        self, features: Features, tracker: IncidentTracker, scorer: RememberingScorer | None = None
    ) -> None:
        """Without a scorer, the features are the scores."""
        self._features, self.tracker, self.scorer = features, tracker, scorer
        # Those of the last tick, if it ended a sample.
        self.scores: Floats | None = None

    @classmethod
    def from_bundle(cls, bundle: VehicleModel, segments: Segments) -> Self:
        tracker = IncidentTracker(segments, bundle.decision, bundle.features.sample_s)
        features = make_features(bundle.method, segments, bundle.features)
        return cls(features, tracker, RememberingScorer(bundle.graph, segments))

    def update(self, tick: Tick, support: Bools | None = None) -> list[Incident]:
        """The incidents that were open during the sample that this tick ends, if it ends one.

        `support` marks the slots where something besides the model speaks for an incident.
        """
        self.scores = scores = self._features.update(tick)
        if scores is None:
            return []
        if self.scorer is not None:
            self.scores = scores = self.scorer(tick.end_s, scores)
        if support is not None and support.any():
            anomaly = scores[support, Output.ANOMALY]
            scores[support, Output.ANOMALY] = SUPPORT_ODDS * anomaly / (1 + (SUPPORT_ODDS - 1) * anomaly)
        return self.tracker.update(tick.end_s, scores, tick.conditions)
