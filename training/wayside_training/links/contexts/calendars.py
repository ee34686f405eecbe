"""Contexts from an iCalendar file."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import icalendar
import recurring_ical_events

from wayside_edge.errors import InputError
from wayside_training.links.contexts.context import Context, Occurrence

# Enough of a library's complaint to find the line.
MAX_CAUSE_CHARS = 200


def parse_calendar(text: str, path: Path, first: date, stop: date) -> list[Context]:
    """The events from `first` to `stop`, with recurrences unfolded.

    An event belongs to each of its categories. One that has none belongs to its title, and also to the
    calendar as a whole, because a list of fixtures gives every match another title.
    """
    named: dict[str, list[Occurrence]] = defaultdict(list)
    titled: dict[str, list[Occurrence]] = defaultdict(list)
    try:
        calendars = icalendar.Calendar.from_ical(text, multiple=True)
        if not any(calendar.walk("VEVENT") for calendar in calendars):
            raise InputError(f"{path}: holds no event, or is cut short")
        for event in (event for calendar in calendars for event in _unfold(calendar, path, first, stop)):
            categories = _categories(event)
            for category in categories:
                named[category].append(_occurrence(event))
            if not categories:
                titled[str(event.get("SUMMARY", "")).strip() or path.stem].append(_occurrence(event))
    except InputError:
        raise
    # icalendar, dateutil and the unfolding each raise their own kinds on damaged input.
    except Exception as error:
        cause = " ".join(str(error).split())[:MAX_CAUSE_CHARS]
        raise InputError(f"{path}: is not a valid iCalendar file ({cause})") from error
    if len(titled) > 1:
        whole = str(calendars[0].get("X-WR-CALNAME", "")).strip() or path.stem
        named[whole] += [occurrence for occurrences in titled.values() for occurrence in occurrences]
    return [Context(name, occurrences) for name, occurrences in (*named.items(), *titled.items())]


def _unfold(calendar: Any, path: Path, first: date, stop: date) -> Iterator[Any]:
    for number, event in enumerate(calendar.walk("VEVENT"), 1):
        if fault := _fault(event):
            raise InputError(f"{path}, event {number} ({str(event.get('SUMMARY', ''))!r}): {fault}")
        # Without one, two events on one day would be taken for versions of each other.
        event.setdefault("UID", f"unnamed-{number}")
    for event in recurring_ical_events.of(calendar).between(first, stop):
        if str(event.get("STATUS", "")).upper() != "CANCELLED":
            yield event


def _fault(event: Any) -> str | None:
    """The libraries pass over these, and would put the event at the wrong time or leave it out."""
    for name, cause in event.errors:
        if name in (None, "DTSTART", "DTEND", "DURATION", "RRULE", "RDATE", "EXDATE", "RECURRENCE-ID"):
            return f"{name or 'a line'} cannot be read ({cause[:MAX_CAUSE_CHARS]})"
    if "DTSTART" not in event:
        return "has no DTSTART"
    start = event["DTSTART"]
    if "TZID" in start.params and isinstance(start.dt, datetime) and start.dt.tzinfo is None:
        return f"the zone {start.params['TZID']!r} is not known, and the file does not define it"
    return None


def _categories(event: Any) -> list[str]:
    lines = event.get("CATEGORIES", [])
    lines = lines if isinstance(lines, list) else [lines]
    return [name for line in lines for category in line.cats if (name := str(category).strip())]


def _occurrence(event: Any) -> Occurrence:
    start, end = event["DTSTART"].dt, event["DTEND"].dt
    if not isinstance(start, datetime):
        # An all-day event without an end lasts its day.
        start = datetime.combine(start, time())
        return Occurrence(start, max(datetime.combine(end, time()), start + timedelta(days=1)))
    return Occurrence(start, end if isinstance(end, datetime) else datetime.combine(end, time()))
