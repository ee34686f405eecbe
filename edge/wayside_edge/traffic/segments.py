"""A site's segments, numbered along one axis so that each step of the work covers all roads at once."""

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.site import Site
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.geodesy import metres_per_degree, wrap_degrees

# Unused slots before, between and after roads. No layer of a network looks further sideways than this.
GAP_SLOTS = 4
# "Nearby" traffic, for comparison, is within this many segments on the same road.
NEARBY_SEGMENTS = 10


class Segments:
    """Arrays have one entry a slot. A slot is a segment where `real` is true, and a gap elsewhere."""

    def __init__(self, site: Site, counts: Ints | None = None, unused: Ints | None = None) -> None:
        """A corridor sets each road's count of segments, and how many at its start and end are gaps."""
        self.site = site
        self.centerlines = [Centerline(road) for road in site.roads]
        lengths_m = np.array([line.length_m for line in self.centerlines])
        # Rounding down keeps segments at 100 m or more; the half metre forgives a surveyed 1999.9 m.
        even = np.maximum(np.floor((lengths_m + 0.5) / site.segment_length_m), np.ceil(lengths_m / 200.5))
        self.road_count: Ints = np.maximum(even if counts is None else counts, 1).astype(np.int64)
        self.road_first: Ints = np.cumsum(self.road_count + GAP_SLOTS) - self.road_count
        self.slots = int(self.road_first[-1] + self.road_count[-1] + GAP_SLOTS)
        slot = np.arange(self.slots)
        # A gap belongs to the nearer road.
        self.road: Ints = np.maximum(np.searchsorted(self.road_first - GAP_SLOTS // 2, slot, "right") - 1, 0)
        before, after = (0, 0) if unused is None else unused.T
        self._first = (self.road_first + before)[self.road]
        self._last = (self.road_first + self.road_count - 1 - after)[self.road]
        self.real = (slot >= self._first) & (slot <= self._last)
        self.length_m: Floats = (lengths_m / self.road_count)[self.road]
        self.start_m: Floats = (slot - self.road_first[self.road]) * self.length_m
        self.middle_m: Floats = self.start_m + self.length_m / 2
        self.lanes: Floats = np.array([float(road.lanes) for road in site.roads])[self.road]
        self.limit_mps: Floats = np.array([road.speed_limit_kmh / 3.6 for road in site.roads])[self.road]
        self.before, self.after = self.neighbour(-1), self.neighbour(1)
        self._before_nearby, self._last_nearby = (
            self.neighbour(-NEARBY_SEGMENTS) - 1,
            self.neighbour(NEARBY_SEGMENTS),
        )
        self._nearby_share = (1 / (self._last_nearby - self._before_nearby)).astype(np.float32)

    def neighbour(self, offset: int) -> Ints:
        """For each slot, the segment this many downstream, or the road's last one in that direction."""
        return np.clip(np.arange(self.slots) + offset, self._first, self._last)

    def mean_nearby(self, values: Floats) -> Floats:
        """Averages along the last axis over each slot's nearby segments."""
        running = values.cumsum(-1, dtype=np.float64)
        total = running.take(self._last_nearby, -1) - running.take(self._before_nearby, -1)
        mean: Floats = total.astype(np.float32) * self._nearby_share
        return mean

    def slot_at(self, road: int, position_m: float) -> int:
        first = int(self.road_first[road])
        return first + min(max(int(position_m // self.length_m[first]), 0), int(self.road_count[road]) - 1)

    def span(self, road: int, from_m: float, to_m: float) -> slice:
        return slice(self.slot_at(road, from_m), self.slot_at(road, to_m) + 1)

    def of_road(self, road: int) -> slice:
        return slice(int(self.road_first[road]), int(self.road_first[road] + self.road_count[road]))

    def in_zones(self, kind: str, margin_m: float = 0.0) -> Bools:
        """True for the segments whose middle is in one of the site's zones of a kind, or this near one."""
        inside, numbers = np.zeros(self.slots, dtype=bool), [road.id for road in self.site.roads]
        for zone in (zone for zone in self.site.zones if zone.kind == kind and zone.road in numbers):
            along = (self.middle_m >= zone.start_m - margin_m) & (self.middle_m <= zone.end_m + margin_m)
            inside |= along & (self.road == numbers.index(zone.road))
        return inside

    def across_m(self, road: int, position_m: float, other_road: int, other_position_m: float) -> float:
        """How far apart two places are, if their roads run opposite ways there, and otherwise infinity."""
        here, there = (
            np.array([self.centerlines[number].locate(at_m + step_m) for step_m in (0, -50, 50)])
            for number, at_m in ((road, position_m), (other_road, other_position_m))
        )
        scale = np.array(metres_per_degree(here[0, 0]))
        apart_m, ahead_m, other_ahead_m = (
            wrap_degrees(step) * scale
            for step in (there[0] - here[0], here[2] - here[1], there[2] - there[1])
        )
        return float(np.hypot(*apart_m)) if ahead_m @ other_ahead_m < 0 else np.inf
