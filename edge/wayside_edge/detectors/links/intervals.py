"""Short intervals combined into a longer one."""

from collections.abc import Mapping

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.detectors.links.panel import FLOW, QUANTITIES, SPEED

# A link whose times are all off the grid is early if by less than this share of an interval, and else late.
# For times that mark an end it is the other way round.
MAX_EARLY_SHARE = 0.18
# A mean over less of an interval is so much noisier that it would raise alerts by itself.
MIN_COVERAGE = 0.5


def combine(values: Mapping[str, Floats], starts: Ints, slots_per_step: float) -> dict[str, Floats]:
    """Means of (slot, link) arrays over the runs of slots that begin at `starts`."""

    def total(column: Floats) -> Floats:
        return np.add.reduceat(np.nan_to_num(column), starts)

    combined = {}
    for name, column in values.items():
        known = total(np.isfinite(column).astype(float))
        # A speed is absent whenever no vehicle passes, which says nothing against the others.
        needed = MIN_COVERAGE * slots_per_step if name in QUANTITIES and name != SPEED else 1
        combined[name] = np.where(known >= needed, total(column) / np.maximum(known, 1), np.nan)
    if FLOW in values and SPEED in values:
        # Total flow over total density is the speed that keeps flow = density × speed true.
        moving = (values[FLOW] > 0) & (values[SPEED] > 0)
        flow = np.where(moving, values[FLOW], 0)
        density = total(flow / np.where(moving, values[SPEED], 1))
        np.divide(total(flow), density, out=combined[SPEED], where=density > 0)
    return combined
