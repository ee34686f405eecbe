"""Follows an incident's queue, and says when the traffic at its place has recovered."""

import numpy as np

from wayside_edge.detectors.vehicles.incidents import Incident
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.segments import Segments

# A queue may have this many moving segments in a row in it, as stop and go has, or this many unknown ones.
MOVING_SEGMENTS, UNKNOWN_SEGMENTS = 2, 8
# A queue is an incident's if it reaches to within this of the cause, or of where the queue was before.
NEAR_M = 300.0
# Under this share of the limit, traffic next to a queue is still part of it.
SLOW_SHARE = 0.6
# Traffic has recovered at this share of its usual speed, or of that on the road around, as in rain.
RECOVERED_SHARE, AROUND_SHARE, AROUND_M = 0.75, 0.85, 700.0


def follow_queue(incident: Incident, segments: Segments, conditions: Conditions) -> None:
    road, cause = incident.road, segments.slot_at(incident.road, incident.position_m)
    from_m = min(incident.position_m, incident.queue_head_m or incident.position_m) - NEAR_M
    if incident.queue_tail_m is not None:
        from_m = min(from_m, incident.queue_tail_m)
    start, first = segments.slot_at(road, from_m), int(segments.road_first[road])
    found = start + np.flatnonzero(conditions.congested[start : cause + 1])
    if not len(found):
        if incident.queue_tail_m is None or conditions.known[start : cause + 1].any():
            incident.queue_tail_m = incident.queue_head_m = None
        return
    tail, moving = int(found[0] if incident.queue_tail_m is not None else found[-1]), 0
    for slot in range(tail - 1, first - 1, -1):
        if conditions.congested[slot] or conditions.speed_mps[slot] < SLOW_SHARE * segments.limit_mps[slot]:
            tail, moving = slot, 0
        elif (
            moving := moving + int(conditions.known[slot])
        ) > MOVING_SEGMENTS or tail - slot > UNKNOWN_SEGMENTS:
            break
    # One slow segment is drivers passing the cause, unless the road starts there.
    queued = tail < cause or tail == first
    incident.queue_tail_m = float(segments.start_m[tail]) if queued else None
    incident.queue_head_m = float(segments.middle_m[found[-1]]) if queued else None


def has_recovered(incident: Incident, segments: Segments, conditions: Conditions) -> bool:
    """Judged without the network, whose silence can also mean that it cannot see."""
    at_m = incident.position_m
    place, around = (segments.span(incident.road, at_m - m, at_m + m) for m in (100, AROUND_M))
    if incident.queue_tail_m is not None or conditions.congested[place].any():
        return False
    usual_mps = np.fmin(conditions.normal_speed_mps[place], segments.limit_mps[place])
    around_mps = np.nan_to_num(conditions.speed_mps[around]).max()
    slow = conditions.speed_mps[place] < np.minimum(RECOVERED_SHARE * usual_mps, AROUND_SHARE * around_mps)
    return not slow.any() and conditions.standing[place].max() < 0.5
