"""Where a road of this site meets a neighbour's, and which segments each of them sends the other."""

import math
from collections.abc import Iterable

import numpy as np

from wayside_edge.site import Road, Site
from wayside_edge.site.continuation import continuations
from wayside_edge.site.geodesy import wrap_degrees
from wayside_edge.site.marker_posts import describe_place
from wayside_edge.traffic.segments import Segments

# A kilometre or more, which is further than a model looks.
SHARED_SEGMENTS = 10


class Joint:
    """Positions are along this site's road, so the neighbour's are beyond its end or below zero."""

    def __init__(
        self, own: Segments, road: Road, theirs: Segments, their_road: Road, offset_m: float, downstream: bool
    ) -> None:
        """`offset_m` turns the neighbour's positions into ours."""
        self.neighbour, self.road_id, self.their_road = theirs.site.name, road.id, their_road
        self.offset_m, self.downstream = offset_m, downstream
        self.road, number = own.site.roads.index(road), theirs.site.roads.index(their_road)
        self._line, self._their_line = own.centerlines[self.road], theirs.centerlines[number]
        count, their_count = int(own.road_count[self.road]), int(theirs.road_count[number])
        self.their_segment_m = self._their_line.length_m / their_count
        self.end_m = self._line.length_m if downstream else 0.0
        self.their_end_m = offset_m if downstream else offset_m + self._their_line.length_m
        # Each node answers for its side of this.
        self.border_m = (self.end_m + self.their_end_m) / 2
        self.gap_m = max(0.0, 2 * self.beyond_border_m(self.their_end_m))
        # Segments by their number along each road.
        self.sent = _past(self.their_end_m * count / self._line.length_m, count, not downstream)
        self.received = _past((self.end_m - offset_m) / self.their_segment_m, their_count, downstream)

    def beyond_border_m(self, position_m: float) -> float:
        """Negative on our side."""
        return position_m - self.border_m if self.downstream else self.border_m - position_m

    def describe(self, position_m: float) -> tuple[float, float, str]:
        """The latitude, longitude and name of a place past our end of the road."""
        lat, lon = self._their_line.locate(position_m - self.offset_m)
        if abs(position_m - self.end_m) < self.gap_m:
            share = abs(position_m - self.end_m) / self.gap_m
            from_lat, from_lon = self._line.locate(self.end_m)
            east_deg = share * wrap_degrees(np.array(lon - from_lon))
            lat, lon = from_lat + share * (lat - from_lat), float(wrap_degrees(from_lon + east_deg))
        place = describe_place(self.neighbour, self.their_road, round(position_m - self.offset_m))
        return round(lat, 6), round(lon, 6), place


def find_joints(own: Segments, neighbours: Iterable[Site]) -> list[Joint]:
    """Each end of a road has one at most."""
    sites = sorted((Segments(site) for site in neighbours), key=lambda one: one.site.name)
    owners = {id(road): segments for segments in sites for road in segments.site.roads}
    roads = [road for segments in sites for road in segments.site.roads]
    ahead = [
        Joint(own, one.first, owners[id(one.second)], one.second, one.offset_m, downstream=True)
        for one in continuations(own.site.roads, roads)
    ]
    behind = [
        Joint(own, one.second, owners[id(one.first)], one.first, -one.offset_m, downstream=False)
        for one in continuations(roads, own.site.roads)
    ]
    return ahead + behind


def _past(edge: float, count: int, forward: bool) -> range:
    """The nearest segments whose middles lie past an edge, which is given in segments."""
    split = min(max(math.floor(edge + 0.5), 0), count)
    if forward:
        return range(split, min(split + SHARED_SEGMENTS, count))
    return range(max(split - SHARED_SEGMENTS, 0), split)
