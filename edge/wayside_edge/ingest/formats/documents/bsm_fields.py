"""A BSM's fields as JSON or XML carries them."""

from datetime import datetime
from math import isnan, nan
from typing import Any

from wayside_edge.ingest.formats import bsm, bsm_flags
from wayside_edge.ingest.formats.json_fields import Document, Quantity, find, has_bit, whole_number
from wayside_edge.ingest.formats.refusals import Malformed
from wayside_edge.ingest.receive_clock import CLOCK_TOLERANCE_S
from wayside_edge.ingest.reports import Flag, Report

_LAT, _LON, _SPEED, _HEADING, _ACCEL = (
    Quantity("latitude", 10_000_000, -900_000_000, 900_000_000, 900_000_001),
    Quantity("longitude", 10_000_000, -1_799_999_999, 1_800_000_000, 1_800_000_001),
    Quantity("speed", 50, 0, 8190, 8191),
    Quantity("heading", 80, 0, 28_799, 28_800),
    Quantity("acceleration", 100, -2000, 2000, 2001),
)
# The keys under which tools put the content of an item of part II, outermost first.
_ITEM_WRAPPERS = ("partII-Value", "value", "VehicleSafetyExtensions")


def read_bsm(message: Document, stamp: Any = None) -> Report:
    """From the object that holds `coreData`."""
    core = message["coreData"]
    if find(core, "lat") is None:
        values = in_si_units(core, find(core, "position", "latitude"), find(core, "position", "longitude"))
    else:
        values = [
            _LAT.from_steps(core["lat"]),
            _LON.from_steps(core.get("long")),
            _SPEED.from_steps(core.get("speed")),
            _HEADING.from_steps(core.get("heading")),
            _ACCEL.from_steps(find(core, "accelSet", "long")),
        ]
    return report(core, values, stamp, message.get("partII"))


def in_si_units(core: Document, lat: Any, lon: Any) -> list[float]:
    return [
        _LAT.from_units(lat),
        _LON.from_units(lon),
        _SPEED.from_units(core.get("speed")),
        _HEADING.from_units(core.get("heading")),
        _ACCEL.from_units(find(core, "accelSet", "accelLong")),
    ]


def report(core: Document, values: list[float], stamp: Any, part_2: Any = None) -> Report:
    vehicle_id = core.get("id")
    if type(vehicle_id) is not str or not vehicle_id:
        raise Malformed("BSM without an id")
    # XER writes a space between bytes.
    vehicle_id, flags = vehicle_id.upper().replace(" ", ""), _read_flags(part_2) if part_2 else 0
    time_s, wrap_s = _time(core.get("secMark"), _unix_s(stamp))
    lat, lon, speed_mps, heading_deg, accel_mps2 = values
    return Report(vehicle_id, time_s, lat, lon, speed_mps, heading_deg, accel_mps2, wrap_s, False, flags)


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


def _read_flags(items: Any) -> int:
    """A part II of a wrong form gives none."""
    if type(items) is dict:
        # XML names the list's items, and does not show that one alone is a list.
        items = next(iter(items.values())) if len(items) == 1 else items
    flags = 0
    for item in items if type(items) is list else [items]:
        for key in _ITEM_WRAPPERS:
            if type(item) is dict and key in item:
                item = item[key]
        if type(item) is not dict:
            continue
        if events := item.get("events"):
            for flag, (place, name) in bsm_flags.EVENTS.items():
                flags |= flag * has_bit(events, bsm_flags.EVENT_BITS, place, name)
        if (lights := item.get("lights")) and _shows_hazard(lights):
            flags |= Flag.HAZARD.value
    return flags


def _shows_hazard(lights: Any) -> bool:
    def is_on(place: int, name: str) -> bool:
        return has_bit(lights, bsm_flags.LIGHT_BITS, place, name)

    return is_on(4, "hazardSignalOn") or (is_on(2, "leftTurnSignalOn") and is_on(3, "rightTurnSignalOn"))
