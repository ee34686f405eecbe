"""Vehicle messages, recognised from their bytes.

A format is one module with a function from a payload to its reports, and one row of `_DECODERS`.
"""

from collections.abc import Callable

from wayside_edge.formats import bsm, cam, envelopes, native
from wayside_edge.formats.refusals import Malformed, NotForUs
from wayside_edge.reports import Report

__all__ = ["MAX_PAYLOAD_BYTES", "Malformed", "NotForUs", "decode"]

# Room for the longest native batch with UUIDs as ids. A radio frame is a hundred times smaller.
MAX_PAYLOAD_BYTES = 256 * 1024


def decode(payload: bytes) -> list[Report]:
    """The reports in a payload, at least one. Raises `NotForUs` or `Malformed`, and nothing else.

    >>> decode(native.encode(Report("bus 7", 1772431260.0, 52.0, 0.9, 13.5, 90.0, 0.0)))[0].speed_mps
    13.5
    """
    if not 2 <= len(payload) <= MAX_PAYLOAD_BYTES:
        raise Malformed(f"payload is not 2 to {MAX_PAYLOAD_BYTES} bytes long")
    return _DECODERS.get(payload[0], _refuse)(payload)


def _refuse(payload: bytes) -> list[Report]:
    raise Malformed("unknown JSON format" if payload[0] in b"{[" else "unknown format")


def _decode_etsi(payload: bytes) -> list[Report]:
    # GeoNetworking version 0 starts like a bare message, but has a zero in place of the message id.
    return cam.decode(payload) if payload[1] else _decode_geonetworking(payload)


def _decode_geonetworking(payload: bytes) -> list[Report]:
    return cam.decode(envelopes.open_geonetworking(payload))


def _decode_btp(payload: bytes) -> list[Report]:
    return cam.decode(envelopes.open_btp(payload))


def _decode_wave(payload: bytes) -> list[Report]:
    """WSMP, IEEE 1609.2, or the second inside the first."""
    if payload[1] < 0x80:
        payload = envelopes.open_wsmp(payload)
    if payload[:1] == b"\x03":
        payload = envelopes.open_1609_2(payload)
    if payload[:1] == b"\x00":
        return bsm.decode(payload)
    if payload[:1] in (b"\x10", b"\x20"):
        payload = envelopes.open_common_header(payload)
    return cam.decode(payload)


# By a payload's first byte.
_DECODERS: dict[int, Callable[[bytes], list[Report]]] = {
    0x00: bsm.decode,
    **dict.fromkeys((0x01, 0x02), _decode_etsi),
    **dict.fromkeys((0x03, 0x0B), _decode_wave),
    0x07: _decode_btp,
    **dict.fromkeys((0x11, 0x12), _decode_geonetworking),
    **dict.fromkeys((*range(0x80, 0x90), 0xDE, 0xDF), native.decode_aggregate),
    **dict.fromkeys((*range(0x90, 0xA0), 0xDC, 0xDD), native.decode),
}
