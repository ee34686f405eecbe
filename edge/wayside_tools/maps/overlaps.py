"""Finds roads that lie on each other, as two drives along one carriageway do."""

from collections.abc import Iterator, Sequence

import numpy as np

from wayside_edge.ingest.reports import Reports
from wayside_edge.site import Road, Site
from wayside_edge.traffic.placing import LANE_WIDTH_M, RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_tools.maps.geometry import Plane, bearings_deg, resample, steps_m

_STEP_M = 20.0
# Roads that merge or part share less than this.
_MIN_SHARED_M, _MIN_SHARE = 300.0, 0.8
_DRIVING_MPS = 20.0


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
