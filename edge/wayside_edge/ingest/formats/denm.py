"""DENMs that vehicles and roadworks trailers send, as notices: reports of an event, and not of traffic."""

from collections.abc import Iterable
from contextlib import suppress
from math import atan2, cos, degrees, hypot, isnan, nan, radians
from typing import NamedTuple

from wayside_edge.ingest.formats import cam, etsi
from wayside_edge.ingest.formats.refusals import UNKNOWN_FORMAT, Malformed, NotForUs
from wayside_edge.ingest.formats.uper import Bits
from wayside_edge.ingest.reports import Flag, Report

MESSAGE_ID = 1
# By cause and sub-cause. A sub-cause that is not listed counts as 0, which is "unspecified".
CAUSES = {
    (94, 3): Flag.STATIONARY | Flag.CRASH,
    (94, 2): Flag.STATIONARY | Flag.DISABLED,
    (94, 0): Flag.STATIONARY,
    (2, 0): Flag.CRASH,
    (91, 0): Flag.STATIONARY | Flag.DISABLED,
    (92, 0): Flag.STATIONARY | Flag.CRASH,
    (14, 0): Flag.WRONG_WAY,
    # Of the dangerous situations: the emergency brake light, and automatic emergency braking.
    (99, 1): Flag.HARD_BRAKE,
    (99, 5): Flag.HARD_BRAKE,
    (1, 0): Flag.QUEUE,
    (27, 0): Flag.QUEUE,
    (3, 0): Flag.ROADWORKS,
    (26, 1): Flag.ROADWORKS,
    (15, 0): Flag.EMERGENCY,
    (95, 0): Flag.EMERGENCY,
}

# About 10 m, in 1e-7 degrees. A shorter stretch of a trace may be only the drift of a standing receiver.
_MIN_TRACE = 900
# An offset beyond this marks a point as unavailable.
_MAX_OFFSET = 131_071


class Event(NamedTuple):
    """What a DENM says, in any encoding. NaN where it does not say."""

    station_id: int
    station_type: int
    lat: float
    lon: float
    # With its sub-cause. None if the DENM ends its event.
    cause: tuple[int, int] | None
    speed_mps: float = nan
    heading_deg: float = nan

    def notice(self, time_s: float | None = None) -> Report:
        """A DENM is repeated unchanged while it holds, so without a stack's stamp it is dated when heard."""
        flags = Flag.CANCELLED
        if self.cause is not None:
            flags = CAUSES.get(self.cause) or CAUSES.get((self.cause[0], 0), Flag(0))
        # Trailers send as roadside units. So do Wayside's nodes, which never warn of roadworks.
        if self.station_type == etsi.ROADSIDE_UNIT and flags != Flag.ROADWORKS:
            raise NotForUs("DENM from a roadside unit, which is no evidence")
        if self.station_type in etsi.NOT_ROAD_TRAFFIC and self.station_type != etsi.ROADSIDE_UNIT:
            raise etsi.not_road_traffic("DENM", self.station_type)
        if self.cause is not None and not flags:
            raise NotForUs(f"DENM of cause {self.cause[0]}/{self.cause[1]}, which is not about an incident")
        motion = 0.0 if isnan(self.speed_mps) else self.speed_mps, self.heading_deg, nan
        time_s, wrap_s = (nan, cam.WRAP_S) if time_s is None else (time_s, 0.0)
        return Report(
            self.station_id, time_s, self.lat, self.lon, *motion, wrap_s, False, (flags | Flag.NOTICE).value
        )


def decode(message: bytes) -> list[Report]:
    """Decode a bare message whose header is a DENM's."""
    event = _read(message)
    # Without a cause, little else tells a DENM from other bytes.
    if event.cause is None and not _times_agree(message):
        raise Malformed(UNKNOWN_FORMAT)
    return [event.notice()]


def is_sound(message: bytes) -> bool:
    """Whether it has all that a DENM must, in range."""
    try:
        _read(message)
    except Malformed:
        return False
    return _times_agree(message)


def _times_agree(message: bytes) -> bool:
    """A DENM is valid for at most a day from its detection."""
    times = Bits(message, "DENM", 105)
    detection_ms, reference_ms = times.take(42), times.take(42)
    return abs(reference_ms - detection_ms) <= 86_400_000


def heading_along(trace: Iterable[tuple[float, float]], lat: float) -> float:
    """The heading of traffic on a trace, which leads back from the event. NaN if it is too short."""
    north = east = 0.0
    for step_north, step_east in trace:
        if not max(abs(step_north), abs(step_east)) <= _MAX_OFFSET:
            break
        north, east = north + step_north, east + step_east * cos(radians(lat))
        if hypot(north, east) >= _MIN_TRACE:
            return round(degrees(atan2(-east, -north)), 1) % 360
    return nan


def _read(message: bytes) -> Event:
    bits, can_grow = Bits(message, "DENM", 48), message[0] != 1
    has_situation, has_location, _, extended = (bits.take(1) for _ in range(4))
    ends, present, station_id = bits.take(1), bits.take(4), bits.take(32)
    # The sequence number, two times, and how it ends.
    bits.take(16 + 42 + 42 + ends)
    lat, lon, is_possible = bits.take(31), bits.take(32), bits.are_within(*etsi.POSITION_DETAILS)
    # The distance, direction, validity and interval.
    bits.skip_present(present, 3, 2, 17, 14)
    station_type = bits.take(8)
    if not is_possible or lat > 1_800_000_001 or lon > 3_600_000_001 or station_type > etsi.ROADSIDE_UNIT:
        raise Malformed("starts like a DENM, but has a field out of range")
    event = Event(
        station_id,
        station_type,
        (lat - 900_000_000) / 1e7 if lat < 1_800_000_001 else nan,
        (lon - 1_800_000_000) / 1e7 if lon < 3_600_000_001 else nan,
        cause=None,
    )
    if ends:
        return event
    if not has_situation:
        raise Malformed("starts like a DENM, but names no cause")
    bits.skip_extensions(extended)
    situation_head, _quality = bits.take(3), bits.take(3)
    event = event._replace(cause=_read_cause(bits, can_grow))
    # A location that cannot be read loses only the speed and the heading.
    with suppress(Malformed):
        _skip_rest_of_situation(bits, situation_head, can_grow)
        if has_location:
            event = _locate(event, bits)
    return event


def _read_cause(bits: Bits, can_grow: bool) -> tuple[int, int]:
    extended, cause = can_grow and bits.take(1), (bits.take(8), bits.take(8))
    bits.skip_extensions(extended)
    return cause


def _skip_rest_of_situation(bits: Bits, head: int, can_grow: bool) -> None:
    if head & 0b10:
        _read_cause(bits, can_grow)
    if head & 0b1:
        # The event's history: points as in a path, each with a quality.
        for _ in etsi.read_path(bits, bits.take(5) + 1):
            bits.take(3)
    bits.skip_extensions(head >> 2)


def _locate(event: Event, bits: Bits) -> Event:
    head = bits.take(4)
    # Each has a confidence of seven bits.
    speed = bits.take(14 + 7) >> 7 if head & 0b100 else 16_383
    heading = bits.take(12 + 7) >> 7 if head & 0b10 else 3601
    # The count of traces, and the first one's points.
    trace = etsi.read_path(bits, bits.take(3 + 6) % 64)
    return event._replace(
        speed_mps=speed / 100 if speed < 16_382 else nan,
        heading_deg=heading / 10 if heading < 3600 else heading_along(trace, event.lat),
    )
