"""Says in plain words what the traffic at an incident is doing."""

import numpy as np

from wayside_edge.arrays import Bools
from wayside_edge.detectors.interface import EndReason
from wayside_edge.detectors.vehicles.incidents import Incident
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.history import History
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import Tally
from wayside_edge.wording import counted

APPROACH_M, BEYOND_M = 200.0, 350.0
# Drivers in the plural do something if this many did in the last minute or so, and twice as many as usual.
SEVERAL, NOTABLE_SHARE = 2.5, 0.2
# Braking beyond the firm, as speed lost by each passing vehicle.
NOTABLE_BRAKING_MPS = 1.0
ENDINGS: dict[EndReason, str] = {
    "recovered": "Vehicles no longer show a disturbance here.",
    "no_data": "Too few vehicles have reported for ten minutes to tell whether it is still there.",
    "merged": "This is the same incident as another alert, which goes on.",
    "permanent": "This is still there after six hours, so it now counts as the road's usual state.",
}
_LAST_MINUTE = 2


def describe(incident: Incident, segments: Segments, conditions: Conditions, history: History) -> str:
    approach = segments.span(incident.road, incident.position_m - APPROACH_M, incident.position_m + 50)
    speeds_mps = conditions.speed_mps[approach]
    if np.isnan(speeds_mps).all():
        if conditions.watched[approach].any():
            return "No vehicle is heard here. The place is inferred from vehicles before and after it."
        return "No vehicle has reported from here lately."
    slowest = approach.start + int(np.nanargmin(speeds_mps))
    speed = f"Traffic is at {_kmh(conditions.speed_mps[slowest])}"
    if not np.isnan(normal_mps := conditions.normal_speed_mps[slowest]):
        speed += f" where {_kmh(normal_mps)} is usual"
    beyond = segments.slot_at(incident.road, incident.position_m + BEYOND_M)
    if beyond >= approach.stop and not np.isnan(conditions.speed_mps[beyond]):
        speed += f", and at {_kmh(conditions.speed_mps[beyond])} just beyond"
    sentences = [speed]
    if (tail_m := incident.queue_tail_m) is not None:
        at_least = "" if conditions.known[segments.slot_at(incident.road, tail_m) - 1] else "at least "
        sentences.append(f"The queue is {at_least}{round(incident.position_m - tail_m, -1):.0f} m long")
    if conditions.standing[approach].max() > 0.7:
        sentences.append("At least one vehicle has been standing for half a minute")
    minute, normal = history.windows[_LAST_MINUTE][:, approach], history.normal[:, approach]

    def several(*names: Tally) -> Bools:
        """No vehicle counts more than once in a segment, so this is never said of one."""
        now, usual = (sums[list(names)].sum(0) for sums in (minute, normal))
        share = np.maximum(NOTABLE_SHARE, 2 * usual / np.maximum(normal[Tally.WHOLE_PASSAGES], 1))
        many: Bools = now >= np.maximum(SEVERAL, share * minute[Tally.WHOLE_PASSAGES])
        return many

    firm_mps = minute[Tally.FIRM_BRAKING] * segments.limit_mps[approach]
    if (several(Tally.BRAKING) & (firm_mps > NOTABLE_BRAKING_MPS * minute[Tally.WHOLE_PASSAGES])).any():
        sentences.append("Drivers are braking firmly")
    if several(Tally.MOVING_LEFT, Tally.MOVING_RIGHT).any():
        sentences.append("Several are changing lane")
    sentences.append(f"This rests on {counted(incident.witnesses, 'reporting vehicle')}")
    return ". ".join(sentences) + "."


def _kmh(speed_mps: float) -> str:
    return f"{speed_mps * 3.6:.0f} km/h"
