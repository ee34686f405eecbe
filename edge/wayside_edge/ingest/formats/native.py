"""Wayside's own MessagePack messages: one record, a batch of records, and a cluster head's aggregate."""

import re
from collections.abc import Mapping, Sequence
from math import isfinite, nan
from typing import Any, TypeAlias

import msgpack

from wayside_edge.ingest.formats.refusals import UNKNOWN_FORMAT, Malformed, NotForUs
from wayside_edge.ingest.reports import ALL_FLAGS, Report, flags_named, new_tuple

# Member ids, time_s, lat, lon, speed_mps, heading_deg, flags.
Group: TypeAlias = tuple[Sequence[int | str], float, float, float, float, float, int]

# Twice the vehicles of a full site, and still only milliseconds of work.
MAX_BATCH_REPORTS = 2000
AGGREGATE_VERSION = 1
# The first byte of a record or a batch.
ARRAY_MARKERS = frozenset((*range(0x90, 0xA0), 0xDC, 0xDD))
# Stands in for a batch's record of the wrong shape, so that the others are kept and this one counted.
UNREADABLE = Report("", nan, nan, nan, nan, nan, nan)

# The unpacker allocates the length that an array claims before it reads the items. In a payload up to
# this size, false claims cannot add up to much; a longer one is first walked without allocating.
_SMALL_PAYLOAD_BYTES = 128
_FLAGS_FIELD = Report._fields.index("flags")
_NUMBERS, _ID_TYPES = (float, int), (int, str, bytes)
# An aggregate's integers count milliseconds, 1e-7 degrees, centimetres a second and 0.01 degrees.
_MS, _E7, _CENTI = 1000, 10_000_000, 100


def encode(report: Report) -> bytes:
    return bytes(msgpack.packb(_record(report)))


def encode_batch(reports: Sequence[Report]) -> bytes:
    if not 0 < len(reports) <= MAX_BATCH_REPORTS:
        raise ValueError(f"a batch holds 1 to {MAX_BATCH_REPORTS} reports, not {len(reports)}")
    return bytes(msgpack.packb([_record(report) for report in reports]))


def _record(report: Report) -> tuple[object, ...]:
    flags = report[_FLAGS_FIELD:]
    return report[:6] + flags if any(flags) else report[:6]


def encode_aggregate(groups: Sequence[Group]) -> bytes:
    """One record a group, relative to the first, which is the head's. Only speed and heading may be NaN."""
    sizes = [len(group[0]) for group in groups]
    if not sizes or min(sizes) == 0 or sum(sizes) > MAX_BATCH_REPORTS:
        raise ValueError(f"an aggregate holds 1 to {MAX_BATCH_REPORTS} members, and no empty group")
    places = [(round(time_s * _MS), round(lat * _E7), round(lon * _E7)) for _, time_s, lat, lon, *_ in groups]
    records = [
        [
            *(value - origin for value, origin in zip(place, places[0], strict=True)),
            round(speed_mps * _CENTI) if isfinite(speed_mps) else None,
            round(heading_deg % 360 * _CENTI) if isfinite(heading_deg) else None,
            list(members),
            *([flags] if flags else []),
        ]
        for place, (members, *_, speed_mps, heading_deg, flags) in zip(places, groups, strict=True)
    ]
    return bytes(msgpack.packb({"agg": AGGREGATE_VERSION, "at": places[0], "rec": records}))


def decode(payload: bytes) -> list[Report]:
    """Decode a MessagePack array: one record, or a batch."""
    items = _unpack(payload)
    if (report := _read_record(items)) is not UNREADABLE:
        return [report]
    return _unless_all_unreadable([_read_record(item) for item in items])


def decode_wanted(payload: bytes, wanted: Mapping[int | str, bool]) -> tuple[list[Report], int]:
    """As `decode`, but only the reports of wanted ids, and a count of the others."""
    items = _unpack(payload)
    if 6 <= len(items) <= 7 and type(items[0]) in _ID_TYPES:
        if not wanted[items[0] if type(items[0]) is not bytes else items[0].hex().upper()]:
            return [], 1
        if (report := _read_record(items)) is not UNREADABLE:
            return [report], 0
    reports = [
        _read_record(item)
        for item in items
        if type(item) is not list
        or not item
        or type(sender := item[0]) not in _ID_TYPES
        or wanted[sender if type(sender) is not bytes else sender.hex().upper()]
    ]
    unwanted = len(items) - len(reports)
    return reports if unwanted else _unless_all_unreadable(reports), unwanted


