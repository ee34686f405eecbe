"""ETSI Cooperative Awareness Messages in UPER. Versions 1 and 2 share the offsets of position and motion."""

import struct
from math import nan

from wayside_edge.ingest.formats import etsi
from wayside_edge.ingest.formats.refusals import UNKNOWN_FORMAT, Malformed, NotForUs, OddLength
from wayside_edge.ingest.formats.uper import Bits, from_bytes
from wayside_edge.ingest.reports import Flag, Report, new_tuple

# generationDeltaTime counts ITS milliseconds in 16 bits.
WRAP_S = 65.536
# ITS time starts in 2004 and has run through five leap seconds since.
ITS_EPOCH_UNIX_MS = 1_072_915_200_000 - 5000
MESSAGE_ID = 2
# A CAM has no hazard flag. In ExteriorLights, the two indicators together stand for it.
BOTH_INDICATORS = 0b00110000
# In AccelerationControl.
EMERGENCY_BRAKE = 0b0010000
# By VehicleRole: road works, rescue, emergency and safety car. Each one's special container is one less.
ROLES = {4: Flag.ROADWORKS.value, **dict.fromkeys((5, 6, 7), Flag.EMERGENCY.value)}

_EPOCH_PHASE_MS = ITS_EPOCH_UNIX_MS % 65_536
_VEHICLE_TYPES = frozenset(range(etsi.ROADSIDE_UNIT)).difference(etsi.NOT_ROAD_TRAFFIC)
# A roadside unit's CAM is the shortest; a vehicle's mandatory fields take 41 bytes.
_SHORTEST_BYTES = 26
_VEHICLE_BYTES = 41
# The id, the time, and the words around position, heading, speed and acceleration. These shift faster than
# one long number.
_words = struct.Struct(">2xIHxQB8xHIxH").unpack_from
# The width and highest value of each field from the station type on, or of a run that may have any value.
_BASIC_FIELDS = ((8, 255), (31, 1_800_000_001), (32, 3_600_000_001), *etsi.POSITION_DETAILS)
_MOTION_FIELDS = (
    (9, 127),  # a vehicle's container, and which of its optional fields are present
    *((12, 3601), (7, 126)),  # heading
    *((14, 16_383), (7, 126), (2, 2)),  # speed and direction
    *((10, 1022), (3, 4), (6, 61)),  # size
    *((9, 321), (7, 102)),  # acceleration
)
_CURVATURE_FIELD = {1: (16, 60_001), 2: (11, 2046)}
_TURNING_FIELDS = ((3, 7), (3, 2), (16, 65_533), (4, 8))

