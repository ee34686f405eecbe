"""Finds roads that lie on each other or on themselves, as two drives along one carriageway do."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.ingest.reports import Reports
from wayside_edge.site import Road, Site
from wayside_edge.traffic.placing import LANE_WIDTH_M, RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_tools.maps.geometry import Plane, along_m, bearings_deg, resample, steps_m

_STEP_M = 20.0
# Roads that merge or part share less than this.
_MIN_SHARED_M, _MIN_SHARE = 300.0, 0.8
_DRIVING_MPS = 20.0
# There and back is two.
MAX_PASSES = 2.5
# A line has come back to a place if it was there more than this many steps ago.
_RETURN_STEPS = 6
# A thousand kilometres. What is longer is checked in longer steps.
_MAX_STEPS = 50_000


def passes(lines: Sequence[Floats]) -> float:
    """How often the lines run over the ground that they cover, on average and in either direction."""
    plane = Plane(np.vstack(lines))
    lines_m = [plane.metres(line) for line in lines]
    step_m = max(_STEP_M, sum(along_m(xy_m)[-1] for xy_m in lines_m) / _MAX_STEPS)
    cells = (np.vstack([resample(xy_m, step_m) for xy_m in lines_m]) // step_m).astype(int).tolist()
    first_visits: dict[tuple[int, int], int] = {}
    new = 0
    for step, (x, y) in enumerate(cells):
        around = product((x - 1, x, x + 1), (y - 1, y, y + 1))
        new += all(first_visits.get(cell, step) >= step - _RETURN_STEPS for cell in around)
        first_visits.setdefault((x, y), step)
    return len(cells) / new


def overlap_notes(roads: Sequence[Road]) -> Iterator[str]:
    """A report goes to one road only, so each of the two would get a part of the traffic."""
    drives = [_drive(road) for road in roads]
    for number, road in enumerate(roads[:-1], 1):
        segments = Segments(Site("", (road,)))
        road_map, length_m = RoadMap(segments), segments.centerlines[0].length_m
        for other, drive in zip(roads[number:], drives[number:], strict=True):
            placed = road_map.place(drive)
            on_it = (placed.position_m >= 0) & (placed.position_m <= length_m)
            shared_m = _STEP_M * (on_it & (np.abs(placed.right_m) <= road.lanes * LANE_WIDTH_M)).sum()
            if shared_m >= min(_MIN_SHARED_M, _MIN_SHARE * min(length_m, _STEP_M * len(drive))):
                yield (
                    f"{road.id} and {other.id} lie on each other for {shared_m / 1000:.1f} km, "
                    "and would split the traffic there: keep one of them in the file"
                )


def _drive(road: Road) -> Reports:
    points = np.array(road.centerline)
    plane = Plane(points)
    points = plane.degrees(resample(plane.metres(points), _STEP_M))
    count = len(points) - 1
    return Reports(
        vehicle=np.zeros(count, dtype=np.int64),
        time_s=np.zeros(count),
        lat=points[:-1, 0],
        lon=points[:-1, 1],
        speed_mps=np.full(count, _DRIVING_MPS),
        heading_deg=bearings_deg(steps_m(points[:-1], points[1:])),
        pooled=np.zeros(count, dtype=bool),
    )
