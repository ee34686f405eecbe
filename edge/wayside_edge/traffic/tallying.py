"""Adds steps, spots and leaps up into tallies. One that spans segments is shared out between them."""

from collections.abc import Mapping

import numpy as np

from wayside_edge.arrays import Floats, Ints, expand_counts
from wayside_edge.traffic.fixes import TICK_S, Fix, tick_of
from wayside_edge.traffic.placing import LANE_WIDTH_M, STANDSTILL_MPS
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.sparse import SPARSE_S, Sparse
from wayside_edge.traffic.steps import Steps
from wayside_edge.traffic.tallies import QUEUE_SPEED_MPS, STRIP_M, STRIP_TALLIES, STRIPS, TALLIES, Tally

# Easing off and ordinary following stay under this.
FIRM_BRAKING_MPS2 = 1.5
# A change of speed that a driver means, and that a receiver's noise seldom reaches.
BRISK_MPS2 = 0.7
CRAWL_SHARE, SLOW_SHARE, FAST_SHARE = 0.35, 0.5, 0.75
# Slow vehicles further than this outside the lanes are on a ramp or in a lay-by. They still count a little
# towards the road's speed, in case the centerline is what is off.
SHOULDER_M, BESIDE_WEIGHT = 3.5, 0.1
MAX_SPOT_S = 20.0
# A leap that lost more time than this may have crawled somewhere.
STEADY_DELAY_S = 4.0
# Around this deficit a vehicle begins to count as slowed, however much slower it gets.
SLOWED_DEFICIT = 0.15
# Vehicles first heard this recently give away an on-ramp, or the edge of radio coverage.
JOINED_WITHIN_S = 8.0


def tally(steps: Steps, sparse: Sparse, segments: Segments, first_tick: int, ticks: int) -> Floats:
    """Returns an array of (tick, tally, slot)."""
    sums = np.zeros((TALLIES, ticks * segments.slots), dtype=np.float32)
    sums[Tally.WATCHED_S] = TICK_S

    def add(time_s: Floats, slot: Ints, weights: Mapping[Tally, Floats]) -> Ints:
        cell = (tick_of(time_s) - first_tick) * segments.slots + slot
        for name, weight in weights.items():
            sums[name] += np.bincount(cell, weight, sums.shape[1])
        return cell

    if len(steps.tick):
        time_s, slot, weights, right_m = _weigh_steps(steps, segments)
        sums[STRIP_TALLIES] = _strips(
            add(time_s, slot, weights), right_m, weights[Tally.WHOLE_PASSAGES], sums
        )
    if sparse.spots.size:
        add(*_weigh_spots(sparse.spots, segments))
    if sparse.leap_end.size:
        add(*_weigh_leaps(sparse.leap_start, sparse.leap_end, segments))
    on_road: Floats = (sums.reshape(TALLIES, ticks, segments.slots) * segments.real).swapaxes(0, 1)
    return on_road


