"""One detector: features, a scorer and a decision, fed one tick at a time."""

from collections.abc import Callable, Sequence
from typing import Protocol, Self

from wayside_edge.arrays import Floats
from wayside_edge.detectors.network import Network
from wayside_edge.detectors.vehicles.default_features import DefaultFeatures
from wayside_edge.detectors.vehicles.features import Features, FeatureSettings, make_features
from wayside_edge.detectors.vehicles.incidents import Decision, Incident, IncidentTracker
from wayside_edge.detectors.vehicles.lookahead import Lookahead
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments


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


class Detector:
    def __init__(
        self, features: Features, score: Callable[[Floats], Floats], tracker: IncidentTracker
    ) -> None:
        self._features, self._score, self.tracker = features, score, tracker
        self._lookahead = Lookahead(features, score) if isinstance(features, DefaultFeatures) else None

    @classmethod
    def from_bundle(cls, bundle: VehicleModel, segments: Segments) -> Self:
        tracker = IncidentTracker(segments, bundle.decision, bundle.features.sample_s)
        return cls(make_features(bundle.method, segments, bundle.features), Network(bundle.graph), tracker)

    def update(self, tick: Tick, coming: Sequence[Floats] = ()) -> list[Incident]:
        """The incidents that were open during the sample that this tick ends, if it ends one.

        `coming` is the monitor's. It saves time, and does not change the result.
        """
        if self._lookahead is not None:
            scores = self._lookahead.scores(tick, coming)
        else:
            features = self._features.update(tick)
            scores = None if features is None else self._score(features)
        return [] if scores is None else self.tracker.update(tick.end_s, scores, tick.conditions)
