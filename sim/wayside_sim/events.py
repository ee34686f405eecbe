"""Logged incidents, which training learns from and evaluation scores against."""

import csv
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

from wayside_edge.site import Site

_HEADER = ("start", "end", "kind", "road", "position_m", "cause", "disruption_start", "start_position_m")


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
    with path.open(newline="", encoding="utf-8-sig") as file:
        return [
            Event(
                float(row["start"]),
                float(row["end"]),
                row["kind"],
                row["road"],
                float(row["position_m"]),
                row.get("cause") or None,
                *(float(row[name]) if row.get(name) else None for name in _HEADER[-2:]),
            )
            for row in csv.DictReader(file)
        ]


def write_events(path: Path, events: Sequence[Event]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([_HEADER, *map(astuple, events)])
