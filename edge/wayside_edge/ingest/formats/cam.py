"""ETSI Cooperative Awareness Messages in UPER. Versions 1 and 2 share the offsets of the fields read."""

from math import nan

from wayside_edge.ingest.formats.refusals import Malformed, NotForUs
from wayside_edge.ingest.reports import Report

# generationDeltaTime counts ITS milliseconds in 16 bits.
WRAP_S = 65.536
# ITS time starts in 2004 and has run through five leap seconds since.
ITS_EPOCH_UNIX_MS = 1_072_915_200_000 - 5000
MESSAGE_ID = 2
NOT_MOTOR_VEHICLES = {1: "pedestrian", 2: "cyclist", 12: "scooter", 13: "animal", 15: "roadside unit"}

_EPOCH_PHASE_MS = ITS_EPOCH_UNIX_MS % 65_536
# ETSI's message ids are small numbers. Bytes that claim a higher one are something else.
_MAX_MESSAGE_ID = 31
# A roadside unit's CAM is the shortest; a vehicle's mandatory fields take 41 bytes.
_SHORTEST_BYTES = 26
_VEHICLE_BYTES = 41

# Where the optional high-frequency fields start, by version, and their length, by presence bits.
_OPTIONAL_START_BIT = {1: 327, 2: 322}
_OPTIONAL_BITS = [
    sum(width for place, width in enumerate((3, 16, 16, 17, 4, 7)) if present >> place & 1)
    for present in range(64)
]
_PATH_POINT_BITS = 52
_PATH_TIME_BITS = 17


def decode(message: bytes) -> list[Report]:
    """Decode a bare ETSI message."""
    if len(message) < 7 or message[0] not in (1, 2) or not 0 < message[1] <= _MAX_MESSAGE_ID:
        raise Malformed("unreadable message header")
    if message[1] != MESSAGE_ID:
        raise NotForUs(f"ETSI message {message[1]}, not a CAM")
    if len(message) < _SHORTEST_BYTES:
        raise Malformed("truncated CAM")
    station_type = (message[8] & 0x0F) << 4 | message[9] >> 4
    if station_type in NOT_MOTOR_VEHICLES:
        raise NotForUs(f"CAM sender is not a motor vehicle: {NOT_MOTOR_VEHICLES[station_type]}")
    if message[8] & 0x10 or message[24] & 0x01:
        raise NotForUs("CAM with an unknown extension before its speed")
    if message[25] & 0x80:
        raise NotForUs("CAM sender is not a motor vehicle: roadside unit")
    if len(message) < _VEHICLE_BYTES or (message[8] & 0x40 and _ends_within_path(message)):
        raise Malformed("truncated CAM")

    # A field that ends before bit N is shifted by 280 - N. Values are as sent: less their lower bound.
    bits = int.from_bytes(message[2:35])
    lat = bits >> 173 & 0x7FFFFFFF
    lon = bits >> 141 & 0xFFFFFFFF
    heading = bits >> 60 & 0xFFF
    speed = bits >> 39 & 0x3FFF
    accel = bits >> 2 & 0x1FF
    if lat > 1_800_000_001 or lon > 3_600_000_001 or heading > 3601:
        raise Malformed("CAM field out of range")
    values = (
        bits >> 232,
        ((message[6] << 8 | message[7]) + _EPOCH_PHASE_MS & 0xFFFF) / 1000,
        (lat - 900_000_000) / 1e7 if lat < 1_800_000_001 else nan,
        (lon - 1_800_000_000) / 1e7 if lon < 3_600_000_001 else nan,
        # 16,382 marks a speed out of range, and 16,383 an unavailable one.
        speed / 100 if speed < 16_382 else nan,
        heading / 10 if heading < 3601 else nan,
        (accel - 160) / 10 if accel < 321 else nan,
        WRAP_S,
        False,
        0,
    )
    # Report(...) would add a Python call to every message.
    return [tuple.__new__(Report, values)]


def _ends_within_path(message: bytes) -> bool:
    """Whether the low-frequency container is cut short. A bare CAM has no length field to tell."""
    if message[25] & 0x01:
        # A tolling zone of varying length comes first, and is too rare to be worth parsing.
        return False
    end = 8 * len(message)
    # The container's choice, the vehicle's role, its lights and the count of path points take 19 bits.
    at = _OPTIONAL_START_BIT[message[0]] + _OPTIONAL_BITS[message[25] >> 1 & 0x3F] + 19
    if at > end:
        return True
    bits = int.from_bytes(message)
    points = bits >> (end - at) & 0x3F
    if at + points * (_PATH_POINT_BITS + _PATH_TIME_BITS) <= end:
        return False
    for _ in range(points):
        if at >= end:
            return True
        at += _PATH_POINT_BITS + _PATH_TIME_BITS * (bits >> (end - at - 1) & 1)
    return at > end
