"""Finds a message behind a header that is not known, such as a radio puts before what it forwards.

Two bytes that look like a start prove nothing. A message is taken only if the envelope just before it
agrees with it, or if all its fields are in range and it ends about where the payload does.
"""

import re
from itertools import islice

from wayside_edge.ingest.formats import bsm, cam, denm, radio
from wayside_edge.ingest.formats.refusals import Malformed
from wayside_edge.ingest.reports import Report

# Room for link, network and security headers with a certificate.
MAX_HEADER_BYTES = 512
# Room for a checksum, a few measurements, or a CAM's special container, which is not followed to its end.
MAX_TRAILER_BYTES = 32
# These bound the work that one payload can cause. No radio sends a longer message.
_MAX_TRIES = 12
_MAX_MESSAGE_BYTES = 2304
# Runs of zeros read as the South Pole, where no road is.
_MIN_LAT = -80

# Each start takes only its first byte, so that it cannot hide the next.
_STARTS = re.compile(
    # A BTP port, before an ETSI header.
    rb"\x07(?=[\xd1-\xff]\x00\x00[\x01\x02][\x01-\x1f])"
    # A J2735 frame.
    rb"|\x00(?=[\x12-\x3f][\x02-\x88])"
    # A CAM of an assigned station type, or a DENM that has a cause or ends one.
    rb"|[\x01\x02](?=\x02.{6}[\x00\x20\x40\x60\x80\xa0\xc0\xe0]|\x01.{4}[\x08-\x0f\x80-\xff])",
    re.DOTALL,
)
# What ends an IEEE 1609.2 header: the mark of plain data, and the start of a length of one or more bytes.
_PLAIN_DATA = re.compile(rb"\x03\x80(?:([\x00-\x7f])|\x81(.)|\x82(..))\Z", re.DOTALL)


def find(payload: bytes, start: int = 0) -> list[Report] | None:
    """Raises `NotForUs` if what it finds is another kind of message."""
    starts = (match.start() for match in _STARTS.finditer(payload, start, MAX_HEADER_BYTES + 9))
    for at in islice((at for at in starts if _is_worth_trying(payload, at)), _MAX_TRIES):
        try:
            reports = _read_at(payload, at)
        except Malformed:
            continue
        if reports and not reports[0].lat < _MIN_LAT:
            return reports
    return None


def _is_worth_trying(payload: bytes, at: int) -> bool:
    """Headers are full of small numbers after a zero, which must not use up the tries."""
    if payload[at]:
        return True
    end = at + _j2735_length(payload[at : at + 4])
    return end <= len(payload) and (payload[at + 1] == bsm.MESSAGE_ID or payload[at - 1] == (end - at) % 256)


def _read_at(payload: bytes, at: int) -> list[Report] | None:
    message, left = payload[at : at + _MAX_MESSAGE_BYTES], len(payload) - at
    enveloped = _enveloped_length(payload[max(at - 5, 0) : at])
    # Some radios forward their whole buffer, whose rest is zeros.
    filled = len(payload.rstrip(b"\0")) - at
    if message[0] == 0x07:
        return radio.decode_btp(message)
    if message[0] == 0x00:
        length = _j2735_length(message)
        if message[1] != bsm.MESSAGE_ID:
            # Its length stands before it. That can be chance, unless the payload's end agrees too.
            is_message = length in (enveloped, left)
        else:
            is_message = length == enveloped or (
                filled - length <= MAX_TRAILER_BYTES and bool(bsm.extent(message))
            )
        return bsm.decode(message[:length]) if is_message else None
    if message[1] == denm.MESSAGE_ID:
        return denm.decode(message) if denm.is_sound(message) else None
    extent = cam.extent(message)
    if extent and extent <= (enveloped or left) and (enveloped or filled) - extent <= MAX_TRAILER_BYTES:
        return cam.decode(message, is_framed=True)
    return None


def _j2735_length(frame: bytes) -> int:
    return 3 + frame[2] if frame[2] < 0x80 else 4 + (int.from_bytes(frame[2:4]) & 0x7FFF)


def _enveloped_length(before: bytes) -> int | None:
    match = _PLAIN_DATA.search(before)
    return int.from_bytes(b"".join(match.groups(b""))) if match else None
