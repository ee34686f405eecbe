"""Vehicle messages, recognised from their bytes.

A format is one module with a function from a payload to its reports, and one row of `_DECODERS`.
A JSON format has its row in `json_messages` instead.
"""

from collections.abc import Callable

from wayside_edge.ingest.formats import bsm, cam, envelopes, etx, frames, json_messages, native
from wayside_edge.ingest.formats.refusals import Malformed, NotForUs
from wayside_edge.ingest.reports import Report

__all__ = ["MAX_PAYLOAD_BYTES", "Malformed", "NotForUs", "decode", "is_aggregate"]

# Room for the longest native batch with UUIDs as ids. A radio frame is a hundred times smaller.
MAX_PAYLOAD_BYTES = 256 * 1024

_MAP_MARKERS = frozenset((*range(0x80, 0x90), 0xDE, 0xDF))
# Starts an 802.11 frame, and also a MessagePack map of eight entries.
_QOS_DATA = 0x88
# A map's first key is a string, whose marker is at least this. A readable frame's flags are less.
_FIRST_STRING_MARKER = 0xA0


def decode(payload: bytes) -> list[Report]:
    """The reports in a payload, at least one. Raises `NotForUs` or `Malformed`, and nothing else.

    >>> decode(native.encode(Report("bus 7", 1772431260.0, 52.0, 0.9, 13.5, 90.0, 0.0)))[0].speed_mps
    13.5
    """
    if not 2 <= len(payload) <= MAX_PAYLOAD_BYTES:
        raise Malformed(f"payload is not 2 to {MAX_PAYLOAD_BYTES} bytes long")
    return _DECODERS.get(payload[0], _refuse)(payload)


def is_aggregate(payload: bytes) -> bool:
    """Whether `decode` takes this for a cluster head's aggregate."""
    if len(payload) < 2 or payload[0] not in _MAP_MARKERS:
        return False
    return payload[0] != _QOS_DATA or payload[1] >= _FIRST_STRING_MARKER


def _refuse(payload: bytes) -> list[Report]:
    raise Malformed("unknown format")


def _decode_j2735_or_radiotap(payload: bytes) -> list[Report]:
    return bsm.decode(payload) if payload[1] else _decode_packet(*frames.open_radiotap(payload))


def _decode_map_or_802_11(payload: bytes) -> list[Report]:
    return native.decode_aggregate(payload) if is_aggregate(payload) else _decode_802_11(payload)


def _decode_etx_or_json(payload: bytes) -> list[Report]:
    return decode(etx.open_wrapper(payload)) if etx.is_wrapper(payload) else json_messages.decode(payload)


def _decode_802_11(payload: bytes) -> list[Report]:
    return _decode_packet(*frames.open_802_11(payload))


def _decode_ethernet(payload: bytes) -> list[Report]:
    # Vehicles broadcast. A frame to any other address could not be told from the other formats.
    if not payload.startswith(b"\xff" * 6):
        raise Malformed("unknown format")
    return _decode_packet(*frames.open_ethernet(payload))


def _decode_packet(ether_type: bytes, packet: bytes) -> list[Report]:
    if ether_type == frames.GEONETWORKING:
        return _decode_geonetworking(packet)
    if ether_type != frames.WSMP:
        raise NotForUs("frame without GeoNetworking or WSMP")
    if packet[0] & 0x07 != 3:
        raise NotForUs("WSMP of a version other than 3")
    return _decode_wave(packet)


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
    0x00: _decode_j2735_or_radiotap,
    **dict.fromkeys((0x01, 0x02), _decode_etsi),
    **dict.fromkeys((0x03, 0x0B), _decode_wave),
    0x07: _decode_btp,
    0x08: _decode_802_11,
    0x0A: _decode_etx_or_json,
    # 0xEF starts a byte order mark.
    **dict.fromkeys(b"{[ \t\r\xef", json_messages.decode),
    **dict.fromkeys((0x11, 0x12), _decode_geonetworking),
    **dict.fromkeys(_MAP_MARKERS, _decode_map_or_802_11),
    **dict.fromkeys(native.ARRAY_MARKERS, native.decode),
    0xFF: _decode_ethernet,
}
