"""The content of a DENM, in the units of ETSI's common data dictionary (TS 102 894-2)."""

from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise, takewhile

from wayside_edge.alerts.warnings.approach import UNITS_PER_DEGREE, Approach, Point
from wayside_edge.alerts.warnings.meaning import Danger
from wayside_edge.alerts.warnings.schedule import Edition
from wayside_edge.ingest.formats.cam import ITS_EPOCH_UNIX_MS

PROTOCOL_VERSION, MESSAGE_ID = 2, 1
# By this a node tells its own and its neighbours' DENMs from what vehicles have seen.
ROADSIDE_UNIT = 15
CANCELLATION = 0
WITHIN_1000_M, WITHIN_5_KM = 4, 5
UPSTREAM_TRAFFIC = 1
# A position worked out from traffic has no error ellipse and no altitude.
UNAVAILABLE_AXIS, UNAVAILABLE_ORIENTATION = 4095, 3601
UNAVAILABLE_ALTITUDE, UNAVAILABLE_ALTITUDE_CONFIDENCE = 800_001, 15
UNAVAILABLE_DELTA_ALTITUDE, UNAVAILABLE_HEADING_CONFIDENCE = 12_800, 127
MAX_DELTA = 131_071
# Both are low, as the node has not seen the event itself.
_UNCONFIRMED_QUALITY, _CONFIRMED_QUALITY = 1, 3


class Cause(IntEnum):
    TRAFFIC_CONDITION = 1
    ACCIDENT = 2
    OBSTACLE_ON_THE_ROAD = 10
    WRONG_WAY_DRIVING = 14
    DANGEROUS_END_OF_QUEUE = 27
    STATIONARY_VEHICLE = 94


# The cause and the sub-cause, of which 0 is unspecified.
_CODES = {
    Danger.WRONG_WAY: (Cause.WRONG_WAY_DRIVING, 2),
    Danger.END_OF_QUEUE: (Cause.DANGEROUS_END_OF_QUEUE, 0),
    Danger.JAM: (Cause.TRAFFIC_CONDITION, 5),
    Danger.CRASH: (Cause.ACCIDENT, 0),
    Danger.STOPPED_VEHICLE: (Cause.STATIONARY_VEHICLE, 0),
    Danger.OBSTACLE: (Cause.OBSTACLE_ON_THE_ROAD, 0),
    Danger.GROWING_JAM: (Cause.TRAFFIC_CONDITION, 2),
    Danger.SLOW_TRAFFIC: (Cause.TRAFFIC_CONDITION, 0),
}


@dataclass(frozen=True)
class Situation:
    cause: Cause
    sub_cause: int
    # From 1, the lowest, to 7.
    information_quality: int


@dataclass(frozen=True)
class Location:
    # In tenths of a degree.
    heading: int
    # Leads back upstream from the event. Each point is an offset from the one before.
    trace: tuple[Point, ...]


@dataclass(frozen=True)
class Denm:
    # These two are the action id, which names the event.
    station_id: int
    sequence_number: int
    # ITS time.
    detection_ms: int
    reference_ms: int
    # In UNITS_PER_DEGREE.
    latitude: int
    longitude: int
    # TS 103 831 demands both, except in a cancellation, which must have neither.
    situation: Situation | None = None
    location: Location | None = None
    relevance_distance: int = WITHIN_1000_M


def make_denm(edition: Edition, approach: Approach, station_id: int) -> Denm:
    warning, situation, location = edition.warning, None, None
    if not edition.cancelled:
        quality = _CONFIRMED_QUALITY if warning.confirmed else _UNCONFIRMED_QUALITY
        situation = Situation(*_CODES[warning.danger], quality)
        location = Location(round(approach.heading_deg * 10) % 3600, _offsets(approach.points))
    return Denm(
        station_id=station_id,
        sequence_number=edition.number,
        # Validity counts from here, so a renewal is a new detection.
        detection_ms=edition.time_ms - ITS_EPOCH_UNIX_MS,
        reference_ms=edition.reference_ms - ITS_EPOCH_UNIX_MS,
        latitude=approach.points[0][0],
        longitude=approach.points[0][1],
        situation=situation,
        location=location,
        relevance_distance=WITHIN_5_KM if warning.danger is Danger.WRONG_WAY else WITHIN_1000_M,
    )


def _offsets(points: tuple[Point, ...]) -> tuple[Point, ...]:
    half_turn = 180 * UNITS_PER_DEGREE
    offsets = (
        (lat - last_lat, (lon - last_lon + half_turn) % (2 * half_turn) - half_turn)
        for (last_lat, last_lon), (lat, lon) in pairwise(points)
    )
    # Only within two degrees of a pole is a step too large.
    return tuple(takewhile(lambda offset: abs(offset[1]) <= MAX_DELTA, offsets))
