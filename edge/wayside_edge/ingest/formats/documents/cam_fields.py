"""A CAM's fields as JSON carries them, whichever stack has named them."""

from math import nan
from typing import Any, NamedTuple

from wayside_edge.ingest.formats import cam, etsi
from wayside_edge.ingest.formats.json_fields import Quantity, has_bit, whole_number
from wayside_edge.ingest.formats.refusals import Malformed
from wayside_edge.ingest.reports import Flag, Report

LAT = Quantity("latitude", 10_000_000, -900_000_000, 900_000_000, 900_000_001)
LON = Quantity("longitude", 10_000_000, -1_800_000_000, 1_800_000_000, 1_800_000_001)
SPEED = Quantity("speed", 100, 0, 16_381, 16_383)
HEADING = Quantity("heading", 10, 0, 3600, 3601)
_ACCEL = Quantity("acceleration", 10, -160, 160, 161)
# No position in degrees is this large, and in 1e-7 degrees only one within 11 m of 0, 0 is smaller.
_RAW_POSITION_FROM = 1000
# As roles and their special containers are named, in lower case and up to where the spellings part.
_ROLE_NAMES = {
    "roadwork": Flag.ROADWORKS.value,
    **dict.fromkeys(("rescue", "emergency", "safetycar"), Flag.EMERGENCY.value),
}
# The standard's names for what is not road traffic.
_OTHER_STATION_TYPES = {
    "pedestrian": 1,
    "cyclist": 2,
    "tram": 11,
    "lightvruvehicle": 12,
    "animal": 13,
    **dict.fromkeys(("roadsideunit", "infrastructure"), etsi.ROADSIDE_UNIT),
}
_BRAKE_NAMES = ("emergencyBrakeEngaged", "emergency_brake_engaged", "emergencyBrake", "emergencybrakeengaged")
_LEFT_NAMES = ("leftTurnSignalOn", "left_turn_signal_on", "leftturnsignalon")
_RIGHT_NAMES = ("rightTurnSignalOn", "right_turn_signal_on", "rightturnsignalon")


class CamFields(NamedTuple):
    """Unchecked values. None where the message has none."""

    station_id: Any
    station_type: Any
    generation_delta_time: Any
    lat: Any
    lon: Any
    speed: Any
    heading: Any
    accel: Any
    flags: int

    def report(self, *, in_si_units: bool, time_s: float | None) -> Report:
        """`time_s` is the stack's own stamp. It has a date, so it goes before the CAM's wrapping time."""
        read = Quantity.from_units if in_si_units else Quantity.from_steps
        report = Report(
            "" if self.station_id is None else whole_number(self.station_id, "station id", 0, 2**32 - 1),
            self._wrapping_time_s() if time_s is None else time_s,
            read(LAT, self.lat),
            read(LON, self.lon),
            read(SPEED, self.speed),
            read(HEADING, self.heading),
            read(_ACCEL, self.accel),
            cam.WRAP_S if time_s is None else 0.0,
            False,
            self.flags,
        )
        if self.station_type is not None:
            station_type = _station_type(self.station_type)
            if station_type in etsi.NOT_ROAD_TRAFFIC:
                raise etsi.not_road_traffic("CAM", station_type, report)
        return report

    def _wrapping_time_s(self) -> float:
        if self.generation_delta_time is None:
            return nan
        delta_ms = whole_number(self.generation_delta_time, "generation delta time", 0, 65_535)
        return (delta_ms + cam.ITS_EPOCH_UNIX_MS) % 65_536 / 1000


def _station_type(value: Any) -> int:
    """From a number, a name, or an object whose key is the name."""
    name = next(iter(value), None) if type(value) is dict else value
    if type(name) is str and name[:1].isalpha():
        return _OTHER_STATION_TYPES.get(name.lower().replace("_", ""), 0)
    return whole_number(value, "station type", 0, 255)


def read_flags(control: Any, low_frequency: Any, special: Any) -> int:
    """From acceleration control and the two optional containers. One of a wrong form gives none."""
    flags = Flag.HARD_BRAKE.value if control and has_bit(control, 7, 2, *_BRAKE_NAMES) else 0
    if type(low_frequency) is dict:
        # Most forms wrap it in a choice of one.
        if len(low_frequency) == 1 and type(inner := next(iter(low_frequency.values()))) is dict:
            low_frequency = inner
        lights = low_frequency.get("exteriorLights") or low_frequency.get("exterior_lights")
        if has_bit(lights, 8, 2, *_LEFT_NAMES) and has_bit(lights, 8, 3, *_RIGHT_NAMES):
            flags |= Flag.HAZARD.value
        if role := low_frequency.get("vehicleRole") or low_frequency.get("vehicle_role"):
            flags |= _role_flag(role)
    return flags | _role_flag(special) if type(special) is dict else flags


def _role_flag(role: Any) -> int:
    """From a number, a name, or an object whose key is the name."""
    role = next(iter(role), None) if type(role) is dict else role
    if type(role) is not str:
        return cam.ROLES.get(role, 0) if type(role) is int else 0
    name = role.lower().replace("_", "")
    for start, flag in _ROLE_NAMES.items():
        if name.startswith(start):
            return flag
    return cam.ROLES.get(int(name), 0) if len(name) == 1 and name.isdecimal() else 0


def has_raw_units(lat: Any, lon: Any) -> bool:
    """Stacks give the standard's integers or SI units under the same keys. Only the position tells."""
    for value, quantity in ((lat, LAT), (lon, LON)):
        if type(value) is str or (
            type(value) in (int, float) and abs(value) >= _RAW_POSITION_FROM and value != quantity.marker
        ):
            return True
    return False


def stamp_s(timestamp: Any, per_second: int) -> float | None:
    """A stack's Unix time. Zero is what a stack writes when it has none."""
    if timestamp is None:
        return None
    if type(timestamp) not in (int, float) or not 0 <= timestamp < 2**63:
        raise Malformed("JSON timestamp is not a Unix time")
    return float(timestamp / per_second) or None
