"""The road that leads to a warning's place. By it a receiver tells whether the warning is on its own way."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wayside_edge.alerts.warnings.meaning import WARNED_OVER_M, WRONG_WAY_WARNED_OVER_M, Danger, DriverWarning
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.geodesy import displace, offsets_m

UNITS_PER_DEGREE = 10_000_000
# A chord of this length stays within a metre of a bend of 350 m radius, and 40 of them fill a DENM's trace.
STEP_M = 50.0
# Nothing is known of the road before its first point, so it is drawn straight on, and no further than this.
BEFORE_START_M = 150.0
# The heading at the place itself is taken over this length.
_HEADING_OVER_M = 10.0

# Latitude and longitude in UNITS_PER_DEGREE.
Point = tuple[int, int]


@dataclass(frozen=True)
class Approach:
    # From the warning's place back upstream.
    points: tuple[Point, ...]
    # The direction of travel at that place, clockwise from north.
    heading_deg: float

    @property
    def headings_deg(self) -> list[float]:
        """The direction of travel between each two points."""
        return [_heading_deg(before, after) for after, before in pairwise(self.points)]


def approach_to(warning: DriverWarning, line: Centerline) -> Approach:
    """Also for a wrong-way driver it follows the lawful traffic, since that is what must be warned."""
    at_m = min(max(warning.position_m, 0.0), line.length_m)
    length_m = WRONG_WAY_WARNED_OVER_M if warning.danger is Danger.WRONG_WAY else WARNED_OVER_M
    steps = int(min(length_m, at_m + BEFORE_START_M) / STEP_M)
    points = tuple(_point(line, at_m - step * STEP_M) for step in range(steps + 1))
    return Approach(points, _heading_deg(_point(line, at_m - _HEADING_OVER_M), points[0]))


def _point(line: Centerline, position_m: float) -> Point:
    lat, lon = line.locate(position_m)
    if position_m < 0:
        angle = math.radians(_heading_deg(_point(line, 0.0), _point(line, STEP_M)))
        north_m, east_m = np.array(position_m * math.cos(angle)), np.array(position_m * math.sin(angle))
        lat, lon = map(float, displace(np.array(lat), np.array(lon), north_m, east_m))
    return round(min(max(lat, -90.0), 90.0) * UNITS_PER_DEGREE), round(lon * UNITS_PER_DEGREE)


def _heading_deg(start: Point, end: Point) -> float:
    start_deg, end_deg = np.divide(start, UNITS_PER_DEGREE), np.divide(end, UNITS_PER_DEGREE)
    north_m, east_m = offsets_m(start_deg[0], start_deg[1], 0.0, end_deg[0], end_deg[1])
    return math.degrees(math.atan2(east_m, north_m)) % 360