def decode_aggregate(payload: bytes) -> list[Report]:
    """Decode a MessagePack map into one report for each member of each group."""
    message = _unpack(payload)
    version, origin, records = message.get("agg"), message.get("at"), message.get("rec")
    if type(version) is not int:
        raise Malformed("MessagePack map is not an aggregate")
    if version != AGGREGATE_VERSION:
        raise NotForUs(f"aggregate version {version}")
    if type(records) is not list or type(origin) is not list or list(map(type, origin)) != [int] * 3:
        raise Malformed("aggregate without origin or records")
    reports: list[Report] = []
    for record in records:
        reports += _read_group(record, origin)
        if len(reports) > MAX_BATCH_REPORTS:
            raise Malformed(f"aggregate of more than {MAX_BATCH_REPORTS} members")
    return _unless_all_unreadable(reports)


def read_flags(value: Any) -> int:
    """The bits as a number, or their words as a list or as text. Anything else is no flags."""
    if type(value) is int:
        return value if 0 <= value <= ALL_FLAGS else 0
    if type(value) is str:
        return flags_named(re.findall(r"\w+", value))
    return flags_named(value) if type(value) is list else 0


def _unpack(payload: bytes) -> Any:
    try:
        if len(payload) <= _SMALL_PAYLOAD_BYTES:
            return msgpack.unpackb(payload)
        walker = msgpack.Unpacker(max_buffer_size=len(payload))
        walker.feed(payload)
        walker.skip()
        return msgpack.unpackb(payload, max_array_len=MAX_BATCH_REPORTS)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        if "max_array_len" in str(error) and len(payload) > _SMALL_PAYLOAD_BYTES:
            raise Malformed(f"batch of more than {MAX_BATCH_REPORTS} records") from None
        raise Malformed(f"{UNKNOWN_FORMAT}, or damaged MessagePack") from None


def _read_record(record: Any, pooled: bool = False) -> Report:
    if type(record) is not list:
        return UNREADABLE
    if len(record) != 6:
        if len(record) != 7 or (report := _read_record(record[:6], pooled)) is UNREADABLE:
            return UNREADABLE
        return report._replace(flags=read_flags(record[6]))
    vehicle_id, time_s, lat, lon, speed, heading = record
    if type(vehicle_id) is not int and type(vehicle_id) is not str:
        if type(vehicle_id) is not bytes:
            return UNREADABLE
        vehicle_id = vehicle_id.hex().upper()
    if not (type(time_s) is type(lat) is type(lon) is type(speed) is type(heading) is float):
        numbers = [nan if value is None else value for value in record[1:]]
        if not all(type(value) in _NUMBERS for value in numbers):
            return UNREADABLE
        time_s, lat, lon, speed, heading = map(float, numbers)
    return new_tuple(Report, (vehicle_id, time_s, lat, lon, speed, heading, nan, 0.0, pooled, 0))


def _read_group(record: Any, origin: list[int]) -> list[Report]:
    match record:
        case [
            int(ms),
            int(north),
            int(east),
            int() | None as speed,
            int() | None as heading,
            [*members],
            *flags,
        ]:
            values = (
                (origin[0] + ms) / _MS,
                (origin[1] + north) / _E7,
                (origin[2] + east) / _E7,
                nan if speed is None else speed / _CENTI,
                nan if heading is None else heading / _CENTI,
            )
            return [_read_record([member, *values, *flags], len(members) > 1) for member in members]
    return [UNREADABLE]


def _unless_all_unreadable(reports: list[Report]) -> list[Report]:
    if all(report is UNREADABLE for report in reports):
        raise Malformed("no record of the form [id, time, lat, lon, speed, heading]")
    return reports
