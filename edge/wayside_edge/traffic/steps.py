"""A step is one vehicle's movement between two consecutive reports. Only possible movement makes one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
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
# A report this much older than the moment looked for still counts as made then.
_JITTER_S = 0.01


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

    def __getitem__(self, part: slice) -> Self:
        return type(self)(*(values[..., part] for values in vars(self).values()))


def find_steps(fixes: Floats, first_changed: int, next_tick: int) -> Steps:
    """The steps from `first_changed` on, in order of tick. `fixes` start HISTORY_TICKS before it.

    Those of ticks after `next_tick` come out as they would have if each tick had been closed alone.
    """
    key = track_time_key(fixes)
    order = np.argsort(key, kind="stable")
    key = key[order]
    # Entry i is about the step from fix i to fix i + 1.
    linked, possible, driven_m, excess_m = _judge(fixes, order, key)
    # A subcluster's mean jumps as members come and go, which is no fault of theirs.
    pooled = (fixes[POOLED] > 0)[order]
    whole = ~(pooled[1:] | pooled[:-1])
    wanted = (fixes[TIME_S] >= first_changed * TICK_S)[order[1:]]
    step = np.flatnonzero(wanted & linked & (possible | ~whole))
    end_key, end_s = key[step + 1], fixes[TIME_S][order[step + 1]]
    tick = tick_of(end_s)
    known_s = end_s - (np.where(tick > next_tick, tick, first_changed) - HISTORY_TICKS) * TICK_S
    recent, earlier, oldest = (
        np.minimum(key.searchsorted(since), step)
        for since in (
            end_key - RECENT_S - _JITTER_S,
            end_key - EARLIER_S - _JITTER_S,
            np.maximum(end_key - HISTORY_S - _JITTER_S, end_key - known_s),
        )
    )

    def over_history(values: Floats | Bools) -> Floats:
        running = values.cumsum(dtype=np.float64)
        total: Floats = running[step] - running[oldest] + values[oldest]
        return total

    checked = linked & whole & possible
    # Small excesses that add up betray a sender whose speed is not its own.
    credible = (over_history(linked & whole & ~possible) <= MAX_IMPOSSIBLE_STEPS) & (
        np.abs(over_history(excess_m * checked))
        <= 3 * POSITION_SLACK_M + DISTANCE_SLACK * over_history(driven_m)
    )
    kept = np.flatnonzero(credible)
    kept = kept[(tick[kept] - first_changed).astype(np.int16).argsort(kind="stable")]
    step, recent, earlier, oldest = step[kept], recent[kept], earlier[kept], oldest[kept]
    start, end = fixes.take(order[step], axis=1), fixes.take(order[step + 1], axis=1)
    own_speed_mps = fixes[SPEED_MPS][order[np.array([step + 1, step, recent, earlier, oldest])]].max(axis=0)
    recent_shift_m, earlier_shift_m = (
        (end[RIGHT_M] - fixes[RIGHT_M][order[back]]) * (pooled[back] + end[POOLED] == 0)
        for back in (recent, earlier)
    )
    followed_s = key[step + 1] - key[oldest]
    return Steps(start, end, tick[kept], own_speed_mps, recent_shift_m, earlier_shift_m, followed_s)


def _judge(fixes: Floats, order: Ints, key: Floats) -> tuple[Bools, Bools, Floats, Floats]:
    """Whether each step is within one track and is possible, its length by its speeds, and its excess."""
    elapsed_s, speed_mps = key[1:] - key[:-1], fixes[SPEED_MPS][order]
    linked = elapsed_s <= HISTORY_S
    driven_m = (speed_mps[1:] + speed_mps[:-1]) * (elapsed_s * linked / 2)
    excess_m = np.diff(fixes[ALONG_M][order]) - driven_m
    possible = (np.abs(excess_m) <= POSITION_SLACK_M + DISTANCE_SLACK * driven_m + 0.3 * elapsed_s**2) & (
        np.abs(speed_mps[1:] - speed_mps[:-1]) <= MAX_ACCEL_MPS2 * np.maximum(elapsed_s, 0.5)
    )
    return linked, possible, driven_m, excess_m
