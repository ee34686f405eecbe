"""How far upstream a queue reaches, through any number of sites: each passes the tail on to the next."""

from dataclasses import replace

from wayside_edge.alerts.claims import Claim
from wayside_edge.corridor.messages import MAX_POSITION_M
from wayside_edge.detectors.vehicles.queues import MOVING_SEGMENTS, UNKNOWN_SEGMENTS
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.segments import Segments

# Where a queue grows, traffic falls under this share of its usual speed well before it counts as congested.
SLOWED_SHARE = 0.7


def queue_tails_m(
    segments: Segments, conditions: Conditions, road: int, entering_m: float | None
) -> list[float | None]:
    """For each of a road's segments, the tail of the queue that it is in or just ahead of.

    `entering_m` is the same for the last segment before the road's start.
    """
    first = int(segments.road_first[road])
    tail_m = None if entering_m is None else max(entering_m, -MAX_POSITION_M)
    tails_m, moving, unheard = [], 0, 0
    for slot in range(first, first + int(segments.road_count[road])):
        if conditions.congested[slot]:
            tail_m, moving, unheard = float(segments.start_m[slot]) if tail_m is None else tail_m, 0, 0
        elif conditions.known[slot]:
            moving += 1
        else:
            unheard += 1
        if moving > MOVING_SEGMENTS or unheard > UNKNOWN_SEGMENTS:
            tail_m = None
        tails_m.append(tail_m)
    return tails_m


def with_approach(claim: Claim, segments: Segments, conditions: Conditions, road: int) -> Claim:
    """Takes in the slowed traffic behind its queue, where a model may see a cause of its own."""
    if claim.tail_m >= claim.position_m or claim.tail_m <= 0:
        return claim
    tail_m, moving = claim.tail_m, 0
    for slot in range(segments.slot_at(road, tail_m), int(segments.road_first[road]) - 1, -1):
        slowed = conditions.speed_mps[slot] < SLOWED_SHARE * conditions.normal_speed_mps[slot]
        if slowed or conditions.congested[slot]:
            tail_m, moving = min(tail_m, float(segments.start_m[slot])), 0
        elif conditions.known[slot] and (moving := moving + 1) > MOVING_SEGMENTS:
            break
    return replace(claim, tail_m=tail_m)
