"""A DENM's fields as JSON or XML carries them, whichever stack has named them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from math import isnan, nan
from typing import Any

from wayside_edge.ingest.formats import denm
from wayside_edge.ingest.formats.documents.by_name import Fields, plain_name, walk
from wayside_edge.ingest.formats.documents.cam_fields import HEADING, LAT, LON, SPEED, has_raw_units
from wayside_edge.ingest.formats.json_fields import Quantity, whole_number
from wayside_edge.ingest.formats.refusals import Malformed
from wayside_edge.ingest.reports import Report

# Release 2 names the cause in a key, as in stationaryVehicle94, whose value is the sub-cause.
_CAUSE_KEY = re.compile(r"[a-z]+([0-9]{1,3})")
_MAX_OFFSET = 131_072


def read_denm(message: Fields, time_s: float | None) -> Report:
    management = message.within("management")
    position = management.within("eventposition")
    lat, lon = position.scalar("latitude"), position.scalar("longitude")
    read = Quantity.from_steps if has_raw_units(lat, lon) else Quantity.from_units
    station_type = management.scalar("stationtype")
    # Without its type, a DENM could be a node's own.
    if station_type is None:
        raise Malformed("DENM without a station type")
    event = denm.Event(
        whole_number(management.scalar("originatingstationid"), "station id", 0, 2**32 - 1),
        whole_number(station_type, "station type", 0, 255),
        read(LAT, lat),
        read(LON, lon),
        _cause(message.within("situation")) if management.get("termination") is None else None,
    )
    location = message.within("location")
    # A location that cannot be read loses only the speed and the heading.
    with suppress(Malformed):
        speed_mps = read(SPEED, location.scalar("speedvalue", "eventspeed"))
        heading_deg = read(HEADING, location.scalar("headingvalue"))
        if "headingvalue" not in location:
            # Under this name even Vanetza-NAP keeps the standard's tenths.
            heading_deg = HEADING.from_steps(location.scalar("eventpositionheading"))
        if isnan(heading_deg) or heading_deg == 360:
            heading_deg = denm.heading_along(_first_trace(location), event.lat)
        event = event._replace(speed_mps=speed_mps, heading_deg=heading_deg)
    return event.notice(time_s)


def _cause(situation: Fields) -> tuple[int, int]:
    kind = situation.within("eventtype")
    cause, sub_cause = kind.scalar("causecode", "cause"), kind.scalar("subcausecode", "subcause")
    for name in kind.values if cause is None else ():
        if match := _CAUSE_KEY.fullmatch(name):
            cause, sub_cause = match[1], kind.scalar(name)
            break
    return whole_number(cause, "cause", 0, 255), whole_number(sub_cause or 0, "sub-cause", 0, 255)


def _first_trace(location: Fields) -> Iterator[tuple[float, float]]:
    trace = location.get("traces", "detectionzonestoeventposition")
    for key, value in walk(trace[:1] if type(trace) is list else trace):
        if plain_name(key[-40:]) == "pathposition":
            point = Fields(value)
            yield _offset(point.scalar("deltalatitude")), _offset(point.scalar("deltalongitude"))


def _offset(value: Any) -> float:
    """In 1e-7 degrees. A fraction is in degrees."""
    if type(value) is float and abs(value) < 1:
        return value * LAT.steps_per_unit
    return nan if value is None else whole_number(value, "offset", -_MAX_OFFSET, _MAX_OFFSET)
