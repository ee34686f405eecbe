"""The event flags and lights in a BSM's part II."""

from collections.abc import Iterator
from itertools import product

from wayside_edge.ingest.formats.refusals import Malformed
from wayside_edge.ingest.formats.uper import Bits
from wayside_edge.ingest.reports import Flag

EVENT_BITS, LIGHT_BITS = 13, 9
# Each flag's place in VehicleEventFlags, and its name there.
EVENTS = {
    Flag.HAZARD.value: (0, "eventHazardLights"),
    Flag.ABS.value: (2, "eventABSactivated"),
    Flag.HARD_BRAKE.value: (7, "eventHardBraking"),
    Flag.DISABLED.value: (11, "eventDisabledVehicle"),
    Flag.AIRBAG.value: (12, "eventAirBagDeployment"),
}
# In ExteriorLights, counted from its last bit.
HAZARD_SIGNAL, BOTH_INDICATORS = 0b000010000, 0b001100000

_PART_2_START_BIT = 293
_HAS_PART_2 = 0x40
_SAFETY_EXTENSIONS = 0
# A path point's extension and presence bits, and its offsets in space and time.
_POINT_HEAD_BITS, _POINT_BITS = 4, 64
_MAX_POINTS = 23
_PREDICTION_BITS = 24


def _usual_layouts() -> Iterator[tuple[bytes, tuple[int, int, int]]]:
    """Safety extensions of a path of plain points, perhaps a prediction, and lights: by how they start."""
    for points, predicts, first_offset_bit in product(range(1, _MAX_POINTS + 1), (0, 1), (0, 1)):
        lights_at = 5 + 8 + points * (_POINT_HEAD_BITS + _POINT_BITS) + predicts * (1 + _PREDICTION_BITS)
        length = (lights_at + 1 + LIGHT_BITS + 7) // 8
        # The length's last six bits share a byte with the start of the content.
        start = length << 18 | 0b101 << 13 | predicts << 14 | (points - 1) << 5 | first_offset_bit
        # The right indicator and the hazard signal are the fifth and sixth bits of the lights.
        byte, bit = divmod(14 + lights_at + 4, 8)
        yield start.to_bytes(4), (byte, *divmod(0b11 << 14 - bit, 256))


# Most vehicles have some lights on, and a look at two bits saves following their path. From the four bytes
# in which safety extensions start, to how many bytes further those bits are and their masks in two bytes.
HAZARD_PLACES = dict(_usual_layouts())


def read(body: bytes) -> int:
    """A part II that cannot be followed to its end gives none, since damage must not read as a crash."""
    if not body[0] & _HAS_PART_2:
        return 0
    bits = Bits(body, "BSM", _PART_2_START_BIT)
    try:
        for _ in range(bits.take(3) + 1):
            kind, content = bits.take(6), bits.octets()
            if kind == _SAFETY_EXTENSIONS:
                return _read_safety_extensions(Bits(content, "BSM"))
    except Malformed:
        pass
    return 0


def _read_safety_extensions(bits: Bits) -> int:
    flags, head = 0, bits.take(5)
    if head & 0b1000:
        events = bits.growing_bit_string(EVENT_BITS)
        flags = sum(flag for flag, (place, _) in EVENTS.items() if events >> EVENT_BITS - 1 - place & 1)
    if head & 0b100:
        _skip_path_history(bits)
    if head & 0b10:
        bits.skip_extensions(bits.take(1 + _PREDICTION_BITS) >> _PREDICTION_BITS)
    if head & 0b1:
        lights = bits.growing_bit_string(LIGHT_BITS)
        if lights & HAZARD_SIGNAL or lights & BOTH_INDICATORS == BOTH_INDICATORS:
            flags |= Flag.HAZARD.value
    bits.skip_extensions(head >> 4)
    return flags if bits.left < 8 else 0


def _skip_path_history(bits: Bits) -> None:
    head = bits.take(3)
    if head & 0b10:
        _skip_initial_position(bits)
    # The state of the GNSS receiver, then the count of points.
    points = bits.take(8 * (head & 1) + 5) % 32 + 1
    for _ in range(points):
        if point_head := bits.take(_POINT_HEAD_BITS + _POINT_BITS) >> _POINT_BITS:
            # Speed, accuracy and heading.
            bits.skip_present(point_head, 13, 32, 8)
            bits.skip_extensions(point_head >> 3)
    bits.skip_extensions(head >> 2)


def _skip_initial_position(bits: Bits) -> None:
    head = bits.take(9)
    if head & 0x80:
        # From the year to the offset from UTC.
        bits.skip_present(bits.take(7), 12, 4, 5, 5, 6, 16, 11)
    bits.take(32 + 31)
    # Elevation, heading, speed, accuracy and three confidences.
    bits.skip_present(head, 16, 15, 16, 32, 6, 8, 8)
    bits.skip_extensions(head >> 8)
