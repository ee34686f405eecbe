"""The innocent reasons for standing: a queue, and a place where vehicles wait or park."""

from itertools import pairwise

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.events.lane_use import CrossSection
from wayside_edge.detectors.events.samples import Sample, Samples, flagged, listed
from wayside_edge.detectors.events.stops import Stop
from wayside_edge.ingest.reports import Flag
from wayside_edge.traffic.placing import LANE_WIDTH_M, STANDSTILL_MPS
from wayside_edge.traffic.segments import Segments

# Slower than this share of the limit is queueing.
QUEUE_SPEED_SHARE = 0.3
# With few reporting, the next sender in a queue can be this far ahead or behind.
AHEAD_M, BEHIND_M = 500.0, 300.0
# A vehicle that breaks down slows those behind it for at most this long before it stands...
STOPPING_S = 25.0
# ...and those that squeeze past are up to speed again within this distance.
RECOVERY_M = 150.0
# Earlier slowness is over once this many have driven freely there. Only the latest samples are checked.
DISSOLVED_VEHICLES, MAX_CHECKED = 4, 20
CAR_M, NEXT_IN_LINE_M = 4.0, 40.0
# Waiting in the lanes may have been a jam, which passes. A lay-by or a ramp stays.
LANES_MEMORY_S, BESIDE_MEMORY_S = 900.0, 7 * 86400.0
LANES_REACH_M, BESIDE_REACH_M = 200.0, 60.0
IN_LANES = 0
# Where an alert's vehicle soon drove on, others will wait for a gap too, as at an exit or a lane's end.
PAUSE_MEMORY_S, PAUSE_REACH_M = 86400.0, 60.0


def next_in_line(stops: list[Stop]) -> set[Stop]:
    """Those that stand close behind another. In a jam this spares judging nearly all."""
    stops = [stop for stop in stops if stop.last.sender >= 0]
    lanes = sorted(stops, key=lambda stop: (stop.road, stop.right_m // LANE_WIDTH_M, stop.position_m))
    return {
        stop
        for stop, ahead in pairwise(lanes)
        if stop.road == ahead.road
        and CAR_M < ahead.position_m - stop.position_m < NEXT_IN_LINE_M
        and abs(ahead.right_m - stop.right_m) < LANE_WIDTH_M
        and not ahead.dismissed
    }


def in_queue(stop: Stop, window: Samples, across: CrossSection, limit_mps: float) -> bool:
    """Whether traffic has lately been slow ahead of it, or was slow here before it could be the cause."""
    near = window[(window["road"] == stop.road) & (np.abs(window["position_m"] - stop.position_m) < AHEAD_M)]
    if flagged(near, Flag.QUEUE).any():
        return True
    near = near[near["sender"] >= 0]
    ahead_m, time_s, right_m = near["position_m"] - stop.position_m, near["time_s"], near["right_m"]
    in_lanes = np.abs(right_m - across.middle_m) < across.lanes * LANE_WIDTH_M / 2 + 0.5
    # Vehicles beside the lanes count for one that is there too, as on a ramp.
    slow = (near["speed_mps"] < QUEUE_SPEED_SHARE * limit_mps) & (
        in_lanes
        | (np.abs(right_m - stop.right_m) < 0.75 * LANE_WIDTH_M) & (across.outside_m(stop.right_m) > 0)
    )
    own = np.isin(near["sender"], (stop.first.sender, stop.last.sender, ~stop.first.sender))
    own |= (np.abs(ahead_m) < 2 * CAR_M) & (np.abs(right_m - stop.right_m) < LANE_WIDTH_M)
    overtaking = np.isin(near["sender"], near["sender"][(ahead_m < CAR_M) & (time_s > stop.since_s - 3)])
    overtaking &= (ahead_m < RECOVERY_M) & (near["speed_mps"] >= STANDSTILL_MPS)
    ahead = (ahead_m > CAR_M) & ~own & ~overtaking
    before = (ahead_m > -BEHIND_M) & (time_s < stop.since_s - STOPPING_S)
    if across.outside_m(stop.right_m) > 0:
        # It may have limped along before it pulled over.
        before &= ~own
    slow &= ahead | before
    if (slow & (own | (time_s >= stop.since_s - STOPPING_S))).any():
        return True
    free = near[near["speed_mps"] >= 2 * QUEUE_SPEED_SHARE * limit_mps]
    return not all(_has_dissolved(one, free) for one in listed(near[slow][-MAX_CHECKED:]))


def _has_dissolved(slow: Sample, free: Samples) -> bool:
    """Whether several vehicles have since driven freely in its lane there."""
    there = (np.abs(free["position_m"] - slow.position_m) < 100) & (free["time_s"] > slow.time_s)
    there &= np.abs(free["right_m"] - slow.right_m) < LANE_WIDTH_M / 2
    return len(np.unique(free["sender"][there])) >= DISSOLVED_VEHICLES


class WaitingPlaces:
    """Where senders have lately stood with no harm: at lights, on ramps and in lay-bys that no zone marks."""

    def __init__(self, segments: Segments) -> None:
        self._segments = segments
        # When one last did, by slot and side: IN_LANES, 1 for the right and -1 for the left.
        self.waited_s: Floats = np.full((segments.slots, 3), -np.inf)
        # When one last raised an alert and had only paused, by slot.
        self.paused_s: Floats = np.full(segments.slots, -np.inf)

    def note(self, stop: Stop, side: int) -> None:
        self.waited_s[self._segments.slot_at(stop.road, stop.position_m), side] = stop.last.time_s

    def note_pause(self, stop: Stop) -> None:
        self.paused_s[self._segments.slot_at(stop.road, stop.position_m)] = stop.last.time_s

    def has_pauses(self, stop: Stop) -> bool:
        at_m = stop.position_m
        slots = self._segments.span(stop.road, at_m - PAUSE_REACH_M, at_m + PAUSE_REACH_M)
        return bool((np.abs(stop.since_s - self.paused_s[slots]) < PAUSE_MEMORY_S).any())

    def includes(self, stop: Stop, side: int) -> bool:
        memory_s, reach_m = (BESIDE_MEMORY_S, BESIDE_REACH_M) if side else (LANES_MEMORY_S, LANES_REACH_M)
        slots = self._segments.span(stop.road, stop.position_m - reach_m, stop.position_m + reach_m)
        return bool((np.abs(stop.since_s - self.waited_s[slots, side]) < memory_s).any())
