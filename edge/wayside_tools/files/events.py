"""Logged incidents, which training learns from and evaluation scores against."""

import logging
import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

from wayside_edge.alerts.alert import KINDS
from wayside_edge.errors import InputError
from wayside_edge.site import Site
from wayside_edge.site.centerline import Centerline
from wayside_edge.traffic.placing import OVERHANG_M
from wayside_tools.files.tables import Chunk, Column, Kind, read_table, write_csv
from wayside_tools.files.trajectories.road_names import explain_unknown_road, find_road

log = logging.getLogger(__name__)


# In the order of Event's fields.
_COLUMNS = (
    Column("start", Kind.TIME),
    Column("end", Kind.TIME),
    Column("kind", Kind.TEXT),
    Column("road", Kind.TEXT),
    Column("position_m", Kind.NUMBER, suffix="m"),
    Column("cause", Kind.TEXT, required=False),
    Column("disruption_start", Kind.TIME, required=False),
    Column("start_position_m", Kind.NUMBER, required=False, suffix="m"),
    Column("lane", Kind.TEXT, required=False),
)


@dataclass(frozen=True)
class Event:
    start_s: float
    end_s: float
    kind: str
    road: str
    position_m: float
    cause: str | None = None
    disruption_start_s: float | None = None
    # Where a moving cause, a slow vehicle, was at the start. It reaches position_m at the end.
    start_position_m: float | None = None
    # The one that is blocked, counted from 0 on the right.
    lane: int | None = None


def read_events(path: Path, site: Site) -> list[Event]:
    """The events in the file's order. A wrong row is an InputError: skipping it would bend every score."""
    return [
        _to_event(chunk, index, site, f"{path}, {chunk.place(index)}")
        for chunk in read_table(path, _COLUMNS)
        for index in range(len(chunk))
    ]


def write_events(path: Path, events: Sequence[Event]) -> None:
    write_csv(path, [column.name for column in _COLUMNS], map(astuple, events))


def _to_event(chunk: Chunk, index: int, site: Site, place: str) -> Event:
    texts = {name: cells[index] for name, cells in chunk.texts.items() if cells[index]}
    numbers = {
        name: float(cells[index]) for name, cells in chunk.numbers.items() if not math.isnan(cells[index])
    }
    for column in _COLUMNS:
        if column.required and column.name not in texts | numbers:
            raise InputError(f"{place}: {column.name} has no value")
    if numbers["end"] < numbers["start"]:
        raise InputError(f"{place}: end is {numbers['start'] - numbers['end']:g} s before start")
    kind = texts["kind"].lower()
    if kind not in KINDS:
        raise InputError(f"{place}: kind {texts['kind']!r} must be {' or '.join(KINDS)}")
    if (road := find_road(site, texts["road"])) is None:
        raise InputError(f"{place}: {explain_unknown_road(site, texts['road'])}")
    position_m, length_m = numbers["position_m"], Centerline(site.roads[road]).length_m
    if not -OVERHANG_M <= position_m <= length_m + OVERHANG_M:
        log.warning("%s: position_m %g is not on its road, which is %.0f m long", place, position_m, length_m)
    return Event(
        start_s=numbers["start"],
        end_s=numbers["end"],
        kind=kind,
        road=site.roads[road].id,
        position_m=position_m,
        cause=texts.get("cause"),
        disruption_start_s=numbers.get("disruption_start"),
        start_position_m=numbers.get("start_position_m"),
        # Logs name lanes in many ways, and only a number is any use.
        lane=int(lane) if (lane := texts.get("lane", "")).isdecimal() and len(lane) < 3 else None,
    )
