"""SAE J2735 Basic Safety Messages in UPER. The core fields lie at fixed bit offsets in every edition."""

from math import nan

from wayside_edge.ingest.formats.refusals import Malformed, NotForUs
from wayside_edge.ingest.reports import Report

# secMark counts milliseconds within the minute.
WRAP_S = 60.0
MESSAGE_ID = 20

# The core data ends at bit 293.
_CORE_BYTES = 37
# The message ids that J2735 assigns start at 18 (MAP) and end with its test messages at 255.
_FIRST_MESSAGE_ID = 18


def decode(frame: bytes) -> list[Report]:
    """Decode a MessageFrame whose first byte is zero."""
    if len(frame) < 4:
        raise Malformed("truncated J2735 frame")
    start, length = 3, frame[2]
    if length >= 0x80:
        start, length = 4, (length & 0x7F) << 8 | frame[3]
    if start + length > len(frame):
        raise Malformed("truncated J2735 frame")
    if frame[1] != MESSAGE_ID:
        if frame[1] < _FIRST_MESSAGE_ID:
            raise Malformed("unknown format")
        raise NotForUs(f"J2735 message {frame[1]}, not a BSM")
    if length < _CORE_BYTES:
        raise Malformed("truncated BSM")

    # A field that ends before bit N of the body is shifted by 224 - N. Values are as sent: less
    # their lower bound.
    bits = int.from_bytes(frame[start : start + 28])
    sec_mark = bits >> 166 & 0xFFFF
    lat = bits >> 135 & 0x7FFFFFFF
    lon = bits >> 103 & 0xFFFFFFFF
    speed = bits >> 39 & 0x1FFF
    heading = bits >> 24 & 0x7FFF
    accel = bits >> 4 & 0xFFF
    if lat > 1_800_000_001 or lon > 3_600_000_000 or heading > 28_800:
        raise Malformed("BSM field out of range")
    values = (
        bits >> 182 & 0xFFFFFFFF,
        # 60,000 to 60,999 is a leap second; the rest is reserved or unavailable.
        sec_mark % 60_000 / 1000 if sec_mark < 61_000 else nan,
        (lat - 900_000_000) / 1e7 if lat < 1_800_000_001 else nan,
        (lon - 1_799_999_999) / 1e7 if lon < 3_600_000_000 else nan,
        speed / 50 if speed < 8191 else nan,
        heading / 80 if heading < 28_800 else nan,
        (accel - 2000) / 100 if accel < 4001 else nan,
        WRAP_S,
        False,
        0,
    )
    # Report(...) would add a Python call to every message.
    return [tuple.__new__(Report, values)]
