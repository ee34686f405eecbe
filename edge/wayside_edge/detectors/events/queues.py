"""The innocent reasons for standing: a queue, and a place where vehicles wait or park."""

from enum import IntEnum
from itertools import pairwise

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.events.lane_use import EXIT_OUTSIDE_M, CrossSection
from wayside_edge.detectors.events.samples import STEERING_MPS, Sample, Samples, flagged, listed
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
# Slow traffic that brings one vehicle to a halt does so to others: this near, and from this long before.
OTHERS_M, OTHERS_S = 150.0, 12.0
# With so many senders in the last two minutes, this far ahead, one of those others would be heard.
WELL_HEARD_SENDERS, WELL_HEARD_M = 50, 250.0


class Wait(IntEnum):
    """The ways in which a sender stands with no harm. Node state stores them in this order."""

    IN_LANES = 0
    ON_RIGHT = 1
    ON_LEFT = 2
    # It raised an alert and soon drove on. Others will wait for a gap there too, as at an exit.
    PAUSE = 3

    @classmethod
    def beside(cls, across: CrossSection, stop: Stop) -> "Wait":
        return cls.ON_RIGHT if across.side(stop.right_m) > 0 else cls.ON_LEFT


# For how long each is remembered, and how far it reaches. A jam passes, while a lay-by or a ramp stays.
_MEMORY_S_AND_REACH_M = {
    Wait.IN_LANES: (900.0, 200.0),
    Wait.ON_RIGHT: (7 * 86400.0, 60.0),
    Wait.ON_LEFT: (7 * 86400.0, 60.0),
    Wait.PAUSE: (86400.0, 60.0),
}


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


class Surroundings:
    """The last two minutes of the traffic around a stop. The arrays have an entry for each sample."""

    def __init__(self, stop: Stop, window: Samples, across: CrossSection) -> None:
        near = window.compress(
            (window["road"] == stop.road) & (np.abs(window["position_m"] - stop.position_m) < AHEAD_M)
        )
        self._told_of_queue = bool(flagged(near, Flag.QUEUE).any())
        self._near = near = near.compress(near["sender"] >= 0)
        self._ahead_m, self._after_s = near["position_m"] - stop.position_m, near["time_s"] - stop.since_s
        aside_m = np.abs(near["right_m"] - stop.right_m)
        self._own = (near["sender"] == stop.first.sender) | (near["sender"] == stop.last.sender)
        self._own |= near["sender"] == ~stop.first.sender
        self._own |= (np.abs(self._ahead_m) < 2 * CAR_M) & (aside_m < LANE_WIDTH_M)
        self._pulled_out = across.outside_m(stop.right_m) > 0
        self._in_line = aside_m < 0.75 * LANE_WIDTH_M
        self._outside_m = np.abs(near["right_m"] - across.middle_m) - across.lanes * LANE_WIDTH_M / 2
        self._in_lanes = self._outside_m < 0.5
        passed = np.isin(near["sender"], near["sender"][(self._ahead_m < CAR_M) & (self._after_s > -3)])
        overtaking = passed & (self._ahead_m < RECOVERY_M) & (near["speed_mps"] >= STANDSTILL_MPS)
        self._in_front = (self._ahead_m > CAR_M) & ~self._own & ~overtaking

    def are_slow(self, limit_mps: float) -> bool:
        """Whether traffic has lately been slow ahead, or was slow here before the stop could be the cause."""
        if self._told_of_queue:
            return True
        near, ahead_m, after_s, own = self._near, self._ahead_m, self._after_s, self._own
        # Vehicles beside the lanes count for one that is there too, as on a ramp.
        slow = near["speed_mps"] < QUEUE_SPEED_SHARE * limit_mps
        slow &= self._in_lanes | (self._in_line & self._pulled_out)
        # It may have limped along before it pulled over.
        before = (ahead_m > -BEHIND_M) & (after_s < -STOPPING_S) & ~(own & self._pulled_out)
        slow &= self._in_front | before
        if (slow & (own | (after_s >= -STOPPING_S))).any():
            return True
        free = near[near["speed_mps"] >= 2 * QUEUE_SPEED_SHARE * limit_mps]
        return not all(_has_dissolved(one, free) for one in listed(near[slow][-MAX_CHECKED:]))

    def nobody_else_stands(self) -> bool:
        """Those who stop behind it afterwards do not count, since it may be what they wait for."""
        standing = (self._near["speed_mps"] < STEERING_MPS) & (np.abs(self._ahead_m) < OTHERS_M)
        standing &= (self._in_lanes | self._in_line) & ~self._own
        standing &= (self._ahead_m > CAR_M) | (self._after_s < -OTHERS_S)
        return not (self._told_of_queue or standing.any())

    def queue_in_its_lane(self, limit_mps: float) -> bool:
        """Whether it has come up behind vehicles that crawl or stand, however freely the next lane runs."""
        speed_mps = self._near["speed_mps"]
        crawling = (speed_mps < QUEUE_SPEED_SHARE * limit_mps) & (self._ahead_m < OTHERS_M)
        standing = (speed_mps < STEERING_MPS) & (self._ahead_m < BEHIND_M)
        in_its_way = self._in_front & self._in_line & (np.abs(self._after_s) < OTHERS_S)
        return bool(((crawling | standing) & in_its_way).any())

    def are_joining(self) -> bool:
        """Whether those beside the lanes ahead mostly drive into them, as from an on-ramp."""
        sender, ahead_m = self._near["sender"], self._ahead_m
        joined = 0
        for one in np.unique(sender[(self._outside_m > EXIT_OUTSIDE_M) & (ahead_m > 0)]):
            way = sender == one
            outside_m = self._outside_m[way][ahead_m[way].argsort()]
            joined += int(outside_m[0] > outside_m[-1]) - int(outside_m[0] < outside_m[-1])
        return joined > 0

    def are_well_heard(self) -> bool:
        ahead = (self._ahead_m > CAR_M) & (self._ahead_m < WELL_HEARD_M) & self._in_lanes
        return len(set(self._near["sender"][ahead].tolist())) >= WELL_HEARD_SENDERS


def _has_dissolved(slow: Sample, free: Samples) -> bool:
    """Whether several vehicles have since driven freely in its lane there."""
    there = (np.abs(free["position_m"] - slow.position_m) < 100) & (free["time_s"] > slow.time_s)
    there &= np.abs(free["right_m"] - slow.right_m) < LANE_WIDTH_M / 2
    return len(np.unique(free["sender"][there])) >= DISSOLVED_VEHICLES


class WaitingPlaces:
    """Where senders have lately stood with no harm: at lights, on ramps and in lay-bys that no zone marks."""

    def __init__(self, segments: Segments) -> None:
        self._segments = segments
        # When one last did, as (slot, wait).
        self.waited_s: Floats = np.full((segments.slots, len(Wait)), -np.inf)

    def note(self, stop: Stop, wait: Wait) -> None:
        self.waited_s[self._segments.slot_at(stop.road, stop.position_m), wait] = stop.last.time_s

    def includes(self, stop: Stop, wait: Wait) -> bool:
        memory_s, reach_m = _MEMORY_S_AND_REACH_M[wait]
        slots = self._segments.span(stop.road, stop.position_m - reach_m, stop.position_m + reach_m)
        return bool((np.abs(stop.since_s - self.waited_s[slots, wait]) < memory_s).any())
