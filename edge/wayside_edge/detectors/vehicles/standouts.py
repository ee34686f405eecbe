"""The vehicles that stood out on each segment in the last tick: what they did, and exactly where.

A mean over a segment hides one vehicle among ten, and cannot show that several braked at the very same spot.
"""

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.traffic.fixes import Fix
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.placing import LANE_WIDTH_M
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.sparse import SPARSE_S

STANDOUT_INPUTS = 21
# Over less than this, a receiver's noise would pass for braking.
_SHORTEST_STEP_S = 0.8


def describe_standouts(tick: Tick, segments: Segments, usual_speed: Floats, usual_right: Floats) -> Floats:
    """As (input, slot), and zero where no vehicle was heard. What is usual is in limits and in lanes."""
    inputs = np.zeros((STANDOUT_INPUTS, segments.slots), dtype=np.float32)
    steps = tick.steps
    rows = np.flatnonzero((steps.tick == tick.index) & (steps.end[Fix.POOLED] + steps.start[Fix.POOLED] == 0))
    if not len(rows):
        return inputs
    start, end = steps.start[:, rows], steps.end[:, rows]
    slot = end[Fix.SLOT].astype(np.int64)
    elapsed_s, limit_mps = end[Fix.TIME] - start[Fix.TIME], segments.limit_mps[slot]
    close, speed = elapsed_s <= SPARSE_S, end[Fix.SPEED] / limit_mps
    accel_mps2 = (end[Fix.SPEED] - start[Fix.SPEED]) / np.maximum(elapsed_s, _SHORTEST_STEP_S)
    lost = (steps.own_speed_mps[rows] - end[Fix.SPEED]) / limit_mps
    shift = steps.recent_shift_m[rows] / LANE_WIDTH_M * close
    along = 3 * (end[Fix.SLOT] - slot - 0.5)
    across = (end[Fix.RIGHT] / LANE_WIDTH_M - usual_right[slot]) * 3 / segments.lanes[slot]
    faster = 3 * (speed - usual_speed[slot])
    by_slot = _BySlot(slot, segments.slots)
    standouts = (
        (-speed, (np.ones(len(rows)), 3 * (1 - np.sqrt(speed)), faster, 3 * lost, accel_mps2, along, across)),
        (speed, (faster, across)),
        (-accel_mps2, (0.6 * accel_mps2, 3 * lost, along, across)),
        (accel_mps2, (accel_mps2, faster, along, across)),
        (np.abs(shift), (1.5 * shift, faster, along, across)),
    )
    values = []
    for merit, quantities in standouts:
        best = by_slot.highest(merit)
        values += [quantity[best] for quantity in quantities]
    inputs[:, by_slot.slots] = values
    return inputs


class _BySlot:
    def __init__(self, slot: Ints, slots: int) -> None:
        counts = np.bincount(slot, minlength=slots)
        self.slots = np.flatnonzero(counts)
        self._slot, self._last = slot, counts.cumsum()[self.slots] - 1

    def highest(self, merit: Floats) -> Ints:
        """For each of `slots`, the row with the most merit. Ties fall alike on every processor."""
        rows: Ints = np.lexsort((merit, self._slot))[self._last]
        return rows
