"""The methods that a bundle can name, and the one shape that their features share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from wayside_edge.arrays import Floats
from wayside_edge.detectors.vehicles.default_features import DefaultFeatures
from wayside_edge.detectors.vehicles.paper_features import PaperFeatures
from wayside_edge.detectors.vehicles.tick_features import TickFeatures
from wayside_edge.detectors.vehicles.wavelet import WaveletFilter
from wayside_edge.detectors.vehicles.witness_features import WitnessFeatures
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments


@dataclass(frozen=True)
class FeatureSettings:
    # A multiple of the 5 s tick.
    sample_s: float
    wavelet: WaveletFilter
    revision: int = 1


class Features(Protocol):
    def update(self, tick: Tick) -> Floats | None:
        """Returns float32 inputs as (slot, feature) when the tick ends a sample."""


# By method and revision. Stored bundles depend on exactly these features: different ones need a new entry.
FEATURES: dict[tuple[str, int], Callable[[Segments, float, WaveletFilter], Features]] = {
    ("default", 1): DefaultFeatures,
    ("default", 2): WitnessFeatures,
    ("default", 3): TickFeatures,
    ("paper", 1): PaperFeatures,
}
METHODS = ("default", "paper")


def make_features(method: str, segments: Segments, settings: FeatureSettings) -> Features:
    return FEATURES[method, settings.revision](segments, settings.sample_s, settings.wavelet)
