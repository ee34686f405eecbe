"""The history as tables: all that a search finds, and the alerts marked right as events for training."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import IO

from wayside_edge.alerts.alert import KINDS
from wayside_tools.dashboard.alert_record import AlertRecord
from wayside_tools.dashboard.control_room import ControlRoom
from wayside_tools.dashboard.storage.history import Search
from wayside_tools.files.tables import write_csv

_Row = Sequence[str | float | None]
_MESSAGE_COLUMNS = ("road", "position_m", "lat", "lon", "cause", "lane", "queue_length_m", "witnesses")


def history_table(room: ControlRoom, search: Search) -> IO[bytes]:
    header = (
        *("start", "end", "alert", "site", "place", *_MESSAGE_COLUMNS, "kind", "confidence"),
        *("end_reason", "verdict", "acknowledged", "roadworks", "evidence"),
    )
    return _table(header, map(_history_row, room.history.oldest_first(search)))


def road_events(room: ControlRoom, site: str) -> IO[bytes]:
    """For `wayside train`, which refuses an event that is on no road of the site."""
    own = (
        (*period, _kind(record), alert.road, round(alert.position_m), alert.cause, alert.id)
        for record, period in _marked_right(room, site)
        if (alert := record.surest).located
    )
    header = ("start", "end", "kind", "road", "position_m", "cause", "alert")
    return _table(header, chain(own, neighbours_events(room, site)))


def neighbours_events(room: ControlRoom, site: str) -> Iterator[_Row]:
    """What the next nodes alerted for on this site's roads. Training would take it for normal traffic."""
    with room.lock:
        neighbours = sorted(room.corridors.next_to(site))
    for record, period in (one for name in neighbours for one in _marked_right(room, name)):
        alert = record.surest
        with room.lock:
            spot = room.corridors.locate(record.site, alert.road, alert.position_m)
        if alert.located and spot is not None and spot.piece.site == site:
            yield (*period, _kind(record), spot.piece.road, round(spot.position_m), alert.cause, alert.id)


def link_events(room: ControlRoom, site: str) -> IO[bytes]:
    """For `wayside link fit`: a row for each link that held the alert."""
    rows = ((*period, link, one.last.id) for one, period in _marked_right(room, site) for link in one.links)
    return _table(("start", "end", "link", "alert"), rows)


def _history_row(record: AlertRecord) -> _Row:
    shown = record.shown
    return (
        _iso(record.since_s),
        _iso(record.last.time) if record.over else None,
        *(shown.id, record.site, record.place, *(getattr(shown, name) for name in _MESSAGE_COLUMNS)),
        record.corrected_kind or shown.kind,
        shown.confidence,
        "not_heard" if record.phase == "lapsed" else shown.end_reason,
        record.verdict,
        None if record.acknowledged_s is None else _iso(round(record.acknowledged_s)),
        record.roadworks,
        shown.evidence,
    )


def _marked_right(room: ControlRoom, site: str) -> Iterator[tuple[AlertRecord, tuple[str, str]]]:
    with room.lock:
        site_time_s = room.site_time_s(site)
        # Only these know whether their node has been heard since a break.
        still_open = {record.key: record for record in room.alerts.of(site)}
    for stored in room.history.oldest_first(Search(sites=(site,), verdict="right")):
        record = still_open.get(stored.key, stored)
        yield record, (_iso(record.since_s), _iso(record.end_s(site_time_s)))


def _iso(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")


def _kind(record: AlertRecord) -> str:
    """An event must have one, even if neither the operator nor the node has said which."""
    if (kind := record.corrected_kind or record.last.kind) in KINDS:
        return kind
    return "precursor" if record.longest_queue_m > 0 else "transient"


def _table(header: Sequence[str], rows: Iterable[_Row]) -> IO[bytes]:
    """An open file that has no name, so that a year of alerts need not fit in memory."""
    with tempfile.TemporaryDirectory() as folder:
        write_csv(path := Path(folder, "table.csv"), header, rows)
        return path.open("rb")
