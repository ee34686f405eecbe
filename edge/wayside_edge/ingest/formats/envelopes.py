"""The headers around a radio message. Each function takes one off and returns what it carried.

Signatures follow the content and are not read: verifying them is the V2X stack's job.
"""

from wayside_edge.ingest.formats.refusals import Malformed, NotForUs

# The length of GeoNetworking's extended header, by header type: unicast, anycast, broadcast to an
# area, and broadcast by hops. The other types (beacons, location service) carry no message.
_EXTENDED_HEADER_BYTES = {2: 48, 3: 44, 4: 44, 5: 28}
_CAM_PORT = 2001
# ETSI numbers its services' ports upwards from the CAM's.
_SERVICE_PORTS = range(_CAM_PORT, 2048)


def open_wsmp(packet: bytes) -> bytes:
    try:
        at = 1
        if packet[0] & 0x08:
            # Optional elements, such as the channel and the power: an id, a length and a value each.
            at = 2
            for _ in range(packet[1]):
                at += 2 + packet[at + 1]
        if packet[at] != 0:
            raise Malformed("unknown WSMP transport header")
        # The leading ones of the service id say how many more bytes it has.
        service = packet[at + 1]
        at += 2 + (service >= 0x80) + (service >= 0xC0) + (service >= 0xE0)
        length = packet[at]
        if length >= 0x80:
            at += 1
            length = (length & 0x7F) << 8 | packet[at]
    except IndexError:
        raise Malformed("truncated WSMP header") from None
    return _content(packet, at + 1, length, "WSMP packet")


def open_1609_2(envelope: bytes) -> bytes:
    if envelope[:2] == b"\x03\x80":
        at = 2
    elif envelope[:2] == b"\x03\x81" and envelope[3:6] == b"\x40\x03\x80":
        at = 6
    elif envelope[:2] == b"\x03\x82":
        raise NotForUs("encrypted IEEE 1609.2 message")
    else:
        raise Malformed("unreadable IEEE 1609.2 header")
    if len(envelope) <= at:
        raise Malformed("truncated IEEE 1609.2 header")
    length, start = envelope[at], at + 1
    if length >= 0x80:
        start += length & 0x7F
        length = int.from_bytes(envelope[at + 1 : start])
    return _content(envelope, start, length, "IEEE 1609.2 envelope")


def open_geonetworking(packet: bytes) -> bytes:
    secured = packet[0] & 0x0F == 2
    return open_common_header(open_1609_2(packet[4:]) if secured else packet[4:])


def open_common_header(packet: bytes) -> bytes:
    """The part of a GeoNetworking packet that a signature covers, down to the message inside BTP."""
    if len(packet) < 8 or not 1 <= packet[1] >> 4 <= 6:
        raise Malformed("unreadable GeoNetworking header")
    extended_bytes = _EXTENDED_HEADER_BYTES.get(packet[1] >> 4)
    if extended_bytes is None or packet[0] >> 4 not in (1, 2):
        raise NotForUs("GeoNetworking packet without a BTP message")
    return open_btp(_content(packet, 8 + extended_bytes, packet[4] << 8 | packet[5], "GeoNetworking packet"))


def open_btp(packet: bytes) -> bytes:
    if len(packet) <= 4:
        raise Malformed("truncated BTP packet")
    port = packet[0] << 8 | packet[1]
    if port == _CAM_PORT:
        return packet[4:]
    if port in _SERVICE_PORTS:
        raise NotForUs(f"BTP port {port}, not a CAM")
    raise Malformed("unknown BTP port")


def _content(packet: bytes, start: int, length: int, name: str) -> bytes:
    if start + length > len(packet):
        raise Malformed(f"truncated {name}")
    return packet[start : start + length]
