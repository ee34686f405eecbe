"""A DENM of protocol version 2 (EN 302 637-3) in unaligned PER."""

from wayside_edge.alerts.warnings import message
from wayside_edge.alerts.warnings.message import Denm


def encode_uper(denm: Denm) -> bytes:
    situation = denm.situation
    cancels = situation is None
    # (bits, value less its lower bound)
    fields: list[tuple[int, int]] = [
        (8, message.PROTOCOL_VERSION),
        (8, message.MESSAGE_ID),
        (32, denm.station_id),
        (1, not cancels),  # Has a situation container,
        (2, 0b00),  # but none for location or à la carte.
        (1, 0),  # The management container is not extended.
        (1, cancels),  # It has a termination,
        (4, 0b1110),  # a distance, a direction and a validity, but no interval.
        (32, denm.station_id),
        (message.SEQUENCE_BITS, denm.sequence_number),
        (message.TIME_BITS, denm.detection_ms),
        (message.TIME_BITS, denm.reference_ms),
        *([(1, message.CANCELLATION)] if cancels else []),
        (31, denm.latitude + 90 * message.UNITS_PER_DEGREE),
        (32, denm.longitude + 180 * message.UNITS_PER_DEGREE),
        (12, message.UNAVAILABLE_AXIS),
        (12, message.UNAVAILABLE_AXIS),
        (12, message.UNAVAILABLE_ORIENTATION),
        (20, message.UNAVAILABLE_ALTITUDE + 100_000),
        (4, message.UNAVAILABLE_ALTITUDE_CONFIDENCE),
        (3, message.WITHIN_1000_M),
        (2, message.UPSTREAM_TRAFFIC),
        (17, message.VALIDITY_S),
        (8, message.ROADSIDE_UNIT),
    ]
    if situation is not None:
        fields += [
            (3, 0b000),  # Not extended, no linked cause, no history.
            (3, situation.information_quality),
            (1, 0),  # The cause code is not extended.
            (8, situation.cause),
            (8, situation.sub_cause),
        ]
    return _pack(fields)


def _pack(fields: list[tuple[int, int]]) -> bytes:
    packed = length_bits = 0
    for bits, value in fields:
        if not 0 <= value < 1 << bits:
            raise ValueError(f"{value} does not fit in {bits} bits")
        packed, length_bits = packed << bits | value, length_bits + bits
    padding_bits = -length_bits % 8
    return (packed << padding_bits).to_bytes((length_bits + padding_bits) // 8)
