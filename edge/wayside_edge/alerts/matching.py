"""Which findings are of one incident."""

import math
from collections.abc import Collection

from wayside_edge.detectors.interface import Finding

# The model places a cause to within a few segments, and takes the braking before it for part of it.
SAME_PLACE_M = 400.0
# Findings of one alert that have drifted this far apart, as behind a wrong-way driver, are two incidents.
PARTED_M = 1000.0


def distance_m(ours: Collection[Finding], theirs: Collection[Finding]) -> float:
    """Between the nearest two. Infinite unless all can be of one incident."""
    # A detector of vehicles tells its own incidents apart better than a distance does.
    if _on_road_detectors(ours) & _on_road_detectors(theirs):
        return math.inf
    here, there = ([one for one in findings if one.link is None] for findings in (ours, theirs))
    # A link's long reach must not tie together two causes that vehicles have located.
    if here and there:
        ours, theirs = here, there
    return min((_between_m(one, other) for one in ours for other in theirs), default=math.inf)


def _on_road_detectors(findings: Collection[Finding]) -> set[str]:
    return {finding.detector for finding in findings if finding.link is None and finding.for_alert is None}


def _between_m(one: Finding, other: Finding) -> float:
    if one.road != other.road:
        return math.inf
    if one.link is None:
        one, other = other, one
    if one.link is None:
        apart_m = abs(one.position_m - other.position_m)
        return apart_m if apart_m <= SAME_PLACE_M else math.inf
    if other.link is not None:
        start_m, end_m = other.link.start_m, other.link.end_m
    else:
        start_m = other.position_m if other.queue_tail_m is None else other.queue_tail_m
        end_m = other.position_m
    if start_m > one.link.reach_end_m or end_m < one.link.reach_start_m:
        return math.inf
    return max(0.0, start_m - one.link.end_m, one.link.start_m - end_m)
