"""BSMs as JSON from the USDOT Operational Data Environment: schemas 1 to 9, and ProcessedBsm GeoJSON."""

import re
from datetime import datetime
from math import isnan, nan
from typing import Any

from wayside_edge.ingest.formats import bsm
from wayside_edge.ingest.formats.json_fields import Document, Quantity, find, whole_number
from wayside_edge.ingest.formats.refusals import Malformed, NotForUs
from wayside_edge.ingest.receive_clock import CLOCK_TOLERANCE_S
from wayside_edge.ingest.reports import Report

_QUANTITIES = (
    Quantity("latitude", 10_000_000, -900_000_000, 900_000_000, 900_000_001),
    Quantity("longitude", 10_000_000, -1_799_999_999, 1_800_000_000, 1_800_000_001),
    Quantity("speed", 50, 0, 8190, 8191),
    Quantity("heading", 80, 0, 28_799, 28_800),
    Quantity("acceleration", 100, -2000, 2000, 2001),
)
_INTEGER = re.compile(r"-?[0-9]{1,10}")


def decode(document: Document) -> list[Report] | None:
    properties, payload = document.get("properties"), document.get("payload")
    if type(properties) is dict and "messageType" in properties and "geometry" in document:
        return [_read_feature(properties, find(document, "geometry", "coordinates"))]
    if type(payload) is dict and "data" in payload and "metadata" in document:
        return [_read_record(payload["data"], document["metadata"])]
    return None


def _read_feature(properties: Document, coordinates: Any) -> Report:
    if properties["messageType"] != "BSM":
        raise NotForUs("ODE message, not a BSM")
    if coordinates is None:
        coordinates = [None, None]
    if type(coordinates) is not list or len(coordinates) < 2:
        raise Malformed("GeoJSON coordinates are not a point")
    values = _in_si_units(properties, lat=coordinates[1], lon=coordinates[0])
    return _report(properties, values, properties.get("timeStamp"))


def _read_record(data: Any, metadata: Any) -> Report:
    core = find(data, "coreData") or find(data, "value", "BasicSafetyMessage", "coreData")
    if not core:
        raise NotForUs("ODE message, not a BSM")
    if find(core, "lat") is None:
        values = _in_si_units(core, find(core, "position", "latitude"), find(core, "position", "longitude"))
    else:
        sent = (*map(core.get, ("lat", "long", "speed", "heading")), find(core, "accelSet", "long"))
        values = [one.from_steps(_unquoted(value)) for one, value in zip(_QUANTITIES, sent, strict=True)]
    # An uploaded log is ingested long after the event, and says when that was. A live feed may not.
    return _report(core, values, find(metadata, "recordGeneratedAt") or find(metadata, "odeReceivedAt"))


def _in_si_units(core: Document, lat: Any, lon: Any) -> list[float]:
    sent = (lat, lon, core.get("speed"), core.get("heading"), find(core, "accelSet", "accelLong"))
    return [quantity.from_units(value) for quantity, value in zip(_QUANTITIES, sent, strict=True)]


def _unquoted(value: Any) -> Any:
    """Schema 1 writes its integers as strings."""
    return int(value) if type(value) is str and _INTEGER.fullmatch(value) else value


def _report(core: Document, values: list[float], stamp: Any) -> Report:
    vehicle_id = core.get("id")
    if type(vehicle_id) is not str or not vehicle_id:
        raise Malformed("JSON BSM without an id")
    time_s, wrap_s = _time(_unquoted(core.get("secMark")), _unix_s(stamp))
    lat, lon, speed_mps, heading_deg, accel_mps2 = values
    return Report(vehicle_id.upper(), time_s, lat, lon, speed_mps, heading_deg, accel_mps2, wrap_s)


def _time(sec_mark: Any, stamp_s: float) -> tuple[float, float]:
    """The time and its period. secMark is the vehicle's own, and a stamp that agrees gives it a date."""
    mark_ms = 65_535 if sec_mark is None else whole_number(sec_mark, "secMark", 0, 65_535)
    # 60,000 to 60,999 is a leap second; the rest is reserved or unavailable.
    if mark_ms >= 61_000:
        return (nan, bsm.WRAP_S) if isnan(stamp_s) else (stamp_s, 0.0)
    mark_s = mark_ms % 60_000 / 1000
    ahead_s = (mark_s - stamp_s + bsm.WRAP_S / 2) % bsm.WRAP_S - bsm.WRAP_S / 2
    return (round(stamp_s + ahead_s, 3), 0.0) if abs(ahead_s) <= CLOCK_TOLERANCE_S else (mark_s, bsm.WRAP_S)


def _unix_s(stamp: Any) -> float:
    """NaN unless the stamp has an offset. Schema 1's local times are ambiguous when the clocks change."""
    try:
        moment = datetime.fromisoformat(stamp.removesuffix("[UTC]") if type(stamp) is str else "")
    except ValueError:
        return nan
    return nan if moment.tzinfo is None else moment.timestamp()
