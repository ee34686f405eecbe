"""Labels an incident by what it did to the traffic, whatever its cause."""

import numpy as np

from wayside_edge.arrays import Floats

# A major disruption is a queue: over this stretch before the cause...
QUEUE_STRETCH_M = 300.0
# ...at least this many vehicles average less than this share of the limit...
QUEUE_VEHICLES = 8
QUEUE_SPEED_SHARE = 0.5
# ...for this long without a break.
QUEUE_DURATION_S = 60


def find_disruption_s(age_s: Floats, behind_m: Floats, speed_mps: Floats, limit_mps: float) -> float | None:
    """Seconds from an incident's start to its queue, or None if it stayed transient.

    The arrays hold one sample a vehicle-second during the incident, without the cause itself.
    """
    near = (behind_m >= 0) & (behind_m < QUEUE_STRETCH_M)
    second = age_s[near].astype(np.int64)
    vehicles = np.bincount(second, minlength=QUEUE_DURATION_S)
    speed_sum_mps = np.bincount(second, speed_mps[near], minlength=QUEUE_DURATION_S)
    queued = (vehicles >= QUEUE_VEHICLES) & (speed_sum_mps < QUEUE_SPEED_SHARE * limit_mps * vehicles)
    lasting = np.convolve(queued, np.ones(QUEUE_DURATION_S), "valid") == QUEUE_DURATION_S
    return float(lasting.argmax()) if lasting.any() else None
