"""DENMs of protocol version 2 (EN 302 637-3) and J2735 TIMs, in unaligned PER."""

from wayside_edge.alerts.warnings import denm as codes
from wayside_edge.alerts.warnings.approach import UNITS_PER_DEGREE, Point
from wayside_edge.alerts.warnings.denm import Denm
from wayside_edge.alerts.warnings.schedule import VALIDITY_S
from wayside_edge.alerts.warnings.tim import Tim

# (bits, value less its lower bound)
Fields = list[tuple[int, int]]
_TIM_MESSAGE_ID = 31


def encode_denm(denm: Denm) -> bytes:
    situation, location = denm.situation, denm.location
    cancels = situation is None
    fields: Fields = [
        (8, codes.PROTOCOL_VERSION),
        (8, codes.MESSAGE_ID),
        (32, denm.station_id),
        (1, not cancels),  # Has a situation container,
        (1, location is not None),  # one for the location,
        (1, 0),  # and none à la carte.
        (1, 0),  # The management container is not extended.
        (1, cancels),  # It has a termination,
        (4, 0b1110),  # a distance, a direction and a validity, but no interval.
        (32, denm.station_id),
        (16, denm.sequence_number),
        (42, denm.detection_ms),
        (42, denm.reference_ms),
        *([(1, codes.CANCELLATION)] if cancels else []),
        (31, denm.latitude + 90 * UNITS_PER_DEGREE),
        (32, denm.longitude + 180 * UNITS_PER_DEGREE),
        (12, codes.UNAVAILABLE_AXIS),
        (12, codes.UNAVAILABLE_AXIS),
        (12, codes.UNAVAILABLE_ORIENTATION),
        (20, codes.UNAVAILABLE_ALTITUDE + 100_000),
        (4, codes.UNAVAILABLE_ALTITUDE_CONFIDENCE),
        (3, denm.relevance_distance),
        (2, codes.UPSTREAM_TRAFFIC),
        (17, VALIDITY_S),
        (8, codes.ROADSIDE_UNIT),
    ]
    if situation is not None:
        fields += [
            (3, 0b000),  # Not extended, no linked cause, no history.
            (3, situation.information_quality),
            (1, 0),  # The cause code is not extended.
            (8, situation.cause),
            (8, situation.sub_cause),
        ]
    if location is not None:
        fields += [
            (4, 0b0010),  # Not extended. It has a heading, but no speed or road type.
            (12, location.heading),
            (7, codes.UNAVAILABLE_HEADING_CONFIDENCE - 1),
            (3, 0),  # One trace.
            (6, len(location.trace)),
        ]
        for north, east in location.trace:
            fields += [
                (1, 0),  # The point has no time.
                (18, north + codes.MAX_DELTA),
                (18, east + codes.MAX_DELTA),
                (15, codes.UNAVAILABLE_DELTA_ALTITUDE + 12_700),
            ]
    return _pack(fields)


def encode_tim(tim: Tim) -> bytes:
    """A whole MessageFrame."""
    fields: Fields = [
        (5, 0b01100),  # Not extended. It has a time and a packet id, but no URL or regional part.
        (7, tim.count),
        (20, tim.minute),
        (72, tim.packet_id),
        (3, 0),  # One data frame,
        (3, 0b010),  # not extended, with a year but no URL.
        (5, 0),  # Reserved.
        (3, 0b001),  # An advisory,
        (3, 0b110),  # named by a road sign with a code but no checksum.
        *_position(tim.path[-1]),
        (16, tim.direction_slices),
        (4, 0b0010),  # The sign's code is "warning".
        (12, tim.year),
        (20, tim.minute),
        (15, tim.duration_min),
        (3, tim.priority),
        (5, 0),  # Reserved.
        (4, 0),  # One region,
        (10, 0b0001111110),  # not extended, with all but a name, an id and a regional part.
        *_position(tim.anchor),
        (15, tim.width_cm),
        (2, 1),  # It is for traffic in the order of its nodes,
        (1, 0),  # and is no closed shape.
        (16, tim.direction_slices),
        (7, 0),  # It is described as a path, without a scale, by a plain list of nodes.
        (6, len(tim.path) - 2),
    ]
    for lat, lon in tim.path:
        # A node without attributes, given by its longitude and latitude.
        fields += [(5, 0b00110), _longitude(lon), (31, lat + 90 * UNITS_PER_DEGREE)]
    fields += [
        (10, 0),  # Reserved.
        (3, 0),  # The content is an advisory.
        (7, len(tim.itis_codes) - 1),
        *((17, code) for code in tim.itis_codes),  # The first bit chooses a code, not text.
    ]
    body = _pack(fields)
    length = (8, len(body)) if len(body) < 128 else (16, 0x8000 | len(body))
    return _pack([(16, _TIM_MESSAGE_ID), length]) + body


def _position(point: Point) -> Fields:
    """J2735's Position3D: not extended, and without an elevation or a regional part."""
    return [(3, 0), (31, point[0] + 90 * UNITS_PER_DEGREE), _longitude(point[1])]


def _longitude(lon: int) -> tuple[int, int]:
    """J2735's range starts one unit east of 180 degrees west, which it knows only as 180 east."""
    return 32, (lon + 180 * UNITS_PER_DEGREE - 1) % (360 * UNITS_PER_DEGREE)


def _pack(fields: Fields) -> bytes:
    packed = length_bits = 0
    for bits, value in fields:
        if not 0 <= value < 1 << bits:
            raise ValueError(f"{value} does not fit in {bits} bits")
        packed, length_bits = packed << bits | value, length_bits + bits
    padding_bits = -length_bits % 8
    return (packed << padding_bits).to_bytes((length_bits + padding_bits) // 8)
