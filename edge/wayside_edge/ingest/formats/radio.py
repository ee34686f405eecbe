"""From each kind of radio packet down to the reports in it."""

from wayside_edge.ingest.formats import bsm, cam, denm, envelopes, etsi
from wayside_edge.ingest.reports import Report

_CAM_HEADERS, _DENM_HEADERS = (
    {bytes((version, module.MESSAGE_ID)) for version in etsi.VERSIONS} for module in (cam, denm)
)


def decode_etsi(message: bytes) -> list[Report]:
    if message[:2] in _CAM_HEADERS:
        return cam.decode(message, is_framed=True)
    if message[:2] in _DENM_HEADERS:
        return denm.decode(message)
    raise etsi.other_message(message)


def decode_btp(packet: bytes) -> list[Report]:
    return decode_etsi(envelopes.open_btp(packet))


def decode_geonetworking(packet: bytes) -> list[Report]:
    return decode_etsi(envelopes.open_geonetworking(packet))


def decode_wave(packet: bytes) -> list[Report]:
    """WSMP, IEEE 1609.2, or the second inside the first."""
    if packet[1] < 0x80:
        packet = envelopes.open_wsmp(packet)
    if (first := packet[:1]) == b"\x03":
        packet = envelopes.open_1609_2(packet)
        first = packet[:1]
    if first == b"\x00":
        return bsm.decode(packet)
    return decode_etsi(envelopes.open_common_header(packet) if first in (b"\x10", b"\x20") else packet)
