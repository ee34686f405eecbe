"""Which work zones lie on a road, or around an alert."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.site.geodesy import metres_per_degree, wrap_degrees
from wayside_tools.dashboard.road_shape import RoadShape
from wayside_tools.dashboard.roadworks.work_zone import WorkZone

# Agencies draw a road's middle, and a site has its carriageways.
_ASIDE_M = 40.0
# Traffic slows at the taper before the works, and a spot stands for some length of road.
_BEFORE_M, _SPOT_M = 100.0, 150.0
# When only its ends are given, the road may bend this far from the straight line between them.
_BEND_SHARE, _MAX_BEND_M = 0.3, 300.0
# Within 60 degrees of a line, which leaves out a road that crosses. A spot has only a signed direction.
_LINE_COSINE, _SPOT_COSINE = 0.5, 0.0
_REACH_M = _ASIDE_M + _MAX_BEND_M
# Points are compared in batches, each only with the legs near it.
_BATCH = 100


class WorkZones:
    def __init__(self, zones: Sequence[WorkZone] = ()) -> None:
        self._zones = zones
        self._lines = [np.array(zone.points) for zone in zones]
        self._lows = np.array([line.min(axis=0) for line in self._lines]).reshape(-1, 2)
        self._highs = np.array([line.max(axis=0) for line in self._lines]).reshape(-1, 2)
        self._along: WeakKeyDictionary[RoadShape, list[tuple[WorkZone, float, float]]] = WeakKeyDictionary()

    def at(self, lat: float, lon: float, bearing_deg: float | None) -> list[WorkZone]:
        """Without a bearing, those of either direction."""
        point = np.array([[lat, lon]])
        bearings_deg = None if bearing_deg is None else np.array([bearing_deg])
        near = np.flatnonzero(_near(self._lows, self._highs, point)).tolist()
        return [
            self._zones[n] for n in near if _covers(self._zones[n], self._lines[n], point, bearings_deg)[0]
        ]

    def along(self, shape: RoadShape) -> list[tuple[WorkZone, float, float]]:
        """Each with the positions at which it starts and ends."""
        if shape in self._along:
            return self._along[shape]
        positions_m, points, bearings_deg = shape.samples
        found = []
        for number in np.flatnonzero(_near(self._lows, self._highs, points)).tolist():
            zone, line = self._zones[number], self._lines[number]
            batches = (slice(first, first + _BATCH) for first in range(0, len(points), _BATCH))
            inside = np.concatenate([_covers(zone, line, points[one], bearings_deg[one]) for one in batches])
            edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
            found += [(zone, float(positions_m[first]), float(positions_m[end - 1])) for first, end in edges]
        self._along[shape] = found
        return found


def _near(lows: Floats, highs: Floats, points: Floats) -> Bools:
    """Which boxes, given by their corners in degrees, are within reach of the box around some points."""
    reach = _REACH_M / np.maximum(metres_per_degree(float(points[0, 0])), 1.0)
    return np.asarray(
        ((lows - reach <= points.max(axis=0)) & (highs + reach >= points.min(axis=0))).all(axis=1)
    )


def _covers(zone: WorkZone, line: Floats, points: Floats, bearings_deg: Floats | None) -> Bools:
    scale = np.array(metres_per_degree(float(points[0, 0])))
    line_m, points_m = (wrap_degrees(one - points[0]) * scale for one in (line, points))
    angles = None if bearings_deg is None else np.radians(bearings_deg)
    headings = None if angles is None else np.column_stack([np.cos(angles), np.sin(angles)])
    legs_m = np.diff(line_m, axis=0)
    lengths_m = np.hypot(*legs_m.T)
    if not lengths_m.any():
        return _around_spot(zone, line_m[0] - points_m, headings)
    near = _near(np.minimum(line[:-1], line[1:]), np.maximum(line[:-1], line[1:]), points) & (lengths_m > 0)
    starts_m, units = (np.cumsum(lengths_m) - lengths_m)[near], legs_m[near] / lengths_m[near, None]
    # (point, leg)
    offsets_m = points_m[:, None] - line_m[:-1][near]
    along_m = (offsets_m * units).sum(axis=2)
    # Each leg is drawn out backwards as far as the taper reaches before the line's start.
    feet_m = np.clip(along_m, np.minimum(starts_m - _BEFORE_M, 0), lengths_m[near])
    aside_m = np.linalg.norm(offsets_m - feet_m[..., None] * units, axis=2)
    bend_m = np.clip(_BEND_SHARE * np.minimum(along_m, lengths_m[0] - along_m), 0, _MAX_BEND_M)
    inside = aside_m <= _ASIDE_M + (bend_m if len(line) == 2 else 0)
    if headings is not None:
        cosines = headings @ units.T
        inside &= (np.abs(cosines) if zone.both_ways else cosines) >= _LINE_COSINE
    return np.asarray(inside.any(axis=1))


def _around_spot(zone: WorkZone, to_spot_m: Floats, headings: Floats | None) -> Bools:
    inside: Bools = np.hypot(*to_spot_m.T) <= _SPOT_M
    if headings is not None:
        inside &= np.abs(to_spot_m[:, 0] * headings[:, 1] - to_spot_m[:, 1] * headings[:, 0]) <= _ASIDE_M
        if zone.bearing_deg is not None and not zone.both_ways:
            angle = np.radians(zone.bearing_deg)
            inside &= headings @ np.array([np.cos(angle), np.sin(angle)]) > _SPOT_COSINE
    return inside
