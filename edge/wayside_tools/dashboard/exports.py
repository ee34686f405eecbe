"""The alerts that operators marked right, as the tables of events that training takes."""

import tempfile
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path

from wayside_edge.alerts.alert import KINDS
from wayside_tools.dashboard.marks import Mark
from wayside_tools.files.tables import write_csv


def road_events(marks: Sequence[Mark], site_time_s: float | None) -> bytes:
    """For `wayside train`, which refuses an event that is on no road of the site."""
    rows = (
        (*_period(mark, site_time_s), _kind(mark), alert.road, round(alert.position_m), alert.cause, alert.id)
        for mark in marks
        if mark.verdict == "right" and (alert := mark.story.height).located
    )
    return _table(("start", "end", "kind", "road", "position_m", "cause", "alert"), rows)


def link_events(marks: Sequence[Mark], site_time_s: float | None) -> bytes:
    """For `wayside link fit`: a row for each link that held the alert."""
    rows = (
        (*_period(mark, site_time_s), link, mark.story.height.id)
        for mark in marks
        if mark.verdict == "right"
        for link in mark.story.links
    )
    return _table(("start", "end", "link", "alert"), rows)


def _period(mark: Mark, site_time_s: float | None) -> list[str]:
    times_s = mark.story.since_s, mark.story.end_s(site_time_s)
    return [datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z") for time_s in times_s]


def _kind(mark: Mark) -> str:
    """An event must have one, even if neither the operator nor the node has said which."""
    if (kind := mark.kind or mark.story.messages[-1].kind) in KINDS:
        return kind
    return "precursor" if mark.story.longest_queue_m > 0 else "transient"


def _table(header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write_csv(path := Path(folder, "events.csv"), header, rows)
        return path.read_bytes()
