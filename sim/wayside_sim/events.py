"""Logged incidents, which training learns from and evaluation scores against."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_edge.site import Site
from wayside_edge.tables import Chunk, Column, Kind, read_table, write_csv

KINDS = ("transient", "precursor")

# In the order of Event's fields.
_COLUMNS = (
    Column("start", Kind.TIME),
    Column("end", Kind.TIME),
    Column("kind", Kind.TEXT),
    Column("road", Kind.TEXT),
    Column("position_m", Kind.NUMBER),
    Column("cause", Kind.TEXT, required=False),
    Column("disruption_start", Kind.TIME, required=False),
    Column("start_position_m", Kind.NUMBER, required=False),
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
    return Event(
        start_s=numbers["start"],
        end_s=numbers["end"],
        kind=kind,
        road=_find_road(texts["road"], site, place),
        position_m=numbers["position_m"],
        cause=texts.get("cause"),
        disruption_start_s=numbers.get("disruption_start"),
        start_position_m=numbers.get("start_position_m"),
    )


def _find_road(name: str, site: Site, place: str) -> str:
    ids = [road.id for road in site.roads]
    if name in ids:
        return name
    # The same accents and spaces can be stored in ways that look alike.
    for road_id in ids:
        if unicodedata.normalize("NFKC", road_id) == unicodedata.normalize("NFKC", name):
            return road_id
    raise InputError(f"{place}: road {name!r} is not in the site, which has {', '.join(map(repr, ids))}")
