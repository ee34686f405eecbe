"""What nodes publish, checked and cut to size. Whatever is not as documented raises Malformed."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wayside_edge.alerts.alert import KINDS
from wayside_edge.ingest.formats.json_fields import Document, find
from wayside_edge.ingest.formats.refusals import Malformed

# A site's name of 200 bytes, and an alert's count after it.
MAX_NAME_CHARS = 256
# Several times the longest evidence or problem that a node writes.
MAX_SENTENCE_CHARS = 600
# Of links, detectors or problems: more than anyone reads at a glance.
MAX_LISTED = 20
# 500 km of road.
MAX_SEGMENTS = 5000
# The year 2286. Python and browsers can both write any date up to it, and as far back.
_MAX_TIME_S = 1e10
# Once round the Earth.
_MAX_POSITION_M = 4e7
# The largest whole numbers that JavaScript holds exactly.
_MAX_FIGURE = 2.0**53
# JSON can spell these, but XML or a UTF-8 table cannot hold them.
_UNWRITABLE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_HEALTH_FIGURES = (
    *("received", "rejected", "dropped", "off_road", "vehicles", "share_kept"),
    *("alerts_waiting", "alerts_lost", "last_input_age_s", "last_inference_age_s", "uptime_s"),
)


@dataclass(frozen=True, slots=True)
class AlertMessage:
    id: str
    state: str
    time: float
    # None from a sender that gives only the required fields.
    since: float | None
    road: str
    position_m: float
    # None for a link that has no place on a road.
    lat: float | None
    lon: float | None
    kind: str
    cause: str | None
    queue_length_m: float
    confidence: float | None
    evidence: str
    detectors: list[str]
    links: list[str]
    place: str = ""
    lane: int | None = None
    witnesses: int | None = None
    doubted: bool = False
    end_reason: str | None = None
    merged_into: str | None = None

    @property
    def located(self) -> bool:
        return self.lat is not None or not self.links

    def as_dict(self) -> dict[str, Any]:
        """Several times faster than `asdict`, which copies each value."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


@dataclass(frozen=True, slots=True)
class Segment:
    road: str
    start_m: float
    end_m: float
    state: str
    speed_mps: float | None = None
    normal_speed_mps: float | None = None
    vehicles_per_min: float | None = None


@dataclass(frozen=True)
class Health:
    status: str
    problems: list[str]
    model: str | None
    link_models: list[str]
    figures: dict[str, float]
    in_vehicle: bool


def parse_object(payload: bytes) -> Document:
    try:
        document = json.loads(payload)
    except (ValueError, RecursionError):
        raise Malformed("it is not JSON") from None
    if not isinstance(document, dict):
        raise Malformed("it is not a JSON object")
    return document


def writable(text: str) -> str:
    return _UNWRITABLE.sub("\ufffd", text)


def read_alert(document: Any) -> AlertMessage:
    time_s, since_s = _number(document, "time", _MAX_TIME_S), _optional(document, "since", _MAX_TIME_S)
    if since_s is not None and since_s > time_s:
        raise Malformed("since is after time")
    return AlertMessage(
        id=_name(document, "id"),
        state=_choice(document, "state", ("new", "update", "end")),
        time=time_s,
        since=since_s,
        road=_name(document, "road"),
        position_m=_number(document, "position_m", _MAX_POSITION_M),
        lat=_optional(document, "lat", 90),
        lon=_optional(document, "lon", 180),
        kind=_choice(document, "kind", ("unclassified", *KINDS)),
        cause=_text(document.get("cause"), "cause") or None,
        queue_length_m=_optional(document, "queue_length_m", _MAX_POSITION_M) or 0.0,
        confidence=_optional(document, "confidence", 1),
        evidence=_text(document.get("evidence"), "evidence", MAX_SENTENCE_CHARS),
        detectors=_texts(document, "detectors") or _texts(document, "detector"),
        links=_texts(document, "links") or _texts(document, "link"),
        place=_text(document.get("place"), "place"),
        lane=_count(document, "lane"),
        witnesses=_count(document, "witnesses"),
        doubted=document.get("doubted") is True,
        end_reason=_text(document.get("end_reason"), "end_reason") or None,
        merged_into=_text(document.get("merged_into"), "merged_into") or None,
    )


