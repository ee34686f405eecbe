"""RoadCast Incident Detection (Evans, Waterson and Hamilton, 2019), from forecasts frozen at fitting."""

from wayside_edge.detectors.links.methods.rcid.detector import Detector

__all__ = ["Detector"]
