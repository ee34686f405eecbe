"""Packet captures in pcap and pcapng, as frames that `formats.decode` recognises."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from wayside_edge.ingest.formats import frames
from wayside_edge.ingest.receive_clock import MAX_UNIX_TIME_S
from wayside_tools.files.recordings.source import Damaged, Message, Source

# The byte order, and the timestamps' ticks in a second.
PCAP_MAGICS = {
    b"\xd4\xc3\xb2\xa1": ("<", 10**6),
    b"\xa1\xb2\xc3\xd4": (">", 10**6),
    b"\x4d\x3c\xb2\xa1": ("<", 10**9),
    b"\xa1\xb2\x3c\x4d": (">", 10**9),
}
PCAPNG_MAGIC = b"\x0a\x0d\x0d\x0a"

_PCAPNG_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE_BLOCK, _SIMPLE_PACKET_BLOCK, _PACKET_BLOCK = 1, 3, 6
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14

_BROADCAST = b"\xff" * 12
_EMPTY_RADIOTAP = b"\x00\x00\x08\x00\x00\x00\x00\x00"


def _ip(packet: bytes) -> bytes:
    return _BROADCAST + (frames.IPV6 if packet[:1] >= b"\x60" else frames.IPV4) + packet


# By link type. A capture knows what its frames are, and these give each a start that says so.
_AS_PAYLOAD: dict[int, Callable[[bytes], bytes]] = {
    1: lambda frame: _BROADCAST + frame[12:],  # Ethernet
    105: lambda frame: _EMPTY_RADIOTAP + frame,  # 802.11
    127: lambda frame: frame,  # radiotap
    113: lambda frame: _BROADCAST + frame[14:],  # Linux's "any" device
    276: lambda frame: _BROADCAST + frame[:2] + frame[20:],  # and its second version
    **dict.fromkeys((101, 228, 229), _ip),  # IP alone, as in a tunnel
    **dict.fromkeys((0, 108), lambda frame: _ip(frame[4:])),  # the loopback of macOS and Windows
}


@dataclass
class _Interface:
    link_type: int
    ticks_per_s: int = 10**6
    offset_s: int = 0

    def messages(self, source: Source, ticks: int, frame: bytes) -> Iterator[Message]:
        """The frame, if its link type is known."""
        received_s = ticks / self.ticks_per_s + self.offset_s
        if not 0 <= received_s < MAX_UNIX_TIME_S:
            raise Damaged("damaged")
        if self.link_type in _AS_PAYLOAD:
            yield received_s, _AS_PAYLOAD[self.link_type](frame)
        else:
            source.unread_links.add(self.link_type)


def read_pcap(source: Source) -> Iterator[Message]:
    header = source.read(24)
    order, ticks_per_s = PCAP_MAGICS[header[:4]]
    # The upper bits describe the frames' checksums.
    interface = _Interface(struct.unpack_from(order + "I", header, 20)[0] & 0xFFFF, ticks_per_s)
    for record in source.headers(16):
        seconds, ticks, length, _ = struct.unpack(order + "4I", record)
        if not length:
            # Zeros, where a power cut kept the frames from being written.
            raise Damaged("damaged")
        yield from interface.messages(source, seconds * ticks_per_s + ticks, source.read(length))


def read_pcapng(source: Source) -> Iterator[Message]:
    interfaces: list[_Interface] = []
    order = "<"
    # The shortest block has a type and its length twice. A section's third word is its byte order.
    for start in source.headers(12):
        try:
            if start.startswith(PCAPNG_MAGIC):
                order, interfaces = _PCAPNG_ORDERS[start[8:]], []
            kind, length = struct.unpack_from(order + "II", start)
            block = start + source.read(length - len(start))
            if block[-4:] != start[4:8]:
                raise Damaged("damaged")
            body = block[8:-4]
            if kind == _INTERFACE_BLOCK:
                interfaces.append(_read_interface(body, order))
            elif kind == _SIMPLE_PACKET_BLOCK:
                raise Damaged("without timestamps")
            elif kind == _PACKET_BLOCK:
                number, high, low, size, _ = struct.unpack_from(order + "5I", body)
                yield from interfaces[number].messages(source, high << 32 | low, body[20 : 20 + size])
        except (LookupError, struct.error):
            raise Damaged("damaged") from None


def _read_interface(body: bytes, order: str) -> _Interface:
    interface, at = _Interface(struct.unpack_from(order + "H", body)[0]), 8
    while at < len(body):
        code, length = struct.unpack_from(order + "HH", body, at)
        if code == _RESOLUTION_OPTION:
            exponent = body[at + 4]
            interface.ticks_per_s = 2 ** (exponent & 0x7F) if exponent & 0x80 else 10**exponent
        elif code == _OFFSET_OPTION:
            (interface.offset_s,) = struct.unpack_from(order + "q", body, at + 4)
        at += 4 + length + -length % 4
    return interface
