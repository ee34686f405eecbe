"""Where a run had queues, from all of its traffic and not from what a node heard of it."""

from dataclasses import dataclass

import numpy as np

from wayside_edge.ingest.reports import Reports
from wayside_edge.traffic.conditions import CONGESTED_SPEED_SHARE
from wayside_edge.traffic.placing import LANE_WIDTH_M, RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_tools.files.events import Event
from wayside_training.vehicles.runs import Run

PERIOD_S = 30.0
# One report in this many is enough for a mean speed.
_EVERY = 7


@dataclass(frozen=True)
class Queues:
    # Time with a queue of two segments or more on any road, and each road's such time times its length.
    congested_s: float
    congested_km_days: float
    # Incidents that began where traffic was already queueing.
    in_queue: list[Event]


def find_queues(run: Run, reports: Reports) -> Queues:
    segments, sample = Segments(run.site), reports[::_EVERY]
    sample = sample[sample.usable()]
    place = RoadMap(segments).place(sample)
    first = segments.road_first[place.road]
    slot = first + np.floor(place.position_m / segments.length_m[first]).astype(np.int64)
    inside = segments.real[slot] & (np.abs(place.right_m) < segments.lanes[slot] * LANE_WIDTH_M / 2 + 1)
    slot, time_s = slot[inside], sample.time_s[place.rows[inside]]
    speed = sample.speed_mps[place.rows[inside]] / segments.limit_mps[slot]
    period = np.unique(time_s // PERIOD_S, return_inverse=True)[1]
    cells = (int(period.max(initial=0)) + 1) * segments.slots
    count, total = (np.bincount(period * segments.slots + slot, weight, cells) for weight in (None, speed))
    slow = (total < CONGESTED_SPEED_SHARE * count).reshape(-1, segments.slots)
    queued = np.add.reduceat(slow, segments.road_first, axis=1, dtype=np.int64) >= 2
    lengths_km = np.array([line.length_m for line in segments.centerlines]) / 1000
    numbers, in_queue = [road.id for road in run.site.roads], []
    for event in run.events:
        at_m = event.position_m if event.start_position_m is None else event.start_position_m
        near = segments.span(numbers.index(event.road), at_m - 100, at_m)
        before = (time_s >= event.start_s - PERIOD_S) & (time_s < event.start_s)
        speeds = speed[before & (slot >= near.start) & (slot < near.stop)]
        in_queue += [event] * bool(len(speeds) and speeds.mean() < CONGESTED_SPEED_SHARE)
    km_days = float(queued.sum(0) @ lengths_km) * PERIOD_S / 86400
    return Queues(float(queued.any(1).sum()) * PERIOD_S, km_days, in_queue)