def read_open_alerts(document: Document) -> list[tuple[AlertMessage, Document]]:
    """Each open alert's last message, checked and as it came."""
    alerts = document.get("alerts")
    if not isinstance(alerts, list):
        raise Malformed("alerts is not a list")
    return [(read_alert(alert), alert) for alert in alerts]


def read_segments(document: Document) -> tuple[float | None, list[Segment]]:
    """The time is None from a node that has nothing to tell."""
    rows = document.get("segments")
    if not isinstance(rows, list) or len(rows) > MAX_SEGMENTS:
        raise Malformed(f"segments is not a list of at most {MAX_SEGMENTS}")
    segments = [
        Segment(
            _name(row, "road"),
            _number(row, "start_m", _MAX_POSITION_M),
            _number(row, "end_m", _MAX_POSITION_M),
            _choice(row, "state", ("clear", "congested", "anomaly", "unknown")),
            *(_optional(row, key) for key in ("speed_mps", "normal_speed_mps", "vehicles_per_min")),
        )
        for row in rows
    ]
    if not all(0 <= segment.start_m <= segment.end_m for segment in segments):
        raise Malformed("a segment runs backwards")
    return _optional(document, "time", _MAX_TIME_S), segments


def read_health(document: Document) -> Health:
    link_models = find(document, "links", "models")
    figures = {key: _optional(document, key) for key in _HEALTH_FIGURES}
    figures["link_records"] = _optional(document.get("links"), "used")
    return Health(
        status=_choice(document, "status", ("up", "degraded", "down")),
        problems=_texts(document, "problems", MAX_SENTENCE_CHARS),
        model=_text(find(document, "model", "method"), "method") or None,
        link_models=_texts({"models": list(link_models)}, "models") if isinstance(link_models, dict) else [],
        figures={key: value for key, value in figures.items() if value is not None},
        in_vehicle="on_trail" in document,
    )


def _optional(document: Any, key: str, largest: float = _MAX_FIGURE) -> float | None:
    return None if find(document, key) is None else _number(document, key, largest)


def _count(document: Any, key: str) -> int | None:
    return None if (value := _optional(document, key)) is None else int(value)


def _number(document: Any, key: str, largest: float) -> float:
    value = find(document, key)
    # NaN fails the comparison too.
    if type(value) not in (int, float) or not abs(value) <= largest:
        raise Malformed(f"{key} is not a number in its range")
    return float(value)


def _choice(document: Any, key: str, choices: Sequence[str]) -> str:
    if (value := find(document, key)) not in choices:
        raise Malformed(f"{key} is not one of {', '.join(choices)}")
    return str(value)


def _name(document: Any, key: str) -> str:
    """Cut short, it would name something else."""
    value = find(document, key)
    if not isinstance(value, str) or not value.strip() or len(value) > MAX_NAME_CHARS:
        raise Malformed(f"{key} is not a name of 1 to {MAX_NAME_CHARS} characters")
    return _text(value, key)


def _text(value: Any, key: str, max_chars: int = MAX_NAME_CHARS) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        raise Malformed(f"{key} is not text")
    return writable(value if len(value) <= max_chars else value[: max_chars - 1] + "…")


def _texts(document: Document, key: str, max_chars: int = MAX_NAME_CHARS) -> list[str]:
    """From a list, or from one text."""
    value = document.get(key)
    listed = value[:MAX_LISTED] if isinstance(value, list) else [value]
    return [text for one in listed if (text := _text(one, key, max_chars))]
