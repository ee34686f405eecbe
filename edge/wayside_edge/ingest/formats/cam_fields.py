"""A CAM's fields as JSON carries them, whichever stack has named them."""

from math import nan
from typing import Any, NamedTuple

from wayside_edge.ingest.formats import cam
from wayside_edge.ingest.formats.json_fields import Quantity, whole_number
from wayside_edge.ingest.formats.refusals import Malformed, NotForUs
from wayside_edge.ingest.reports import Report

LAT = Quantity("latitude", 10_000_000, -900_000_000, 900_000_000, 900_000_001)
LON = Quantity("longitude", 10_000_000, -1_800_000_000, 1_800_000_000, 1_800_000_001)
_SPEED = Quantity("speed", 100, 0, 16_381, 16_383)
_HEADING = Quantity("heading", 10, 0, 3600, 3601)
_ACCEL = Quantity("acceleration", 10, -160, 160, 161)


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

    def report(self, *, in_si_units: bool, time_s: float | None) -> Report:
        """`time_s` is the stack's own stamp. It has a date, so it goes before the CAM's wrapping time."""
        read = Quantity.from_units if in_si_units else Quantity.from_steps
        report = Report(
            "" if self.station_id is None else whole_number(self.station_id, "station id", 0, 2**32 - 1),
            self._wrapping_time_s() if time_s is None else time_s,
            read(LAT, self.lat),
            read(LON, self.lon),
            read(_SPEED, self.speed),
            read(_HEADING, self.heading),
            read(_ACCEL, self.accel),
            cam.WRAP_S if time_s is None else 0.0,
        )
        if self.station_type is not None:
            kind = cam.NOT_MOTOR_VEHICLES.get(whole_number(self.station_type, "station type", 0, 255))
            if kind:
                raise NotForUs(f"CAM sender is not a motor vehicle: {kind}", report)
        return report

    def _wrapping_time_s(self) -> float:
        if self.generation_delta_time is None:
            return nan
        delta_ms = whole_number(self.generation_delta_time, "generation delta time", 0, 65_535)
        return (delta_ms + cam.ITS_EPOCH_UNIX_MS) % 65_536 / 1000


def stamp_s(timestamp: Any, per_second: int) -> float | None:
    """A stack's Unix time. Zero is what a stack writes when it has none."""
    if timestamp is None:
        return None
    if type(timestamp) not in (int, float) or not 0 <= timestamp < 2**63:
        raise Malformed("JSON timestamp is not a Unix time")
    return float(timestamp / per_second) or None
