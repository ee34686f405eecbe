"""`auto`: how far an interval lies from the most alike ones on comparable days."""

from wayside_edge.detectors.links.methods.auto.detector import Detector

__all__ = ["Detector"]
