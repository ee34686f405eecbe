"""Where queues stand, from the traffic alone. A queue can outlast its cause, and move away from it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wayside_edge.detectors.vehicles.queues import MOVING_SEGMENTS, UNKNOWN_SEGMENTS
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.segments import Segments

# Slow traffic this near a queue is the same queue, a little later.
REACH_M = 250.0
# With few vehicles reporting, a queue flickers out of sight. Silence takes longer to count than free flow.
GONE_AFTER_S, UNHEARD_AFTER_S = 30.0, 300.0


@dataclass(frozen=True)
class Queue:
    road: str
    tail_m: float
    head_m: float
    # When it was first and last seen.
    since_s: float
    seen_s: float

    def touches(self, road: str, from_m: float, to_m: float) -> bool:
        return road == self.road and self.tail_m - REACH_M <= to_m and from_m <= self.head_m + REACH_M

    def followed(self, queues: Iterable["Queue"], heard: bool, time_s: float) -> Self | None:
        """What it has become among the `queues` of the present, or None once it is gone."""
        parts = [queue for queue in queues if queue.touches(self.road, self.tail_m, self.head_m)]
        if not parts:
            return self if abs(time_s - self.seen_s) < (GONE_AFTER_S if heard else UNHEARD_AFTER_S) else None
        tail_m, head_m = min(part.tail_m for part in parts), max(part.head_m for part in parts)
        return replace(self, tail_m=tail_m, head_m=head_m, seen_s=time_s)


def find_queues(segments: Segments, conditions: Conditions, time_s: float) -> list[Queue]:
    slots = np.flatnonzero(conditions.congested)
    moving = np.cumsum(conditions.known & ~conditions.congested)[slots]
    parted = (np.diff(moving) > MOVING_SEGMENTS) | (np.diff(slots) > UNKNOWN_SEGMENTS + 1)
    runs = np.split(slots, np.flatnonzero(parted | (np.diff(segments.road[slots]) != 0)) + 1)
    return [
        Queue(
            road=segments.site.roads[segments.road[run[0]]].id,
            tail_m=float(segments.start_m[run[0]]),
            head_m=float(segments.start_m[run[-1]] + segments.length_m[run[-1]]),
            since_s=time_s,
            seen_s=time_s,
        )
        for run in runs
        if len(run)
    ]
