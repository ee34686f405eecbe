"""Tells drivers who slow to look across the barrier from the incident that they look at."""

from collections.abc import Sequence

from wayside_edge.detectors.vehicles.incidents import Incident
from wayside_edge.traffic.segments import Segments

# They slow within this of an incident, and that shows for a while after it has gone.
ONLOOKERS_M, LINGER_S = 300.0, 240.0


def are_onlookers(
    incident: Incident, others: Sequence[Incident], segments: Segments, sample_s: float
) -> bool:
    """Slow traffic across from an incident, unless a vehicle stands or a blocked lane has a queue."""
    queued = incident.queue_tail_m is not None
    if incident.cause == "stopped_vehicle" or (incident.cause == "blocked_lane" and queued):
        return False
    across = any(
        other.announced
        and other.road != incident.road
        # The onlookers may have been noticed first, and must not hide what they look at.
        and (other.cause, incident.cause) != ("slowdown", "blocked_lane")
        and segments.across_m(incident.road, incident.position_m, other.road, other.position_m) <= ONLOOKERS_M
        for other in others
    )
    incident.alone_s = 0.0 if across else incident.alone_s + sample_s
    return across or (incident.silenced == "onlookers" and incident.alone_s < LINGER_S)
