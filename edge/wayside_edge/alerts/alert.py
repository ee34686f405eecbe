"""One message on the alerts topic."""

import json
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from wayside_edge.detectors.interface import MICRO, EndReason

# What an incident turns out to be. An alert is "unclassified" until that is known.
KINDS = ("transient", "precursor")


@dataclass(frozen=True)
class Alert:
    id: str
    # "new", "update" or "end".
    state: str
    time: float
    road: str
    position_m: int
    # NaN, and null in the message, for a link that has no place in the site.
    lat: float
    lon: float
    # "unclassified", then "transient" or "precursor".
    kind: str
    confidence: float
    # The one that opened the alert.
    detector: str
    # When the alert was opened.
    since: float
    # One of CAUSES_BY_RANK. None if no detector says.
    cause: str | None
    queue_tail_m: int | None
    queue_length_m: int
    evidence: str
    # All that hold the alert open, and the links on which they do. `link` is the one nearest the cause.
    detectors: list[str] = field(default_factory=lambda: [MICRO])
    link: str | None = None
    links: list[str] = field(default_factory=list)
    # For people: "A12 northbound, km 34.2".
    place: str = ""
    # 0 is the rightmost. None when unsure.
    lane: int | None = None
    # How many different vehicles it rests on. None if no detector counts them.
    witnesses: int | None = None
    # Other traffic contradicts all that it rests on, so drivers are not warned of it.
    doubted: bool = False
    # Only in an end. With "merged" comes the id of the alert that goes on.
    end_reason: EndReason | None = None
    merged_into: str | None = None

    @property
    def located(self) -> bool:
        return not math.isnan(self.lat)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | ({} if self.located else {"lat": None, "lon": None})

    def as_json(self) -> str:
        return json.dumps(self.as_dict())


def parse_alerts(messages: Iterable[Any]) -> list[Alert]:
    """The reverse of `as_dict`. What is no alert is left out, and so are the fields of a newer Wayside."""
    names, alerts = {one.name for one in fields(Alert)}, []
    for message in messages:
        match message:
            case {"id": str(), "time": float(time_s), "lat": float() | None as lat} if math.isfinite(time_s):
                known: dict[str, Any] = {name: value for name, value in message.items() if name in names}
                known["lat"] = math.nan if lat is None else lat
                with suppress(TypeError):
                    alerts.append(Alert(**known))
    return alerts
