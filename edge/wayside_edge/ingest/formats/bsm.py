"""SAE J2735 Basic Safety Messages in UPER. The core fields lie at fixed bit offsets in every edition."""

import struct
from math import nan

from wayside_edge.ingest.formats import bsm_flags
from wayside_edge.ingest.formats.bsm_flags import HAZARD_PLACES
from wayside_edge.ingest.formats.refusals import UNKNOWN_FORMAT, Malformed, NotForUs, Refusal
from wayside_edge.ingest.formats.uper import Bits
from wayside_edge.ingest.reports import Report, new_tuple

# secMark counts milliseconds within the minute.
WRAP_S = 60.0
MESSAGE_ID = 20
# The message ids that J2735 assigns start with MAP. The last sixteen are for tests.
MESSAGE_IDS = bytes((*range(18, 64), *range(240, 256)))

# The core data ends at bit 293.
_CORE_BYTES = 37
# Bits 0 to 64, 64 to 128, 168 to 200 and 208 to 224. Short numbers shift faster than one long one.
_core_words = struct.Struct(">QQ5xIxH").unpack_from
# The width and highest value of each core field, or of a run of fields that may have any value.
_CORE_FIELDS = (
    (55, 2**55),  # count, id and time
    (31, 1_800_000_001),  # latitude
    (32, 3_600_000_000),  # longitude
    (64, 2**64),  # elevation, accuracy, transmission and speed
    (15, 28_800),  # heading
    (8, 253),  # steering angle
    *[(12, 4001)] * 2,  # acceleration along and across
    (8, 254),  # and upwards
    (16, 65_534),  # yaw rate
    (37, 2**37),  # brakes and size
)


def decode(frame: bytes) -> list[Report]:
    """Decode a MessageFrame whose first byte is zero."""
    try:
        start, length = 3, frame[2]
        if length >= 0x80:
            start, length = 4, (length & 0x7F) << 8 | frame[3]
    except IndexError:
        raise Malformed("truncated J2735 frame") from None
    spare = len(frame) - start - length
    if frame[1] != MESSAGE_ID or spare < 0 or length < _CORE_BYTES:
        raise _refusal(frame[1], spare)

    flags = 0
    if length > _CORE_BYTES:
        # Most BSMs open part II with safety extensions that have no events. This looks at the presence bits
        # of events and lights, which follow the item's id and its length of one or two bytes.
        at = start + _CORE_BYTES
        if (item := frame[at]) > 3 or length < _CORE_BYTES + 5:
            if spare and item > 3 and extent(frame) is None:
                # Neither its length nor its parts bear out the first two bytes.
                raise Malformed(UNKNOWN_FORMAT)
            may_have_flags = 1
        else:
            if item > 1:
                at += 1
            may_have_flags = frame[at + 1] & 0x01
            if frame[at + 2] & 0x20:
                try:
                    ahead, mask, next_mask = HAZARD_PLACES[frame[at : at + 4]]
                    may_have_flags = frame[at + ahead] & mask or (
                        next_mask and frame[at + ahead + 1] & next_mask
                    )
                except LookupError:
                    may_have_flags = 1
        if may_have_flags:
            flags = bsm_flags.read(frame[start : start + length])

    # Values are as sent: less their lower bound.
    head, position, motion, accel = _core_words(frame, start)
    sec_mark = head >> 6 & 0xFFFF
    lat = (((head & 0x3F) << 25 | position >> 39) - 900_000_000) / 1e7
    lon = ((position >> 7 & 0xFFFFFFFF) - 1_799_999_999) / 1e7
    speed = motion >> 15 & 0x1FFF
    heading_deg = (motion & 0x7FFF) / 80
    if lat > 90.0 or lon > 180.0 or heading_deg >= 360.0:
        # The first step beyond each range marks a value as unavailable.
        if lat > 90.0000001 or lon > 180.0000001 or heading_deg > 360.0:
            raise Malformed("BSM field out of range")
        lat, lon = nan if lat > 90 else lat, nan if lon > 180 else lon
        heading_deg = nan if heading_deg == 360 else heading_deg
    accel >>= 4
    values = (
        head >> 22 & 0xFFFFFFFF,
        # 60,000 to 60,999 is a leap second; the rest is reserved or unavailable.
        sec_mark / 1000 if sec_mark < 60_000 else (sec_mark - 60_000) / 1000 if sec_mark < 61_000 else nan,
        lat,
        lon,
        speed / 50 if speed < 8191 else nan,
        heading_deg,
        (accel - 2000) / 100 if accel < 4001 else nan,
        WRAP_S,
        False,
        flags,
    )
    return [new_tuple(Report, values)]


def extent(frame: bytes) -> int | None:
    """The frame's length, if every field is in range and the parts fill it exactly."""
    outer = Bits(frame, "BSM", 16)
    try:
        bits = Bits(outer.octets(), "BSM")
        extended, has_part_2, has_regional = bits.take(1), bits.take(1), bits.take(1)
        if not bits.are_within(*_CORE_FIELDS):
            return None
        for present, count_width, id_width in ((has_part_2, 3, 6), (has_regional, 2, 8)):
            for _ in range(bits.take(count_width) + 1 if present else 0):
                bits.take(id_width)
                bits.octets()
        bits.skip_extensions(extended)
    except Malformed:
        return None
    return len(frame) - outer.left // 8 if bits.is_padded() and not bits.left else None


def _refusal(message_id: int, spare_bytes: int) -> Refusal:
    if message_id not in MESSAGE_IDS:
        return Malformed(UNKNOWN_FORMAT)
    if message_id == MESSAGE_ID:
        return Malformed("truncated BSM")
    if spare_bytes < 0:
        return Malformed(f"starts like J2735 message {message_id}, but is too short")
    # Unless its length bears them out, the first two bytes may be chance.
    return NotForUs(f"{'starts like ' if spare_bytes else ''}J2735 message {message_id}, not a BSM")
