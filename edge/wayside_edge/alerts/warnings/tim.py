"""The content of an SAE J2735 traveler information message (TIM)."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from wayside_edge.alerts.warnings.approach import Approach, Point
from wayside_edge.alerts.warnings.meaning import Danger
from wayside_edge.alerts.warnings.schedule import VALIDITY_S, Edition

# ITIS phrases (SAE J2540-2).
_ITIS_CODES = {
    Danger.WRONG_WAY: (1793,),  # vehicle traveling wrong way
    Danger.END_OF_QUEUE: (257, 7186),  # stopped traffic, prepare to stop
    Danger.JAM: (262,),  # long queues
    Danger.CRASH: (513,),  # accident
    Danger.STOPPED_VEHICLE: (532,),  # stalled vehicle
    Danger.OBSTACLE: (1281,),  # obstruction on roadway
    Danger.GROWING_JAM: (259,),  # slow traffic
    Danger.SLOW_TRAFFIC: (259,),
}
_INCIDENT_CLEARED = (639,)
# A TIM starts on a whole minute, which may be nearly over.
_DURATION_MIN = VALIDITY_S // 60 + 1
_PRIORITY, _WRONG_WAY_PRIORITY = 5, 7
# On each side there is room for a shoulder and for the error of a position.
_LANE_CM, _MARGIN_CM = 350, 475
_SLICES = 16
# A vehicle that changes lanes points this far off the road's direction.
_HEADING_MARGIN_DEG = 5.0


@dataclass(frozen=True)
class Tim:
    # Names the warning. The count changes with its content.
    packet_id: int
    count: int
    # In UTC. The minute counts from the start of the year.
    year: int
    minute: int
    duration_min: int
    priority: int
    # The region in which it applies starts at the anchor, and its path ends at the event.
    anchor: Point
    path: tuple[Point, ...]
    width_cm: int
    # A bit for each 22.5 degrees of heading, clockwise from north, the highest bit first.
    direction_slices: int
    itis_codes: tuple[int, ...]


def make_tim(edition: Edition, approach: Approach, station_id: int, lanes: int) -> Tim:
    """A TIM cannot be terminated, so a cancellation replaces it with one that has run out."""
    danger, time = edition.warning.danger, datetime.fromtimestamp(edition.time_ms / 1000, UTC)
    anchor, *path = reversed(approach.points)
    return Tim(
        packet_id=station_id << 16 | edition.number,
        count=edition.count % 128,
        year=time.year,
        minute=(time - datetime(time.year, 1, 1, tzinfo=UTC)) // timedelta(minutes=1),
        duration_min=0 if edition.cancelled else _DURATION_MIN,
        priority=_WRONG_WAY_PRIORITY if danger is Danger.WRONG_WAY else _PRIORITY,
        anchor=anchor,
        path=tuple(path),
        width_cm=lanes * _LANE_CM + 2 * _MARGIN_CM,
        direction_slices=_slices(approach.headings_deg),
        itis_codes=_INCIDENT_CLEARED if edition.cancelled else _ITIS_CODES[danger],
    )


def _slices(headings_deg: list[float]) -> int:
    edges_deg = (heading + side * _HEADING_MARGIN_DEG for heading in headings_deg for side in (-1, 1))
    return sum({1 << (_SLICES - 1 - int(edge_deg // (360 / _SLICES)) % _SLICES) for edge_deg in edges_deg})
