"""Sums over the steps in each segment and tick. Every statistic is a ratio of such sums.

They are weighted by time or by distance, never by message, so a sender's rate does not matter.
"""

from enum import IntEnum, auto

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.traffic.placing import LANE_WIDTH_M

# The 30 mph of the usual queue-warning rule.
QUEUE_SPEED_MPS = 13.41
# Where vehicles are across the road, in half lanes from the centerline.
STRIPS = 16
STRIP_M = LANE_WIDTH_M / 2


class Tally(IntEnum):
    """Speeds are shares of the limit, and a deficit is the share of its own speed that a vehicle has lost."""

    WATCHED_S = 0
    VEHICLE_S = 1
    # Distance driven in segment lengths: how many vehicles' worth of evidence there is.
    PASSAGES = 2
    # Passages of vehicles that reported for themselves, outside a subcluster.
    WHOLE_PASSAGES = 3
    # Weighted by time:
    QUEUED_S = 4
    STOPPED_S = 5
    STALLED_S = 6
    CRAWLING_S = 7
    DEFICIT_S = 8
    DEFICIT_RIGHT_S = 9
    # Weighted by passage:
    SPEED = 10
    SPEED_SQUARED = 11
    DEFICIT = 12
    DEFICIT_SQUARED = 13
    FAST = 14
    SLOWED = 15
    JOINED = 16
    # Weighted by whole passage:
    SPEED_LOST = 17
    SPEED_GAINED = 18
    FIRM_BRAKING = 19
    MOVING_LEFT = 20
    MOVING_RIGHT = 21
    SHIFT = 22
    RIGHT = 23
    RIGHT_SQUARED = 24
    FIRST_STRIP = 25
    # The tallies from here on are not in state of version 1.
    # Time and distance that bear out the segment's own speed, from steps, spots and steady leaps.
    SEEN_S = FIRST_STRIP + STRIPS
    SEEN_PASSAGES = auto()
    # Reports from the segment itself.
    FIXES = auto()
    # Weighted by time: slow beyond the shoulder, and stopped on it.
    SLOW_BESIDE_S = auto()
    ON_SHOULDER_S = auto()
    # Weighted by passage: in steps that are not sparse, and outside the lanes.
    CLOSE = auto()
    OUTSIDE = auto()
    # Weighted by whole passage:
    ACCELERATING = auto()
    BRAKING = auto()
    # Each spot counts once.
    SPOTS = auto()
    SPOT_SPEED = auto()
    SPOT_SLOW = auto()
    SPOT_CRAWLING = auto()
    # Each leap counts once in every segment that it crosses.
    LEAPS = auto()
    LEAP_SPEED = auto()
    LEAP_DELAY = auto()
    LEAP_RISE = auto()
    LEAP_FALL = auto()
    LEAP_SHIFT = auto()


TALLIES = len(Tally) + STRIPS - 1
STRIP_TALLIES = slice(Tally.FIRST_STRIP, Tally.FIRST_STRIP + STRIPS)
FIRST_VERSION_TALLIES = int(Tally.SEEN_S)


def with_later_tallies(sums: Floats) -> Floats:
    """Completes a (tally, slot) array of FIRST_VERSION_TALLIES, as if vehicles had reported each second."""
    if len(sums) not in (FIRST_VERSION_TALLIES, TALLIES):
        raise ValueError("the saved state is damaged (its normals do not fit the road)")
    whole = np.zeros((TALLIES, sums.shape[1]), dtype=np.float32)
    whole[: len(sums)] = sums
    if len(sums) == FIRST_VERSION_TALLIES:
        whole[[Tally.SEEN_S, Tally.FIXES]] = sums[Tally.VEHICLE_S]
        whole[[Tally.SEEN_PASSAGES, Tally.CLOSE]] = sums[Tally.PASSAGES]
    return whole
