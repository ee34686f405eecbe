"""Sums over the steps in each segment and tick. Every statistic is a ratio of such sums.

They are weighted by time or by distance, never by message, so a sender's rate does not matter.
"""

from enum import IntEnum

import numpy as np

from wayside_edge.arrays import Floats, expand_counts
from wayside_edge.traffic.fixes import POOLED, RIGHT_M, SLOT, SPEED_MPS, TICK_S, TIME_S
from wayside_edge.traffic.placing import LANE_WIDTH_M, STANDSTILL_MPS
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.steps import Steps

# Easing off and ordinary following stay under this.
FIRM_BRAKING_MPS2 = 1.5
CRAWL_SHARE, FAST_SHARE = 0.35, 0.75
# Around this deficit a vehicle begins to count as slowed, however much slower it gets.
SLOWED_DEFICIT = 0.15
# Vehicles first heard this recently give away an on-ramp, or the edge of radio coverage.
JOINED_WITHIN_S = 8.0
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


TALLIES = Tally.FIRST_STRIP + STRIPS


def tally(steps: Steps, segments: Segments, first_tick: int, ticks: int) -> Floats:
    """Returns an array of (tick, tally, slot). A step that spans segments is shared out between them."""
    start, end = steps.start, steps.end
    # A pooled vehicle is known only by its subcluster's place and speed.
    whole = start[POOLED] + end[POOLED] == 0
    high = np.where(whole, np.maximum(start[SLOT], end[SLOT]), end[SLOT]) + 1e-9
    low = np.where(whole, np.minimum(start[SLOT], end[SLOT]), end[SLOT])
    step, rank = expand_counts((np.floor(high) - np.floor(low)).astype(np.int64) + 1)
    low, high, whole = low[step], high[step], whole[step]
    slot = low.astype(np.int64) + rank
    entered, left = (
        (np.minimum(np.maximum(edge, low), high) - low) / (high - low) for edge in (slot, slot + 1)
    )
    share, progress = left - entered, np.where(whole, (left + entered) / 2, 1.0)

    elapsed_s, speed_change_mps, right_change_m = (
        (end[quantity] - start[quantity])[step] for quantity in (TIME_S, SPEED_MPS, RIGHT_M)
    )
    speed_mps = start[SPEED_MPS][step] + speed_change_mps * progress
    right_m = start[RIGHT_M][step] + right_change_m * progress
    limit_mps, own_speed_mps = segments.limit_mps[slot], steps.own_speed_mps[step]
    time_s, speed = elapsed_s * share, speed_mps / limit_mps
    passages = speed_mps * time_s / segments.length_m[slot]
    whole_passages, whole_share = passages * whole, share * whole / limit_mps
    deficit = (own_speed_mps - speed_mps) / np.maximum(own_speed_mps, CRAWL_SHARE * limit_mps)
    # From 0 within a lane to 1 at a whole lane's width.
    lane_change = (
        np.minimum(np.maximum(np.abs(steps.recent_shift_m[step]) - 1.5, 0) / 1.5, 1) * whole_passages
    )
    rightward = steps.recent_shift_m[step] > 0
    right = right_m / LANE_WIDTH_M
    weights = {
        Tally.VEHICLE_S: time_s,
        Tally.PASSAGES: passages,
        Tally.WHOLE_PASSAGES: whole_passages,
        Tally.QUEUED_S: time_s * (speed_mps < QUEUE_SPEED_MPS),
        Tally.STOPPED_S: time_s * (speed_mps < STANDSTILL_MPS),
        Tally.STALLED_S: time_s * (own_speed_mps < STANDSTILL_MPS),
        Tally.CRAWLING_S: time_s * (speed < CRAWL_SHARE),
        Tally.DEFICIT_S: time_s * deficit,
        Tally.DEFICIT_RIGHT_S: time_s * deficit * right,
        Tally.SPEED: passages * speed,
        Tally.SPEED_SQUARED: passages * speed**2,
        Tally.DEFICIT: passages * deficit,
        Tally.DEFICIT_SQUARED: passages * deficit**2,
        Tally.FAST: passages * (speed > FAST_SHARE),
        Tally.SLOWED: passages * np.minimum(np.maximum(deficit / SLOWED_DEFICIT - 0.5, 0), 1),
        Tally.JOINED: passages * (steps.followed_s[step] < JOINED_WITHIN_S),
        Tally.SPEED_LOST: whole_share * np.maximum(-speed_change_mps, 0),
        Tally.SPEED_GAINED: whole_share * np.maximum(speed_change_mps, 0),
        Tally.FIRM_BRAKING: whole_share * np.maximum(-speed_change_mps - FIRM_BRAKING_MPS2 * elapsed_s, 0),
        Tally.MOVING_LEFT: lane_change * ~rightward,
        Tally.MOVING_RIGHT: lane_change * rightward,
        Tally.SHIFT: whole_passages * steps.earlier_shift_m[step] / LANE_WIDTH_M,
        Tally.RIGHT: whole_passages * right,
        Tally.RIGHT_SQUARED: whole_passages * right**2,
    }
    cells = ticks * segments.slots
    cell = (steps.tick[step] - first_tick) * segments.slots + slot
    sums = np.empty((TALLIES, cells), dtype=np.float32)
    sums[Tally.WATCHED_S] = TICK_S
    for name, weight in weights.items():
        sums[name] = np.bincount(cell, weight, cells)
    strip = np.minimum(np.maximum(right_m / STRIP_M + (STRIPS - 1) / 2, 0), STRIPS - 1.001)
    lower = strip.astype(np.int64)
    upper_weight = whole_passages * (strip - lower)
    strips = np.bincount(lower * cells + cell, whole_passages - upper_weight, STRIPS * cells)
    strips = strips + np.bincount((lower + 1) * cells + cell, upper_weight, STRIPS * cells)
    sums[Tally.FIRST_STRIP :] = strips.reshape(STRIPS, cells)
    on_road: Floats = (sums.reshape(TALLIES, ticks, segments.slots) * segments.real).swapaxes(0, 1)
    return on_road
