"""The event flags and lights in a BSM's part II."""

from collections.abc import Iterator
from itertools import product

from wayside_edge.ingest.formats.refusals import Malformed
from wayside_edge.ingest.formats.uper import Bits, from_bytes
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


def _usual_layouts() -> Iterator[tuple[tuple[bytes, int], tuple[int, int]]]:
    """Safety extensions of a path of plain points, perhaps a prediction, and lights: by how they start."""
    for points, predicts in product(range(1, _MAX_POINTS + 1), (0, 1)):
        lights_at = 5 + 8 + points * (_POINT_HEAD_BITS + _POINT_BITS) + predicts * (1 + _PREDICTION_BITS)
        length = (lights_at + 1 + LIGHT_BITS + 7) // 8
        # The length's last six bits share a byte with the start of the content.
        start = length << 10 | 0b10100000 | predicts << 6 | (points - 1) >> 3
        byte, bit = divmod(6 + lights_at, 8)
        # The lights' extension bit, the right indicator and the hazard signal.
        yield (start.to_bytes(3), (points - 1) & 7), (byte, 0b100011 << 10 - bit)


_LIGHTS_PLACES = dict(_usual_layouts())


def may_show_hazard(frame: bytes, at: int) -> bool:
    """A quick look at the lights of safety extensions that start in byte `at`. Most vehicles have some on."""
    if (place := _LIGHTS_PLACES.get((frame[at - 1 : at + 2], frame[at + 2] >> 5))) is None:
        return True
    at += place[0]
    return from_bytes(frame[at : at + 2]) & place[1] != 0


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
