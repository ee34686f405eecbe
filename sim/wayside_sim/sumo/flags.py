"""What simulated vehicles say outright: hard braking, hazard lights, a breakdown and an airbag."""

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.ingest.reports import FLAGS_DTYPE, Flag
from wayside_sim.sumo.run import Motion
from wayside_sim.sumo.staging import StagedIncident

# The 0.4 g of a BSM's flag.
HARD_BRAKING_MPS2 = 3.92
# These shares are guesses. Of stopped vehicles: hazard lights, and lights with a disabled flag...
BREAKDOWN_HAZARD_SHARE, BREAKDOWN_DISABLED_SHARE, PARKED_HAZARD_SHARE = 0.6, 0.15, 0.2
# ...and of drivers who come down from speed to a crawl, those who warn of the queue, and for how long.
QUEUE_HAZARD_SHARE, QUEUE_HAZARD_S = 0.1, 15.0
AT_SPEED_MPS, CRAWL_MPS, SLOWING_S = 17.0, 5.0, 15.0


def vehicle_flags(seed: int, motion: Motion, accel_mps2: Floats, incidents: list[StagedIncident]) -> Ints:
    """One value for each sample. The draws are apart from the traffic's, so flags change no run."""
    rng = np.random.default_rng([seed, 4])
    flags = np.zeros(len(motion.time_s), FLAGS_DTYPE)
    flags[accel_mps2 <= -HARD_BRAKING_MPS2] = Flag.HARD_BRAKE
    slow = motion.speed_mps < CRAWL_MPS
    actors = {motion.vehicle_numbers[one.vehicle]: one for one in incidents if one.vehicle is not None}
    for vehicle in np.unique(motion.vehicle[slow]).tolist():
        luck = rng.random()
        if vehicle not in actors and luck < QUEUE_HAZARD_SHARE:
            rows = np.flatnonzero(motion.vehicle == vehicle)
            since_s = motion.time_s[rows] - motion.time_s[rows[slow[rows]][0]]
            if (motion.speed_mps[rows[(since_s < 0) & (since_s > -SLOWING_S)]] > AT_SPEED_MPS).any():
                flags[rows[(since_s >= 0) & (since_s < QUEUE_HAZARD_S)]] |= Flag.HAZARD.value
    for vehicle, incident in actors.items():
        acting = (motion.vehicle == vehicle) & (motion.time_s > (incident.start_s or 0))
        acting &= motion.time_s <= incident.end_s
        cause, luck = incident.plan.cause, rng.random()
        if cause == "crash":
            flags[acting] |= Flag.AIRBAG.value
        elif luck < {"stopped_vehicle": BREAKDOWN_HAZARD_SHARE, "parked": PARKED_HAZARD_SHARE}.get(cause, 0):
            disabled = cause == "stopped_vehicle" and luck < BREAKDOWN_DISABLED_SHARE
            flags[acting & slow] |= (Flag.HAZARD | Flag.DISABLED if disabled else Flag.HAZARD).value
    return flags
