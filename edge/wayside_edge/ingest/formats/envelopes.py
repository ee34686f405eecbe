"""The headers around a radio message. Each function takes one off and returns what it carried.

Signatures follow the content and are not read: verifying them is the V2X stack's job.
"""

from wayside_edge.ingest.formats.refusals import Malformed, NotForUs

# The length of GeoNetworking's extended header, by header type: unicast, anycast, broadcast to an
# area, and broadcast by hops. The other types (beacons, location service) carry no message.
_EXTENDED_HEADER_BYTES = {2: 48, 3: 44, 4: 44, 5: 28}
# For CAMs and DENMs. ETSI numbers its other services' ports upwards from there.
_READ_PORTS = (2001, 2002)
_SERVICE_PORTS = range(2001, 2048)
# The first byte of an envelope by ETSI TS 103 097 v1.2.1, and its types of payload that are not encrypted.
_OLD_ENVELOPE = b"\x02"
_OLD_PLAIN_TYPES = (0, 1)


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


def open_old_envelope(envelope: bytes) -> bytes:
    """A version, header fields, and then a payload with its type."""
    try:
        length, at = _old_length(envelope, 1)
        kind = envelope[at + length]
        length, at = _old_length(envelope, at + length + 1)
    except IndexError:
        raise Malformed("truncated ETSI security envelope") from None
    if kind not in _OLD_PLAIN_TYPES:
        raise NotForUs("ETSI security envelope without a readable payload")
    return _content(envelope, at, length, "ETSI security envelope")


def _old_length(envelope: bytes, at: int) -> tuple[int, int]:
    """A length, and where it ends. Its leading ones say how many more bytes it has."""
    more = 8 - (envelope[at] ^ 0xFF).bit_length()
    end = at + 1 + more
    return int.from_bytes(envelope[at:end]) & (1 << 7 * (more + 1)) - 1, end


def open_geonetworking(packet: bytes) -> bytes:
    content = packet[4:]
    if packet[0] & 0x0F == 2:
        content = open_old_envelope(content) if content[:1] == _OLD_ENVELOPE else open_1609_2(content)
    return open_common_header(content)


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
    if port in _READ_PORTS:
        return packet[4:]
    if port in _SERVICE_PORTS:
        raise NotForUs(f"BTP port {port}, not a CAM or DENM")
    raise Malformed("unknown BTP port")


def _content(packet: bytes, start: int, length: int, name: str) -> bytes:
    if start + length > len(packet):
        raise Malformed(f"truncated {name}")
    return packet[start : start + length]
