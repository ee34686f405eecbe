"""Verizon ETX's protobuf wrapper. Its first field is the J2735 message; a time and a place follow it."""

from wayside_edge.ingest.formats.refusals import Malformed

# A MessageFrame, and IEEE 1609.2 or WSMP. JSON, which may start with the same byte, never holds either.
_MESSAGE_STARTS = (b"\x00", b"\x03")


def is_wrapper(payload: bytes) -> bool:
    start, _ = _extent(payload)
    return payload[start : start + 1] in _MESSAGE_STARTS


def open_wrapper(payload: bytes) -> bytes:
    start, length = _extent(payload)
    if length < 2 or start + length > len(payload):
        raise Malformed("truncated ETX wrapper")
    return payload[start : start + length]


def _extent(payload: bytes) -> tuple[int, int]:
    """Where the message starts, and its length. Two bytes of length reach far beyond any radio message."""
    if payload[1] < 0x80:
        return 2, payload[1]
    return 3, payload[1] & 0x7F | int.from_bytes(payload[2:3]) << 7
