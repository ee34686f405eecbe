"""Decoding for a node that cannot keep up: a report's sender is looked at first, where that is cheap."""

from collections.abc import Mapping, Sequence

import numpy as np

from wayside_edge.arrays import Bools
from wayside_edge.ingest.formats import MAX_PAYLOAD_BYTES, Decoder, Malformed, bsm, cam, native
from wayside_edge.ingest.reports import Report

# Up to the end of a BSM's id.
_HEAD_BYTES = 10
# An array of six, or of seven with flags.
_RECORD_MARKER = 0x96
# MessagePack's markers for unsigned integers of 1, 2 and 4 bytes. One under 0x80 is its own value.
_UINT8, _UINT16, _UINT32 = 0xCC, 0xCD, 0xCE


def may_be_wanted(payloads: Sequence[bytes], wanted: Mapping[int | str, bool]) -> Bools:
    """False for each bare BSM, bare CAM and native record with an integer id that is not wanted."""
    heads = np.array(payloads, f"S{_HEAD_BYTES}").view(np.uint8).reshape(-1, _HEAD_BYTES)
    first, second = heads[:, 0], heads[:, 1]
    # Bytes 2 to 9. Shifts that fill in the sign are masked off below.
    bits = heads[:, 2:].copy().view(">i8")[:, 0].astype(np.int64)
    is_bsm, is_record = (first == 0) & (second == bsm.MESSAGE_ID), first & 0xFE == _RECORD_MARKER
    cases = (
        # The id takes bits 10 to 41 of the body, which follows a length of one or two bytes.
        (is_bsm & (bits >= 0), bits >> 14 & 0xFFFFFFFF),
        (is_bsm, bits >> 6 & 0xFFFFFFFF),
        (((first == 1) | (first == 2)) & (second == cam.MESSAGE_ID), bits >> 32 & 0xFFFFFFFF),
        (is_record & (second < 0x80), second.astype(np.int64)),
        (is_record & (second == _UINT8), bits >> 56 & 0xFF),
        (is_record & (second == _UINT16), bits >> 48 & 0xFFFF),
        (is_record & (second == _UINT32), bits >> 32 & 0xFFFFFFFF),
    )
    sender = np.select([case[0] for case in cases], [case[1] for case in cases], -1)
    keep: Bools = sender < 0
    keep[sender >= 0] = list(map(wanted.__getitem__, sender[sender >= 0].tolist()))
    return keep


def decode_wanted(
    decoder: Decoder, payload: bytes, wanted: Mapping[int | str, bool]
) -> tuple[list[Report], int]:
    """As `decode`, but only the reports of wanted ids, and a count of the others."""
    if 2 <= len(payload) <= MAX_PAYLOAD_BYTES and payload[0] in native.ARRAY_MARKERS:
        try:
            return native.decode_wanted(payload, wanted)
        except Malformed:
            # It may be a radio's header.
            pass
    reports = decoder.decode(payload)
    kept = [report for report in reports if report is native.UNREADABLE or wanted[report[0]]]
    return kept, len(reports) - len(kept)
