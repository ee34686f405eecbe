"""Dates and times in their common spellings."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.tables.conventions import AmbiguousCellError, Convention
from wayside_edge.tables.numbers import NO_VALUE, plain, readings

# Clocks change on a quarter hour at the finest, so one look-up serves all the times within one.
OFFSET_STEP_S = 900
# As in POSIX, a two-digit year from 69 on is in the 1900s.
FIRST_SHORT_YEAR = 1969

_EPOCH = datetime(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_AND_TIME = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ +)?
    (?P<date>(?:\d{1,4}|[a-z]{3,9}) [-/.\ ]+ (?:\d{1,2}|[a-z]{3,9}) [-/.,\ ]+ \d{1,4})
    (?:(?:t|,?\ +) (?P<hour>\d{1,2}) : (?P<minute>[0-5]\d) (?: : (?P<second>(?:[0-5]\d|60)(?:[.,]\d+)?))?
        \ *(?P<half>[ap]m)?
        \ *(?P<utc>z|utc|gmt)? (?:(?P<sign>[+-]) (?P<hours>[01]?\d) (?: :?(?P<minutes>[0-5]\d))?)?
    )?""",
    re.VERBOSE,
)


@lru_cache(maxsize=4096)
def _dates(text: str) -> dict[str, date]:
    """The date under each order of day, month and year that it fits."""
    parts = re.split(r"[-/., ]+", text)
    if text.count(".") == 2 and len(parts[0]) < 4:
        orders = ["dmy"]  # Nobody writes the month first with dots.
    elif len(parts[0]) == 4 or (text.replace("-", "").replace("/", "").isdigit() and len(text) == 8):
        orders = ["dmy", "mdy", "ymd"]
    else:
        orders = ["dmy", "mdy"]
    found = {}
    for order in orders:
        day, month, year = (parts[order.index(letter)] for letter in "dmy")
        if len(year) not in (2, 4) or len(day) > 2:
            continue
        with suppress(ValueError):
            full_year = (
                int(year) if len(year) == 4 else FIRST_SHORT_YEAR + (int(year) - FIRST_SHORT_YEAR) % 100
            )
            month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            found[order] = date(full_year, month_number, int(day))
    return found


def _needs_order(date_text: str) -> bool:
    """False where a leading year, a month's name or dots already fix the order."""
    return re.fullmatch(r"\d\d?[-/ ]\d\d?[-/ ]\d+", date_text) is not None


def _fitting_orders(cell: str) -> set[str]:
    match = _DATE_AND_TIME.fullmatch(plain(cell).lower())
    return set(_dates(match["date"])) if match and _needs_order(match["date"]) else set()


DATE_ORDER = Convention("WAYSIDE_DATE_ORDER", ("dmy", "mdy", "ymd"), _fitting_orders)


class TimeParser:
    """Parses the times of one file. `orders` gives the date orders that the file as a whole allows."""

    def __init__(self, orders: Callable[[], set[str]], parse_number: Callable[[str], float]) -> None:
        self._orders = orders
        self._parse_number = parse_number

    def parse(self, cell: str) -> tuple[float, bool]:
        """Seconds since 1970, and whether they are on the local clock. Raises ValueError with the cause."""
        text = plain(cell)
        if text[4:5] == "-" and text[10:11] in "T ":
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                pass
            else:
                if moment.tzinfo:
                    return moment.timestamp(), False
                return (moment - _EPOCH).total_seconds(), True
        text = text.lower()
        if match := _DATE_AND_TIME.fullmatch(_extended(text)):
            midnight_s = (self._date(match["date"]) - _EPOCH.date()).total_seconds()
            return midnight_s + _clock_s(match), not (match["utc"] or match["sign"])
        if text in NO_VALUE or text == "nat":
            return math.nan, False
        if readings(text):
            return self._parse_number(cell), False
        raise ValueError("is not a date and time: write Unix seconds or, for example, 2026-03-02T08:00:00Z")

    def _date(self, text: str) -> date:
        dates = _dates(text)
        if not dates:
            raise ValueError("is not a date in the calendar")
        if _needs_order(text):
            orders = self._orders()
            if not orders:
                raise AmbiguousCellError(
                    "is one of the file's dates, which mix day first and month first: write them all alike"
                )
            if not orders & dates.keys():
                raise ValueError(f"is not a date in the file's order ({' or '.join(sorted(orders))})")
            dates = {order: day for order, day in dates.items() if order in orders}
        if len(set(dates.values())) > 1:
            options = " or ".join(f"{order} for {day:%d %B %Y}" for order, day in dates.items())
            raise AmbiguousCellError(
                "has more than one reading, and the other dates do not tell whether the day or the month "
                f"is first: set {DATE_ORDER.variable} to {options}",
            )
        return next(iter(dates.values()))


def _extended(text: str) -> str:
    """ISO 8601's basic form, 20260302t080000, with its separators put in."""
    return re.sub(r"^(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d)", r"\1-\2-\3t\4:\5:\6", text)


def _clock_s(match: re.Match[str]) -> float:
    """Seconds after midnight, less the offset from UTC if there is one."""
    hour = int(match["hour"] or 0)
    seconds = 60 * int(match["minute"] or 0) + float((match["second"] or "0").replace(",", "."))
    # 24:00 is the end of a day, which interval data often uses.
    if hour > (12 if match["half"] else 24) or (hour == 24 and seconds):
        raise ValueError("is not a time of day")
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    offset_s = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
    return 3600 * hour + seconds + (offset_s if match["sign"] == "-" else -offset_s)


def local_to_unix(clock_s: Floats) -> tuple[Floats, Bools]:
    """Local clock readings as Unix seconds, and which of them a clock change repeats or skips."""
    steps, step_of_row = np.unique(np.floor(clock_s / OFFSET_STEP_S), return_inverse=True)
    offsets_s = np.array([_offsets_s(step * OFFSET_STEP_S) for step in steps]).reshape(-1, 2)[step_of_row]
    return clock_s - offsets_s[:, 0], np.abs(offsets_s[:, 0] - offsets_s[:, 1]) > 0


def _offsets_s(clock_s: float) -> list[float]:
    """The local zone's offset from UTC before and after a clock change. Equal at any other time."""
    try:
        moment = _EPOCH + timedelta(seconds=clock_s)
        return [moment.replace(tzinfo=UTC).timestamp() - moment.replace(fold=n).timestamp() for n in (0, 1)]
    except (ValueError, OverflowError, OSError):
        return [math.nan, math.nan]  # No time, or a database's stand-in for none such as the year 1.
