"""The methods that a bundle can name, and the one shape that their features share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from wayside_edge.arrays import Floats
from wayside_edge.detectors.vehicles.default_features import DefaultFeatures
from wayside_edge.detectors.vehicles.paper_features import PaperFeatures
from wayside_edge.detectors.vehicles.wavelet import WaveletFilter
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments


@dataclass(frozen=True)
class FeatureSettings:
    # A multiple of the 5 s tick.
    sample_s: float
    wavelet: WaveletFilter


class Features(Protocol):
    def update(self, tick: Tick) -> Floats | None:
        """Returns float32 inputs as (slot, feature) when the tick ends a sample."""


# Stored bundles depend on exactly these features. Different ones need a new name here.
METHODS: dict[str, Callable[[Segments, float, WaveletFilter], Features]] = {
    "default": DefaultFeatures,
    "paper": PaperFeatures,
}


def make_features(method: str, segments: Segments, settings: FeatureSettings) -> Features:
    return METHODS[method](segments, settings.sample_s, settings.wavelet)
