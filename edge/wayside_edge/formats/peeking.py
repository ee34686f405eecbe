"""Decoding for a node that cannot keep up: a report's sender is looked at first, where that is cheap."""

from collections.abc import Mapping

from wayside_edge.formats import MAX_PAYLOAD_BYTES, bsm, cam, decode, native
from wayside_edge.reports import Report

_BSM_START = bytes([0, bsm.MESSAGE_ID])
_CAM_STARTS = (bytes([1, cam.MESSAGE_ID]), bytes([2, cam.MESSAGE_ID]))
# Neither a BSM nor a vehicle's CAM is shorter.
_SHORTEST_BYTES = 40


def decode_wanted(payload: bytes, wanted: Mapping[int | str, bool]) -> tuple[list[Report], int]:
    """As `decode`, but only the reports of wanted ids, and a count of the others. Each is asked for once."""
    size = len(payload)
    if 2 <= size <= MAX_PAYLOAD_BYTES and payload[0] in native.ARRAY_MARKERS:
        return native.decode_wanted(payload, wanted)
    if size >= _SHORTEST_BYTES:
        start = payload[:2]
        if start == _BSM_START:
            # The id takes bits 10 to 41 of the body, which follows a length of one or two bytes.
            at = 4 if payload[2] < 0x80 else 5
            sender = int.from_bytes(payload[at : at + 5]) >> 6 & 0xFFFFFFFF
            return (decode(payload), 0) if wanted[sender] else ([], 1)
        if start in _CAM_STARTS:
            return (decode(payload), 0) if wanted[int.from_bytes(payload[2:6])] else ([], 1)
    reports = decode(payload)
    kept = [report for report in reports if report is native.UNREADABLE or wanted[report[0]]]
    return kept, len(reports) - len(kept)
