"""Says in plain words what the traffic at an incident is doing."""

import numpy as np

from wayside_edge.detectors.vehicles.incidents import Incident
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.segments import Segments
from wayside_edge.wording import counted

APPROACH_M, BEYOND_M = 200.0, 350.0
# Below these, braking and lane changes are what any busy road shows.
NOTABLE_BRAKING_MPS = 1.0
NOTABLE_LANE_CHANGE_SHARE = 0.15
ENDINGS = {
    "cleared": "Vehicles no longer show a disturbance here.",
    "no_data": "Too few vehicles have reported for ten minutes to tell whether it is still there.",
}


def describe(incident: Incident, segments: Segments, conditions: Conditions) -> str:
    if incident.ending:
        return ENDINGS[incident.ending]
    approach = segments.span(incident.road, incident.position_m - APPROACH_M, incident.position_m + 50)
    speeds_mps = conditions.speed_mps[approach]
    if np.isnan(speeds_mps).all():
        return "No vehicle has reported from here lately."
    slowest = approach.start + int(np.nanargmin(speeds_mps))
    speed = f"Traffic is at {_kmh(conditions.speed_mps[slowest])}"
    if not np.isnan(normal_mps := conditions.normal_speed_mps[slowest]):
        speed += f" where {_kmh(normal_mps)} is usual"
    beyond = segments.slot_at(incident.road, incident.position_m + BEYOND_M)
    if beyond >= approach.stop and not np.isnan(conditions.speed_mps[beyond]):
        speed += f", and at {_kmh(conditions.speed_mps[beyond])} just beyond"
    sentences = [speed]
    if incident.queue_tail_m is not None:
        at_least = "at least " if incident.queue_tail_m == 0 else ""
        sentences.append(
            f"The queue is {at_least}{round(incident.position_m - incident.queue_tail_m, -1):.0f} m long"
        )
    if conditions.standing[approach].max() > 0.7:
        sentences.append("At least one vehicle has been standing for half a minute")
    if conditions.firm_braking_mps[approach].max() > NOTABLE_BRAKING_MPS:
        sentences.append("Drivers are braking firmly")
    if conditions.lane_change_share[approach].max() > NOTABLE_LANE_CHANGE_SHARE:
        sentences.append("Many are changing lane")
    vehicles = max(round(float(conditions.vehicles[approach].max())), 1)
    sentences.append(f"This rests on about {counted(vehicles, 'reporting vehicle')} a minute")
    return ". ".join(sentences) + "."


def _kmh(speed_mps: float) -> str:
    return f"{speed_mps * 3.6:.0f} km/h"
