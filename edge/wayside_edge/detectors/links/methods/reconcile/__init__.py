"""`reconcile`: day-ahead forecasts of flow that add up across a network (Ashouri, Phoa and Cremona)."""

from wayside_edge.detectors.links.methods.reconcile.detector import Detector

__all__ = ["Detector"]
