"""Chooses a payload's format by its first two bytes, and searches it if that leads nowhere."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import islice
from typing import TypeAlias, cast

from wayside_edge.ingest.formats import bsm, cam, documents, etsi, etx, frames, native, radio, search, text
from wayside_edge.ingest.formats.refusals import UNKNOWN_FORMAT, Malformed, NotForUs, OddLength, Refusal
from wayside_edge.ingest.reports import Report
from wayside_edge.site import Fleet

# Room for the longest native batch with UUIDs as ids. A radio frame is a hundred times smaller.
MAX_PAYLOAD_BYTES = 256 * 1024

_Decode: TypeAlias = Callable[[bytes], list[Report]]

_MAP_MARKERS = bytes((*range(0x80, 0x90), 0xDE, 0xDF))
# Starts an 802.11 frame, and also a MessagePack map of eight entries.
_QOS_DATA = 0x88
# A map's first key is a string, whose marker is at least this. A readable frame's flags are less.
_FIRST_STRING_MARKER = 0xA0
# 0xEF starts a byte order mark.
_TEXT_STARTS = bytes((*b"\t\r\xef", *range(0x20, 0x7F)))
_ANY = range(256)
# A refusal keeps its reason only if the payload starts in one of these ways. Otherwise the first two bytes
# were chance, and the reason would name a format that the payload never was.
_TELLING_START = re.compile(
    rb"""
      \x00[^\x00] | [\x01\x02][^\x00]                     # J2735 and ETSI messages, whose readers check
    | [\x80-\x87\x89-\x9f\xdc-\xdf] | \x88[\xa0-\xbf]     # MessagePack, likewise
    | [\t\n\r\x20-\x7e\xef][\t\n\r\x20-\xff]              # text, likewise
    | \x00\x00[\x08-\xff]\x00                             # radiotap
    | [\x08\x88](...\xff{6} | .{23,35}\xaa\xaa\x03)       # 802.11
    | \xff{6}                                             # Ethernet
    | [\x01\x02\x11\x12]\x00..[\x00-\x03\x10\x20\x30]     # GeoNetworking
    | \x07[\xd1-\xff]\x00\x00                             # BTP
    | \x03([\x00\x80] | \x81[\x00-\x02] | \x82[\x00\x01]) # WSMP and IEEE 1609.2
    | \x0b[\x01-\x05][\x04\x0f\x10\x17]                   # WSMP with its channel, rate or power
    | \x0a..?(\x00[\x12-\x3f] | \x03[\x00\x80\x81])       # ETX
    """,
    re.DOTALL | re.VERBOSE,
)
_NOT_IN_TEXT = re.compile(r"[\x00-\x08\x0e-\x1f]")


class Decoder:
    def __init__(self, fleets: Sequence[Fleet] = ()) -> None:
        """`fleets` are a site's own kinds of JSON."""
        self._fleets = fleets
        # First bytes, second bytes, and the decoder. A later row overrides an earlier one.
        rows: list[tuple[Collection[int], Collection[int], _Decode]] = [
            ([0x00], _ANY, bsm.decode),
            ([0x00], [0x00], self._decode_radiotap),
            (etsi.VERSIONS, _ANY, _decode_other_etsi),
            (etsi.VERSIONS, [cam.MESSAGE_ID], cam.decode),
            # GeoNetworking version 0 starts like a bare message, but has a zero in place of the message id.
            (etsi.VERSIONS, [0x00], radio.decode_geonetworking),
            ([0x11, 0x12], _ANY, radio.decode_geonetworking),
            ([0x03, 0x0B], _ANY, radio.decode_wave),
            ([0x07], _ANY, radio.decode_btp),
            (_TEXT_STARTS, _ANY, self._decode_text),
            ([0x0A], _ANY, self._decode_etx_or_text),
            (native.ARRAY_MARKERS, _ANY, native.decode),
            (_MAP_MARKERS, _ANY, native.decode_aggregate),
            ([0x08], _ANY, self._decode_802_11),
            ([_QOS_DATA], range(_FIRST_STRING_MARKER), self._decode_802_11),
            # Vehicles broadcast. A frame to any other address is left to the search.
            ([0xFF], [0xFF], self._decode_ethernet),
        ]
        self._decoders: list[list[_Decode]] = [[_refuse] * 256] * 256
        for firsts, seconds, decode in rows:
            by_second = [decode if n in seconds else old for n, old in enumerate(self._decoders[min(firsts)])]
            for first in firsts:
                self._decoders[first] = by_second

    def decode(self, payload: bytes) -> list[Report]:
        """The reports in a payload, at least one. Raises `NotForUs` or `Malformed`, and nothing else.

        >>> Decoder().decode(b"9607ce69a5279c34011b5a")[0].speed_mps
        27.0
        """
        if not 2 <= len(payload) <= MAX_PAYLOAD_BYTES:
            raise Malformed(f"payload is not 2 to {MAX_PAYLOAD_BYTES} bytes long")
        try:
            return self._decoders[payload[0]][payload[1]](payload)
        except OddLength as odd:
            return search.find(payload, start=1) or [cast(Report, odd.report)]
        except Refusal as refusal:
            if refusal.certain:
                raise
            if reports := search.find(payload):
                return reports
            if _TELLING_START.match(payload):
                raise
        raise Malformed(UNKNOWN_FORMAT)

    def _decode_radiotap(self, payload: bytes) -> list[Report]:
        return self._decode_packet(*frames.open_radiotap(payload))

    def _decode_802_11(self, payload: bytes) -> list[Report]:
        return self._decode_packet(*frames.open_802_11(payload))

    def _decode_ethernet(self, payload: bytes) -> list[Report]:
        return self._decode_packet(*frames.open_ethernet(payload))

    def _decode_packet(self, ether_type: bytes, packet: bytes) -> list[Report]:
        if ether_type == frames.GEONETWORKING:
            return radio.decode_geonetworking(packet)
        if ether_type == frames.WSMP:
            if packet[0] & 0x07 != 3:
                raise NotForUs("WSMP of a version other than 3")
            return radio.decode_wave(packet)
        if ether_type not in (frames.IPV4, frames.IPV6):
            raise NotForUs("frame without GeoNetworking, WSMP or IP")
        if reports := self._decode_carried([frames.open_udp(packet)]):
            return reports
        raise NotForUs("UDP datagram without a readable vehicle message", certain=True)

    def _decode_etx_or_text(self, payload: bytes) -> list[Report]:
        if not etx.is_wrapper(payload):
            return self._decode_text(payload)
        message = etx.open_wrapper(payload)
        return radio.decode_wave(message) if message[0] else bsm.decode(message)

    def _decode_text(self, payload: bytes) -> list[Report]:
        try:
            content = payload.decode().lstrip("\ufeff \t\r\n")
        except UnicodeDecodeError:
            is_json = payload.startswith((b'{"', b'[{"'))
            raise Malformed("JSON that is not in UTF-8" if is_json else UNKNOWN_FORMAT) from None
        if content.startswith(documents.STARTS):
            try:
                return documents.decode(content, self._fleets, self._decode_carried)
            except Malformed:
                if not _NOT_IN_TEXT.search(content.rstrip("\0")):
                    raise
        # Programs in C often send a string's closing zero too.
        if _NOT_IN_TEXT.search(content := content.rstrip("\0")):
            raise Malformed(UNKNOWN_FORMAT)
        if binary := text.to_bytes(content.strip().strip('"')):
            return self.decode(binary)
        if reports := self._decode_carried(text.stretches(content)):
            return reports
        raise Malformed("text that is not JSON, XML, hex or base64")

    def _decode_carried(self, candidates: Iterable[bytes]) -> list[Report]:
        """For bytes that are more often something else, as in a UDP datagram or a JSON string.

        Raises `NotForUs` if they are only other kinds of message.
        """
        reports: list[Report] = []
        other: NotForUs | None = None
        for candidate in dict.fromkeys(islice(candidates, native.MAX_BATCH_REPORTS)):
            try:
                # Frames within frames could nest without end, and a bare ETSI header is too easily chance.
                doubtful = len(candidate) < 2 or candidate[0] in (*etsi.VERSIONS, 0x08, _QOS_DATA, 0xFF)
                doubtful = doubtful or not any(candidate[:2])
                reports += (search.find(candidate) or []) if doubtful else self.decode(candidate)
            except NotForUs as refusal:
                other = refusal
            except Malformed:
                continue
        if other and not reports:
            raise other
        return reports[: native.MAX_BATCH_REPORTS]


def is_aggregate(payload: bytes) -> bool:
    """Whether `decode` takes this for a cluster head's aggregate."""
    if len(payload) < 2 or payload[0] not in _MAP_MARKERS or b"\xa3agg" not in payload:
        return False
    return payload[0] != _QOS_DATA or payload[1] >= _FIRST_STRING_MARKER


def _decode_other_etsi(payload: bytes) -> list[Report]:
    """Little tells a DENM from a radio's header, and they are few enough to be searched first."""
    return search.find(payload, start=1) or radio.decode_etsi(payload)


def _refuse(payload: bytes) -> list[Report]:
    raise Malformed(UNKNOWN_FORMAT)
