"""Fleet trackers' JSON, read by a table of where each value lies. A site file may add its own."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from math import isnan, nan
from typing import Any

from wayside_edge.ingest.formats import cam, native
from wayside_edge.ingest.formats.json_fields import Document
from wayside_edge.ingest.formats.refusals import Malformed, NotForUs
from wayside_edge.ingest.receive_clock import MAX_UNIX_TIME_S
from wayside_edge.ingest.reports import Report
from wayside_edge.site import HEADING_UNITS, SPEED_UNITS, Fleet
from wayside_edge.site.stacks import topic_matches

# The names of the trajectories' columns.
_PLAIN = Fleet(
    "lat",
    "lon",
    "speed_mps",
    "mps",
    ("vehicle_id",),
    time="time",
    heading="heading_deg",
    accel="accel_mps2",
    flags="flags",
)
# Their other spellings.
_PLAIN_NAMES = {
    **dict.fromkeys(("time_s", "timestamp"), "time"),
    "latitude": "lat",
    **dict.fromkeys(("longitude", "lng"), "lon"),
    **dict.fromkeys(("heading", "bearing", "course"), "heading_deg"),
}
_PLAIN_BY_SPEED = {
    f"speed_{unit}": replace(_PLAIN, speed=f"speed_{unit}", speed_unit=unit) for unit in SPEED_UNITS
}
_OWNTRACKS = Fleet("lat", "lon", "vel", "kmh", ("tid",), time="tst", heading="cog")
_OTHER_OWNTRACKS_TYPES = (
    "card",
    "cmd",
    "encrypted",
    "lwt",
    "status",
    "steps",
    "transition",
    "waypoint",
    "waypoints",
)
# Digitransit's high-frequency positioning. Each operator numbers its own vehicles.
_HFP = Fleet(
    "VP.lat",
    "VP.long",
    "VP.spd",
    "mps",
    ("VP.oper", "VP.veh"),
    time="VP.tsi",
    heading="VP.hdg",
    accel="VP.acc",
)
_ABSENT = object()
# As a count of milliseconds, 20260302080000 would be six centuries ahead.
_COMPACT_TIME = re.compile(r"(20\d{6})(\d{6})")


def decode(document: Any, topic: str | None, fleets: Sequence[Fleet]) -> list[Report] | None:
    """By the first fleet that fits: by its topic and position, or else by its position and speed."""
    for fleet in fleets:
        records = _records(_at(document, fleet.records), fleet)
        if topic is None or fleet.topic is None:
            fits = any(_has(record, fleet.lat) and _has(record, fleet.speed) for record in records)
        else:
            fits = topic_matches(fleet.topic, topic) and any(_has(record, fleet.lat) for record in records)
        if fits:
            return _read_all(records, topic, fleet, document)
    return None


def owner(topic: str | None, fleets: Sequence[Fleet]) -> Fleet | None:
    return next((one for one in fleets if topic and one.topic and topic_matches(one.topic, topic)), None)


def _records(value: Any, fleet: Fleet) -> list[Any]:
    """One report, a list of them, or an object that has one under each key."""
    if type(value) is list and any(type(one) in (dict, list) for one in value):
        return value
    return (
        list(value.values())
        if fleet.records and type(value) is dict and not _has(value, fleet.lat)
        else [value]
    )


def decode_known(document: Document, topic: str | None) -> list[Report] | None:
    """The forms that need no line in the site file."""
    if "vehicle_id" in document and ("lat" in document or "latitude" in document):
        record = {_PLAIN_NAMES[key]: document[key] for key in _PLAIN_NAMES if key in document} | document
        fleet = next((one for key, one in _PLAIN_BY_SPEED.items() if key in record), _PLAIN)
        return _read_all([record], None, fleet, None)
    if document.get("_type") in _OTHER_OWNTRACKS_TYPES:
        raise NotForUs("OwnTracks message, not a location")
    if document.get("_type") == "location":
        # Two letters, which is all that `tid` has, soon recur in a fleet.
        sender = topic or document.get("topic") or document.get("tid")
        return _read_all([document | {"tid": sender}], None, _OWNTRACKS, None)
    return _read_all([document], None, _HFP, None) if _has(document, _HFP.lat) else None


def _read_all(records: list[Any], topic: str | None, fleet: Fleet, document: Any) -> list[Report]:
    """A bad record is counted, and the others are kept."""
    if len(records) > native.MAX_BATCH_REPORTS:
        raise Malformed(f"batch of more than {native.MAX_BATCH_REPORTS} records")
    reports, faults = [], []
    for record in records:
        try:
            reports.append(_read(record, _sender(fleet, topic, record, document), fleet, document))
        except Malformed as fault:
            reports.append(native.UNREADABLE)
            faults.append(fault)
    if len(faults) == len(records):
        raise faults[0]
    return reports


def _sender(fleet: Fleet, topic: str | None, record: Any, document: Any) -> int | str:
    if fleet.id_topic_level is not None:
        parts: list[Any] = (topic or "").split("/")[fleet.id_topic_level - 1 : fleet.id_topic_level]
    else:
        # One tracker's batch often names it only once, outside the records.
        parts = [_at(record, path, _at(document, path)) for path in fleet.vehicle_id]
    # A dataframe makes floats of the ids in a row of numbers.
    parts = [
        int(one) if type(one) is float and one.is_integer() else one for one in parts if one not in (None, "")
    ]
    if not parts or not all(type(part) in (int, str) for part in parts):
        raise Malformed(f"JSON report without {', '.join(fleet.vehicle_id) or 'the topic that gives its id'}")
    is_number = len(parts) == 1 and type(parts[0]) is int and -(2**63) <= parts[0] < 2**64
    return int(parts[0]) if is_number else "/".join(map(str, parts))


def _read(record: Any, sender: int | str, fleet: Fleet, document: Any) -> Report:
    # A whole fleet's batch often gives the time only once.
    time_s = _unix_s(record if fleet.time is None or _has(record, fleet.time) else document, fleet.time)
    heading = _number(record, fleet.heading)
    return Report(
        sender,
        time_s,
        _number(record, fleet.lat) / fleet.units_per_degree,
        _number(record, fleet.lon) / fleet.units_per_degree,
        _number(record, fleet.speed) / SPEED_UNITS[fleet.speed_unit],
        # Phones give -1 for a course that they do not know.
        nan if heading == -1 else heading * HEADING_UNITS[fleet.heading_unit],
        _number(record, fleet.accel),
        # A report without a time is dated when it is heard, as is any whose wrapping time is unavailable.
        cam.WRAP_S if isnan(time_s) else 0.0,
        flags=_flags(record, fleet),
    )


def _flags(record: Any, fleet: Fleet) -> int:
    if fleet.flags is None:
        return 0
    value = _at(record, fleet.flags)
    # A tracker's status bits are its own, and must not read as an airbag.
    return 0 if type(value) is int and fleet not in _PLAIN_BY_SPEED.values() else native.read_flags(value)


def _at(value: Any, path: str, absent: Any = None) -> Any:
    """The value at a path of keys and list indices, with dots between. A key may have dots of its own."""
    while path:
        if type(value) is dict and path in value:
            return value[path]
        step, _, path = path.partition(".")
        if type(value) is str and "," in value:
            # As in "52.1,0.9".
            value = value.split(",")
        if type(value) is dict and step in value:
            value = value[step]
        elif type(value) is list and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return absent
    return value


def _has(record: Any, path: str) -> bool:
    return _at(record, path, _ABSENT) is not _ABSENT


def _number(record: Any, path: str | None) -> float:
    value = None if path is None else _at(record, path)
    if value is None or value == "":
        return nan
    with suppress(ValueError, OverflowError):
        if type(value) in (int, float, str):
            return float(value)
    raise Malformed(f"JSON {path} is not a number")


def _unix_s(record: Any, path: str | None) -> float:
    """From ISO 8601, which is UTC unless it says otherwise, or from seconds or any thousandth of them."""
    text = "" if path is None else str(_at(record, path))
    if compact := _COMPACT_TIME.fullmatch(text):
        text = "T".join(compact.groups())
    else:
        with suppress(Malformed):
            time_s = _number(record, path)
            for _ in range(3):
                time_s /= 1000 if time_s >= MAX_UNIX_TIME_S else 1
            return time_s
    try:
        moment = datetime.fromisoformat(text.removesuffix(" UTC"))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        raise Malformed(f"JSON {path} is neither a Unix time nor ISO 8601") from None
