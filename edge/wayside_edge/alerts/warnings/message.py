"""The content of a DENM, in the units of ETSI's common data dictionary (TS 102 894-2)."""

from dataclasses import dataclass
from enum import IntEnum

PROTOCOL_VERSION, MESSAGE_ID = 2, 1
ROADSIDE_UNIT = 15
CANCELLATION = 0
# Half a minute at motorway speed, and about as far as the radio reaches.
WITHIN_1000_M = 4
UPSTREAM_TRAFFIC = 1
# Counted from the detection time. The warning of a node that has died lasts no longer than this.
VALIDITY_S = 60
UNITS_PER_DEGREE = 10_000_000
# A position worked out from traffic has no error ellipse and no altitude.
UNAVAILABLE_AXIS, UNAVAILABLE_ORIENTATION = 4095, 3601
UNAVAILABLE_ALTITUDE, UNAVAILABLE_ALTITUDE_CONFIDENCE = 800_001, 15
SEQUENCE_BITS, TIME_BITS = 16, 42


class Cause(IntEnum):
    TRAFFIC_CONDITION = 1
    OBSTACLE_ON_THE_ROAD = 10
    DANGEROUS_END_OF_QUEUE = 27
    STATIONARY_VEHICLE = 94


@dataclass(frozen=True)
class Situation:
    cause: Cause
    sub_cause: int
    # From 1, the lowest, to 7.
    information_quality: int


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
    # None in a cancellation.
    situation: Situation | None