def _share_out(low: Floats, high: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Cuts stretches at the segments' ends: each piece's stretch, its slot, and from where to where it is."""
    high = high + 1e-9
    owner, rank = expand_counts((np.floor(high) - np.floor(low)).astype(np.int64) + 1)
    low, high = low[owner], high[owner]
    slot = low.astype(np.int64) + rank
    entered, left = (
        (np.minimum(np.maximum(edge, low), high) - low) / (high - low) for edge in (slot, slot + 1)
    )
    return owner, slot, entered, left


def _weigh_steps(steps: Steps, segments: Segments) -> tuple[Floats, Ints, dict[Tally, Floats], Floats]:
    start, end = steps.start, steps.end
    # A pooled vehicle is known only by its subcluster's place and speed.
    whole = start[Fix.POOLED] + end[Fix.POOLED] == 0
    high = np.where(whole, np.maximum(start[Fix.SLOT], end[Fix.SLOT]), end[Fix.SLOT])
    low = np.where(whole, np.minimum(start[Fix.SLOT], end[Fix.SLOT]), end[Fix.SLOT])
    step, slot, entered, left = _share_out(low, high)
    whole = whole[step]
    share, progress = left - entered, np.where(whole, (left + entered) / 2, 1.0)

    elapsed_s, speed_change_mps, right_change_m = (
        (end[quantity] - start[quantity])[step] for quantity in (Fix.TIME, Fix.SPEED, Fix.RIGHT)
    )
    speed_mps = start[Fix.SPEED][step] + speed_change_mps * progress
    right_m = start[Fix.RIGHT][step] + right_change_m * progress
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
    outside_m = np.abs(right_m) - segments.lanes[slot] * (LANE_WIDTH_M / 2)
    slow_beside = (outside_m > SHOULDER_M) & (speed < SLOW_SHARE)
    stopped_s = time_s * (speed_mps < STANDSTILL_MPS)
    close = elapsed_s <= SPARSE_S
    seen = close * np.where(slow_beside, BESIDE_WEIGHT, 1)
    weights = {
        Tally.VEHICLE_S: time_s,
        Tally.PASSAGES: passages,
        Tally.WHOLE_PASSAGES: whole_passages,
        Tally.QUEUED_S: time_s * (speed_mps < QUEUE_SPEED_MPS),
        Tally.STOPPED_S: stopped_s,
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
        Tally.SEEN_S: time_s * seen,
        Tally.SEEN_PASSAGES: passages * seen,
        Tally.FIXES: close & (left == 1),
        Tally.SLOW_BESIDE_S: time_s * slow_beside,
        Tally.ON_SHOULDER_S: stopped_s * ((outside_m > 0) & ~slow_beside),
        Tally.CLOSE: passages * close,
        Tally.OUTSIDE: passages * (outside_m > 0.5),
        Tally.ACCELERATING: whole_passages * (speed_change_mps > BRISK_MPS2 * elapsed_s),
        Tally.BRAKING: whole_passages * (speed_change_mps < -BRISK_MPS2 * elapsed_s),
    }
    return end[Fix.TIME][step], slot, weights, right_m


def _strips(cell: Ints, right_m: Floats, passages: Floats, sums: Floats) -> Floats:
    cells = sums.shape[1]
    strip = np.minimum(np.maximum(right_m / STRIP_M + (STRIPS - 1) / 2, 0), STRIPS - 1.001)
    lower = strip.astype(np.int64)
    upper_weight = passages * (strip - lower)
    strips = np.bincount(lower * cells + cell, passages - upper_weight, STRIPS * cells)
    both: Floats = np.add(
        strips, np.bincount((lower + 1) * cells + cell, upper_weight, STRIPS * cells), dtype=float
    )
    return both.reshape(STRIPS, -1)


def _weigh_spots(spots: Floats, segments: Segments) -> tuple[Floats, Ints, dict[Tally, Floats]]:
    slot, speed_mps = spots[Fix.SLOT].astype(np.int64), spots[Fix.SPEED]
    speed, length_m = speed_mps / segments.limit_mps[slot], segments.length_m[slot]
    beside = np.abs(spots[Fix.RIGHT]) > segments.lanes[slot] * (LANE_WIDTH_M / 2) + SHOULDER_M
    count = np.where(beside & (speed < SLOW_SHARE), BESIDE_WEIGHT, 1)
    # As if it crossed the segment at that speed.
    seen_s = count * length_m / np.maximum(speed_mps, length_m / MAX_SPOT_S)
    weights = {
        Tally.SEEN_S: seen_s,
        Tally.SEEN_PASSAGES: seen_s * speed_mps / length_m,
        Tally.FIXES: np.ones(len(slot)),
        Tally.SPOTS: count,
        Tally.SPOT_SPEED: count * speed,
        Tally.SPOT_SLOW: count * (speed < SLOW_SHARE),
        Tally.SPOT_CRAWLING: count * (speed < SLOW_SHARE / 3),
    }
    return spots[Fix.TIME], slot, weights


def _weigh_leaps(start: Floats, end: Floats, segments: Segments) -> tuple[Floats, Ints, dict[Tally, Floats]]:
    low, high = np.minimum(start[Fix.SLOT], end[Fix.SLOT]), np.maximum(start[Fix.SLOT], end[Fix.SLOT])
    leap, slot, entered, left = _share_out(low, high)
    count, limit_mps = (left - entered) * (high - low)[leap], segments.limit_mps[slot]
    start, end = start[:, leap], end[:, leap]
    elapsed_s, moved_m, shift_m, change_mps = (
        end[name] - start[name] for name in (Fix.TIME, Fix.ALONG, Fix.RIGHT, Fix.SPEED)
    )
    speed_mps = np.maximum(moved_m, 0) / elapsed_s
    slower_mps, faster_mps = (pick(start[Fix.SPEED], end[Fix.SPEED]) for pick in (np.minimum, np.maximum))
    # The time that its speeds at both ends do not account for.
    delay_s = elapsed_s * np.maximum(1 - speed_mps / np.maximum((slower_mps + faster_mps) / 2, 1), 0)
    fast = (np.minimum(speed_mps, slower_mps) > FAST_SHARE * np.maximum(faster_mps, 0.8 * limit_mps)) & (
        delay_s < STEADY_DELAY_S
    )
    steady = count * (fast | (np.maximum(speed_mps, faster_mps) < SLOW_SHARE * limit_mps))
    weights = {
        Tally.SEEN_S: steady * segments.length_m[slot] / np.maximum(speed_mps, 0.5),
        Tally.SEEN_PASSAGES: steady,
        Tally.LEAPS: count,
        Tally.LEAP_SPEED: count * speed_mps / limit_mps,
        Tally.LEAP_DELAY: count * np.log1p(delay_s / 3),
        Tally.LEAP_RISE: count * np.maximum(change_mps, 0) / limit_mps,
        Tally.LEAP_FALL: count * np.maximum(-change_mps, 0) / limit_mps,
        Tally.LEAP_SHIFT: count * np.minimum(np.abs(shift_m) / LANE_WIDTH_M, 1.5),
    }
    return end[Fix.TIME], slot, weights