# Where the optional high-frequency fields start, by version, and their length, by presence bits.
_OPTIONAL_START_BIT = {1: 327, 2: 322}
_OPTIONAL_BITS = [
    sum(width for place, width in enumerate((3, 16, 16, 17, 4, 7)) if present >> place & 1)
    for present in range(64)
]
# The length of a CAM without further containers, by version and by byte 25.
_PLAIN_BYTES = {
    version: [(at + _OPTIONAL_BITS[byte >> 1] + 7) // 8 for byte in range(128)]
    for version, at in _OPTIONAL_START_BIT.items()
}
# A path point, without its time and with it.
_POINT_BITS, _TIMED_POINT_BITS = 52, 69
# In byte 8, and in byte 25.
_EXTENDED, _HAS_LOW_FREQUENCY, _HAS_SPECIAL = 0x80, 0x40, 0x20
_HAS_CONTROL, _HAS_TOLLING_ZONE = 0x40, 0x01


def decode(message: bytes, is_framed: bool = False) -> list[Report]:
    """Decode a message whose header is a CAM's. Unless it `is_framed`, that may be a radio's header."""
    if (
        (length := len(message)) < _VEHICLE_BYTES
        or ((containers := message[8]) & 0x1F) << 4 | message[9] >> 4 not in _VEHICLE_TYPES
        or message[24] & 0x01
        or (optional := message[25]) & 0x80
    ):
        _check_unusual(message)
        containers, optional = message[8], message[25]
    # In version 2, the emergency brake is bit 324.
    if containers & 0x60 or (optional & _HAS_CONTROL and (message[40] & 0x08 or message[0] == 1)):
        flags, is_filled = _read_flags(message, containers, optional)
    else:
        flags, is_filled = 0, length == _PLAIN_BYTES[message[0]][optional]

    # Values are as sent: less their lower bound.
    station_id, time_ms, position, lon_end, heading, speed, accel = _words(message)
    lat = position >> 29 & 0x7FFFFFFF
    lon = (position & 0x1FFFFFFF) << 3 | lon_end >> 5
    heading >>= 4
    speed = speed >> 15 & 0x3FFF
    accel = accel >> 2 & 0x1FF
    if lat > 1_800_000_001 or lon > 3_600_000_001 or heading > 3601:
        raise Malformed("CAM field out of range")
    values = (
        station_id,
        (time_ms + _EPOCH_PHASE_MS & 0xFFFF) / 1000,
        (lat - 900_000_000) / 1e7 if lat < 1_800_000_001 else nan,
        (lon - 1_800_000_000) / 1e7 if lon < 3_600_000_001 else nan,
        # 16,382 marks a speed out of range, and 16,383 an unavailable one.
        speed / 100 if speed < 16_382 else nan,
        heading / 10 if heading < 3601 else nan,
        (accel - 160) / 10 if accel < 321 else nan,
        WRAP_S,
        False,
        flags,
    )
    if is_filled or is_framed:
        return [new_tuple(Report, values)]
    if not Bits(message[:_VEHICLE_BYTES], "CAM", 68).are_within(*_BASIC_FIELDS, *_MOTION_FIELDS):
        raise Malformed(UNKNOWN_FORMAT)
    raise OddLength("CAM of an odd length", new_tuple(Report, values))


def extent(message: bytes) -> int | None:
    """The message's length up to any special container, if every field so far is in range."""
    bits = Bits(message, "CAM", 68)
    try:
        fields = (*_BASIC_FIELDS, *_MOTION_FIELDS, _CURVATURE_FIELD[message[0]], *_TURNING_FIELDS)
        if not bits.are_within(*fields):
            return None
        _read_optional_parts(message, bits)
        if message[8] & _HAS_SPECIAL:
            return len(message) - bits.left // 8
        bits.skip_extensions(message[8] & _EXTENDED)
    except Malformed:
        return None
    return len(message) - bits.left // 8 if bits.is_padded() else None


def _check_unusual(message: bytes) -> None:
    """Returns only for a sound CAM from a kind of vehicle that had no number when this was written."""
    if len(message) < _SHORTEST_BYTES:
        raise Malformed("truncated CAM")
    station_type = (message[8] & 0x0F) << 4 | message[9] >> 4
    is_possible = Bits(message[:_SHORTEST_BYTES], "CAM", 68).are_within(*_BASIC_FIELDS)
    if not is_possible or (station_type > etsi.ROADSIDE_UNIT and extent(message) is None):
        raise Malformed(UNKNOWN_FORMAT)
    if station_type in etsi.NOT_ROAD_TRAFFIC:
        raise etsi.not_road_traffic("CAM", station_type)
    if message[8] & 0x10 or message[24] & 0x01:
        raise NotForUs("CAM with an unknown extension before its speed")
    if message[25] & 0x80:
        raise etsi.not_road_traffic("CAM", etsi.ROADSIDE_UNIT)
    if len(message) < _VEHICLE_BYTES:
        raise Malformed("truncated CAM")


def _read_flags(message: bytes, containers: int, optional: int) -> tuple[int, bool]:
    """The flags, and whether the optional parts fill the message. Damaged ones give no flags."""
    at = _OPTIONAL_START_BIT[message[0]]
    if not (containers & _HAS_SPECIAL or optional & _HAS_TOLLING_ZONE):
        # Most have no flags, and that shows without following the path. These bytes hold all that can tell.
        head = message[40:52]
        left, bits = 320 + 8 * len(head) - at, from_bytes(head)
        after_lights = left - _OPTIONAL_BITS[optional >> 1] - 13
        if after_lights >= 0 and not (optional & _HAS_CONTROL and bits >> left - 7 & EMERGENCY_BRAKE):
            role_and_lights = bits >> after_lights & 0xFFF
            if role_and_lights & BOTH_INDICATORS != BOTH_INDICATORS and role_and_lights >> 8 not in ROLES:
                points = bits >> after_lights - 6 & 0x3F if after_lights >= 6 else 0
                path_bits = 8 * (len(message) - 40 - len(head)) + after_lights - 6
                return 0, points * _POINT_BITS <= path_bits < points * _TIMED_POINT_BITS + 8
    parts = Bits(message, "CAM", at)
    try:
        return _read_optional_parts(message, parts), parts.left < 8
    except Malformed:
        return 0, False


def _read_optional_parts(message: bytes, bits: Bits) -> int:
    flags, optional = 0, message[25]
    if optional & _HAS_CONTROL and bits.take(7) & EMERGENCY_BRAKE:
        flags |= Flag.HARD_BRAKE.value
    bits.take(_OPTIONAL_BITS[optional >> 1 & 0x1F])
    if optional & _HAS_TOLLING_ZONE:
        extended = message[0] == 2 and bits.take(1)
        bits.take(31 + 32 + 27 * bits.take(1))
        bits.skip_extensions(extended)
    if message[8] & _HAS_LOW_FREQUENCY:
        unknown, role, lights, points = bits.take(1), bits.take(4), bits.take(8), bits.take(6)
        if unknown or points > etsi.MAX_PATH_POINTS:
            raise Malformed("CAM field out of range")
        list(etsi.read_path(bits, points))
        flags |= ROLES.get(role, 0) | (
            Flag.HAZARD.value if lights & BOTH_INDICATORS == BOTH_INDICATORS else 0
        )
    if message[8] & _HAS_SPECIAL:
        flags |= ROLES.get(bits.take(4) + 1, 0)
    return flags
