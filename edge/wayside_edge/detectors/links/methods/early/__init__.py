"""`early`: whether a link will be in an anomaly in each of the next six intervals, from its neighbourhood."""

from wayside_edge.detectors.links.methods.early.detector import Detector

__all__ = ["Detector"]
