"""A step is one vehicle's movement between two consecutive reports. Only possible movement makes one."""

from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.traffic.fixes import TICK_S, Fix, tick_of, track_time_key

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


def find_steps(fixes: Floats, order: Ints, first_changed: int) -> Steps:
    """The steps from `first_changed` on. `fixes` start HISTORY_TICKS before it, and `order` is by track."""
    key = track_time_key(fixes)[order]
    # Entry i is about the step from fix i to fix i + 1.
    linked, possible, driven_m, excess_m = _judge(fixes, order, key)
    # A subcluster's mean jumps as members come and go, which is no fault of theirs.
    pooled = (fixes[Fix.POOLED] > 0)[order]
    whole = ~(pooled[1:] | pooled[:-1])
    wanted = (fixes[Fix.TIME] >= first_changed * TICK_S)[order[1:]]
    step = np.flatnonzero(wanted & linked & (possible | ~whole))
    end_key = key[step + 1]
    recent, earlier, oldest = (
        np.minimum(key.searchsorted(end_key - back_s - _JITTER_S), step)
        for back_s in (RECENT_S, EARLIER_S, HISTORY_S)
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
    step, recent, earlier, oldest = step[kept], recent[kept], earlier[kept], oldest[kept]
    start, end = fixes.take(order[step], axis=1), fixes.take(order[step + 1], axis=1)
    own_speed_mps = fixes[Fix.SPEED][order[np.array([step + 1, step, recent, earlier, oldest])]].max(axis=0)
    recent_shift_m, earlier_shift_m = (
        (end[Fix.RIGHT] - fixes[Fix.RIGHT][order[back]]) * (pooled[back] + end[Fix.POOLED] == 0)
        for back in (recent, earlier)
    )
    followed_s = key[step + 1] - key[oldest]
    return Steps(
        start, end, tick_of(end[Fix.TIME]), own_speed_mps, recent_shift_m, earlier_shift_m, followed_s
    )


def _judge(fixes: Floats, order: Ints, key: Floats) -> tuple[Bools, Bools, Floats, Floats]:
    """Whether each step is within one track and is possible, its length by its speeds, and its excess."""
    elapsed_s, speed_mps = key[1:] - key[:-1], fixes[Fix.SPEED][order]
    linked = elapsed_s <= HISTORY_S
    driven_m = (speed_mps[1:] + speed_mps[:-1]) * (elapsed_s * linked / 2)
    excess_m = np.diff(fixes[Fix.ALONG][order]) - driven_m
    possible = (np.abs(excess_m) <= POSITION_SLACK_M + DISTANCE_SLACK * driven_m + 0.3 * elapsed_s**2) & (
        np.abs(speed_mps[1:] - speed_mps[:-1]) <= MAX_ACCEL_MPS2 * np.maximum(elapsed_s, 0.5)
    )
    return linked, possible, driven_m, excess_m
