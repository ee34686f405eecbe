"""What CAMs and DENMs share: the header, the time, the kinds of sender, positions and paths."""

from collections.abc import Iterator

from wayside_edge.ingest.formats.refusals import UNKNOWN_FORMAT, Malformed, NotForUs, Refusal
from wayside_edge.ingest.formats.uper import Bits
from wayside_edge.ingest.reports import Report

VERSIONS = b"\x01\x02"
# ETSI's message ids are small numbers. Bytes that claim a higher one are something else.
MESSAGE_IDS = bytes(range(1, 32))
ROADSIDE_UNIT = 15
# By station type. No type above the roadside unit's is assigned.
NOT_ROAD_TRAFFIC = {
    1: "a pedestrian",
    2: "a cyclist",
    11: "a tram",
    12: "a scooter",
    13: "an animal",
    ROADSIDE_UNIT: "a roadside unit",
}
# The width and highest value of what follows a position: its error ellipse and its altitude.
POSITION_DETAILS = ((24, 2**24), (12, 3601), (20, 900_001), (4, 15))
MAX_PATH_POINTS = 40

_OFFSET_BITS, _NO_OFFSET = 18, 131_071
_ALTITUDE_OFFSET_BITS = 15


def not_road_traffic(message: str, station_type: int, report: Report | None = None) -> NotForUs:
    return NotForUs(f"{message} from {NOT_ROAD_TRAFFIC[station_type]}, which is not road traffic", report)


def other_message(message: bytes) -> Refusal:
    """For what is neither a CAM nor a DENM. Its two bytes of header may be chance."""
    if len(message) < 7 or message[0] not in VERSIONS or message[1] not in MESSAGE_IDS:
        return Malformed(UNKNOWN_FORMAT)
    return NotForUs(f"starts like ETSI message {message[1]}, not a CAM or DENM")


def read_path(bits: Bits, points: int) -> Iterator[tuple[int, int]]:
    """Each point's offset north and east from the one before, in 1e-7 degrees."""
    for _ in range(points):
        timed = bits.take(1)
        north, east = bits.take(_OFFSET_BITS) - _NO_OFFSET, bits.take(_OFFSET_BITS) - _NO_OFFSET
        bits.take(_ALTITUDE_OFFSET_BITS)
        # A time beyond the usual range has a length of its own.
        if timed:
            bits.take(8 * bits.length() if bits.take(1) else 16)
        yield north, east
