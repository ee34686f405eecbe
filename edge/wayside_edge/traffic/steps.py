"""A step is one vehicle's movement between two consecutive reports. Only possible movement makes one."""

from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.traffic.fixes import (
    ALONG_M,
    POOLED,
    RIGHT_M,
    SPEED_MPS,
    TICK_S,
    TIME_S,
    tick_of,
    track_time_key,
)
from wayside_edge.traffic.tracks import Tracks

# Over a longer silence, a straight line no longer says what the vehicle did.
HISTORY_S = 30.0
HISTORY_TICKS = round(HISTORY_S / TICK_S)
# How far back a vehicle is compared with itself: a lane change takes about the first.
RECENT_S, EARLIER_S = 5.0, 14.0
# Two GNSS errors, on top of a share of the distance that its speeds say it went.
POSITION_SLACK_M, DISTANCE_SLACK = 12.0, 0.25
# One and a half times what tyres can do.
MAX_ACCEL_MPS2 = 15.0
# A crash or a GNSS jump makes one or two impossible steps. This many in its history discredit a sender.
MAX_IMPOSSIBLE_STEPS = 2


@dataclass(frozen=True)
class Steps:
    """`start` and `end` are tables of fixes. A step belongs to the tick of its end."""

    start: Floats
    end: Floats
    tick: Ints
    # The fastest that this vehicle went lately, which sets it apart from vehicles that are always slow.
    own_speed_mps: Floats
    # Sideways movement since RECENT_S and EARLIER_S ago; a receiver's slow-moving error cancels in it.
    recent_shift_m: Floats
    earlier_shift_m: Floats
    # How long it has been followed, up to HISTORY_S.
    followed_s: Floats


def find_steps(tracks: Tracks, first_tick: int, last_tick: int) -> Steps:
    fixes = tracks.between(first_tick - HISTORY_TICKS, last_tick)
    key = track_time_key(fixes)
    order = np.argsort(key, kind="stable")
    key = key[order]
    along_m, speed_mps, pooled = (fixes[quantity][order] for quantity in (ALONG_M, SPEED_MPS, POOLED))

    # Entry i is about the step from fix i to fix i + 1.
    elapsed_s = key[1:] - key[:-1]
    linked = elapsed_s <= HISTORY_S
    driven_m = (speed_mps[1:] + speed_mps[:-1]) * (elapsed_s * linked / 2)
    excess_m = along_m[1:] - along_m[:-1] - driven_m
    possible = (np.abs(excess_m) <= POSITION_SLACK_M + DISTANCE_SLACK * driven_m + 0.3 * elapsed_s**2) & (
        np.abs(speed_mps[1:] - speed_mps[:-1]) <= MAX_ACCEL_MPS2 * np.maximum(elapsed_s, 0.5)
    )
    # A subcluster's mean jumps as members come and go, which is no fault of theirs.
    whole = pooled[1:] + pooled[:-1] == 0
    wanted = fixes[TIME_S][order[1:]] >= first_tick * TICK_S
    step = np.flatnonzero(wanted & linked & (possible | ~whole))
    recent, earlier, oldest = (
        np.minimum(np.searchsorted(key, key[step + 1] - back_s - 0.01), step)
        for back_s in (RECENT_S, EARLIER_S, HISTORY_S)
    )

    def over_history(values: Floats) -> Floats:
        running = np.cumsum(values)
        total: Floats = running[step] - running[oldest] + values[oldest]
        return total

    checked = (linked & whole & possible).astype(np.float64)
    # Small excesses that add up betray a sender whose speed is not its own.
    credible = (over_history((linked & whole) - checked) <= MAX_IMPOSSIBLE_STEPS) & (
        np.abs(over_history(excess_m * checked))
        <= 3 * POSITION_SLACK_M + DISTANCE_SLACK * over_history(driven_m)
    )
    step, recent, earlier, oldest = step[credible], recent[credible], earlier[credible], oldest[credible]
    start, end = fixes.take(order[step], axis=1), fixes.take(order[step + 1], axis=1)
    own_speed_mps = np.maximum.reduce([speed_mps[back] for back in (step + 1, step, recent, earlier, oldest)])
    recent_shift_m, earlier_shift_m = (
        (end[RIGHT_M] - fixes[RIGHT_M][order[back]]) * (pooled[back] + end[POOLED] == 0)
        for back in (recent, earlier)
    )
    followed_s = key[step + 1] - key[oldest]
    return Steps(start, end, tick_of(end[TIME_S]), own_speed_mps, recent_shift_m, earlier_shift_m, followed_s)
