"""Reads contexts from tables and iCalendar files."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from wayside_edge.errors import InputError
from wayside_edge.site.text_encoding import TextLines, open_bytes
from wayside_tools.files.tables import Column, Kind, TableOptions, read_table
from wayside_training.links.contexts.calendars import parse_calendar
from wayside_training.links.contexts.context import Context, Occurrence

COLUMNS = (
    Column("name", Kind.TEXT, required=False, aliases=("context", "event")),
    Column(
        "start", Kind.TIME, aliases=("start_time", "time", "start_date", "date"), dates=("start_date", "date")
    ),
    Column("end", Kind.TIME, required=False, aliases=("end_time", "end_date"), dates=("end_date", "date")),
    Column("reference", Kind.TIME, required=False),
)
# Room for a byte-order mark and some empty lines before a calendar's first word.
SNIFFED_BYTES = 64


def gather_contexts(
    sources: Sequence[Context | Path | str], first: date, stop: date, zone: str | None
) -> list[Context]:
    """Contexts of one name are one. Recurring events are unfolded from `first` to `stop`."""
    contexts = [
        context
        for source in sources
        for context in ([source] if isinstance(source, Context) else _read(Path(source), first, stop, zone))
    ]
    return _merge(contexts)


def _merge(contexts: Iterable[Context]) -> list[Context]:
    names: dict[str, str] = {}
    occurrences: dict[str, list[Occurrence]] = defaultdict(list)
    for context in contexts:
        name = names.setdefault(" ".join(context.name.casefold().split()), context.name)
        occurrences[name] += context.occurrences
    return [Context(name, tuple(dict.fromkeys(found))) for name, found in occurrences.items()]


def _read(path: Path, first: date, stop: date, zone: str | None) -> list[Context]:
    with open_bytes(path) as stream:
        # The zeros are those of UTF-16.
        if b"BEGIN:VCALENDAR" in stream.peek(SNIFFED_BYTES)[:SNIFFED_BYTES].replace(b"\0", b"").upper():
            return parse_calendar("".join(TextLines(stream, path).take()), path, first, stop)
    return _read_table(path, zone)


def _read_table(path: Path, zone: str | None) -> list[Context]:
    contexts = []
    for chunk in read_table(path, COLUMNS, options=TableOptions(zone=zone)):
        for row, name in enumerate(chunk.texts["name"]):
            try:
                times = [_local(chunk.numbers[key][row], zone) for key in ("start", "end", "reference")]
                contexts.append(Context(name.strip() or path.stem, [_occurrence(*times)]))
            except ValueError as error:
                raise InputError(f"{path}, {chunk.place(row)}: {error}") from error
    if not contexts:
        raise InputError(f"{path}: has a header but no contexts")
    return contexts


def _local(time_s: float, zone: str | None) -> datetime | None:
    if math.isnan(time_s):
        return None
    return datetime.fromtimestamp(time_s, None if zone is None else ZoneInfo(zone)).replace(tzinfo=None)


def _occurrence(start: datetime | None, end: datetime | None, reference: datetime | None) -> Occurrence:
    if start is None:
        raise ValueError("start is empty")
    if end is not None and end < start and not end.fold:
        raise ValueError(f"end {end:%Y-%m-%d %H:%M} is before start {start:%Y-%m-%d %H:%M}")
    if start.time() == (end or start).time() == time():
        # Dates alone: people list the last day, not the day after it.
        end = (end or start) + timedelta(days=1)
    return Occurrence(start, end, reference)
