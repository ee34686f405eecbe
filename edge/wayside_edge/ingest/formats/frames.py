"""Whole link-layer frames. Opening one gives the EtherType and the packet that it carried.

A checksum or padding may follow the packet, which has a length field of its own.
"""

from wayside_edge.ingest.formats.refusals import Malformed, NotForUs

GEONETWORKING = b"\x89\x47"
WSMP = b"\x88\xdc"
IPV4, IPV6 = b"\x08\x00", b"\x86\xdd"

_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8")
_LLC_SNAP = b"\xaa\xaa\x03\x00\x00\x00"
# The low bits of an 802.11 frame's first byte: version 0, type data.
_DATA_FRAME = 0x08
_QOS, _NO_BODY = 0x80, 0x40
# Its second byte.
_FOUR_ADDRESSES, _PROTECTED, _HT_CONTROL = 0x03, 0x40, 0x80
# Radiotap: which fields are present, and the bits of its flags field.
_HAS_TIMER, _HAS_FLAGS = 0x01, 0x02
_PADDED, _BAD_CHECKSUM = 0x20, 0x40
_UDP, _UDP_HEADER_BYTES = 17, 8
# IPv6's headers for hop-by-hop options, routing and destination options.
_IPV6_OPTIONS = (0, 43, 60)


def open_ethernet(frame: bytes) -> tuple[bytes, bytes]:
    at = 12
    # A provider's tag and a customer's are as many as there can be.
    for _ in range(2):
        at += 4 * (frame[at : at + 2] in _VLAN_TAGS)
    return _typed_packet(frame, at)


def open_802_11(frame: bytes, *, padded: bool = False) -> tuple[bytes, bytes]:
    if len(frame) < 2:
        raise Malformed("truncated frame")
    kind, flags = frame[0], frame[1]
    if kind & 0x0F != _DATA_FRAME or kind & _NO_BODY or flags & _PROTECTED:
        raise NotForUs("802.11 frame without readable data")
    at = 30 if flags & _FOUR_ADDRESSES == _FOUR_ADDRESSES else 24
    if kind & _QOS:
        at += 6 if flags & _HT_CONTROL else 2
    if padded:
        at += -at % 4
    # Newer WAVE radios leave the LLC header out.
    return _typed_packet(frame, at + len(_LLC_SNAP) if frame.startswith(_LLC_SNAP, at) else at)


def open_radiotap(frame: bytes) -> tuple[bytes, bytes]:
    length = int.from_bytes(frame[2:4], "little")
    if not 8 <= length <= len(frame):
        raise Malformed("unreadable radiotap header")
    flags = _radiotap_flags(frame[:length])
    if flags & _BAD_CHECKSUM:
        raise Malformed("frame damaged on the air", certain=True)
    return open_802_11(frame[length:], padded=bool(flags & _PADDED))


def open_udp(packet: bytes) -> bytes:
    """What an IP packet of either version carries over UDP."""
    version = packet[0] >> 4
    if version == 4 and len(packet) >= 20:
        protocol, at = packet[9], 4 * (packet[0] & 0x0F)
        if int.from_bytes(packet[6:8]) & 0x3FFF:
            raise NotForUs("fragment of an IP packet", certain=True)
    elif version == 6 and len(packet) >= 40:
        protocol, at = packet[6], 40
        while protocol in _IPV6_OPTIONS and at + 2 <= len(packet):
            protocol, at = packet[at], at + 8 * (packet[at + 1] + 1)
    else:
        raise Malformed("unreadable IP header")
    if protocol != _UDP:
        raise NotForUs("IP packet that is not UDP", certain=True)
    end = at + max(int.from_bytes(packet[at + 4 : at + 6]), _UDP_HEADER_BYTES)
    if end > len(packet):
        raise Malformed("truncated UDP datagram")
    return packet[at + _UDP_HEADER_BYTES : end]


def _radiotap_flags(header: bytes) -> int:
    if not header[4] & _HAS_FLAGS:
        return 0
    at = 8
    # The top bit of each presence word announces another.
    while at < len(header) and header[at - 1] & 0x80:
        at += 4
    if header[4] & _HAS_TIMER:
        at += -at % 8 + 8
    if at >= len(header):
        raise Malformed("unreadable radiotap header")
    return header[at]


def _typed_packet(frame: bytes, at: int) -> tuple[bytes, bytes]:
    # No packet is as short as four bytes.
    if len(frame) <= at + 2 + 4:
        raise Malformed("truncated frame")
    return frame[at : at + 2], frame[at + 2 :]
