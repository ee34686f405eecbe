"""Dates and times in their common spellings."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Floats
from wayside_tools.files.tables.conventions import AmbiguousCellError, Convention
from wayside_tools.files.tables.numbers import NO_VALUE, plain, readings
from wayside_tools.files.tables.options import DATE_ORDERS

# Clocks change on a quarter hour at the finest, so one look-up serves all the times within one.
OFFSET_STEP_S = 900
# As in POSIX, a two-digit year from 69 on is in the 1900s.
FIRST_SHORT_YEAR = 1969

_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
_DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_AND_TIME = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ +)?
    (?P<date>(?:\d{1,4}|[a-z]{3,9}) [-/.\ ]+ (?:\d{1,2}|[a-z]{3,9}) [-/.,\ ]+ \d{1,4})
    (?:(?:[t_]|,?\ +) (?P<hour>\d{1,2})
        (?: [:.] (?P<minute>[0-5]\d) (?: [:.] (?P<second>(?:[0-5]\d|60)(?:[.,]\d+)?))? | (?=\ *[ap]m))
        \ *(?P<half>[ap]m)?
        \ *(?P<utc>z|utc|gmt)? (?:(?P<sign>[+-]) (?P<hours>[01]?\d) (?: :?(?P<minutes>[0-5]\d))?)?
    )?""",
    re.VERBOSE,
)
# Digits alone, from 1970 to 2099: a date, and then perhaps hours, minutes and seconds.
_MONTH_AND_DAY, _CLOCK = r"(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])", r"(?:[01]\d|2[0-4])(?:[0-5]\d){0,2}"
_COMPACT = re.compile(rf"(?:19[7-9]|20\d)\d{_MONTH_AND_DAY}(?:{_CLOCK})?")
# Without its century it looks more like Unix seconds, so it takes many values to tell, and a carry.
_SHORT_COMPACT = re.compile(rf"[1-6]\d{_MONTH_AND_DAY}{_CLOCK}")
_MIN_SHORT_COMPACT_TIMES, _CARRY = 20, 100
_PLAIN_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?", re.ASCII)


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
    match = _DATE_AND_TIME.fullmatch(_extended(plain(cell).lower()))
    return set(_dates(match["date"])) if match and _needs_order(match["date"]) else set()


DATE_ORDER = Convention("date_order", DATE_ORDERS, _fitting_orders)


def is_date(cell: str) -> bool:
    """With a time of day or without."""
    return _DATE_AND_TIME.fullmatch(_extended(plain(cell).lower())) is not None


def is_compact_time(cell: str) -> bool:
    return _COMPACT.fullmatch(cell.strip()) is not None


def narrow_orders(orders: set[str], cells: Iterable[str]) -> set[str]:
    """Dates such as 240102 fit most orders. Read in the wrong one, consecutive days lie months apart."""
    texts = set()
    for cell in cells:
        if short := re.match(r"\s*(\d\d)(\d\d)((?:19|20)?\d\d) ", cell):
            texts.add("-".join(short.groups()))
        elif not texts and cell.strip():
            return orders
    days = {order: [_dates(text)[order] for text in texts if order in _dates(text)] for order in orders}
    spans = {order: max(found) - min(found) for order, found in days.items() if found}
    return {order for order, span in spans.items() if span == min(spans.values())} or orders


def compact_century(numbers: Floats) -> str | None:
    """What to put before numbers that all spell times. None for Unix seconds, which soon stop doing so.

    >>> [compact_century(first + 100 * np.arange(24.0)) for first in (202603020000, 2603020000, 1772431200)]
    ['', '20', None]
    """
    distinct = np.unique(numbers[~np.isnan(numbers)])

    def all_fit(pattern: re.Pattern[str]) -> bool:
        return all(number.is_integer() and pattern.fullmatch(f"{number:.0f}") for number in distinct)

    if all_fit(_COMPACT):
        return ""
    are_many = len(distinct) >= _MIN_SHORT_COMPACT_TIMES and distinct[-1] >= distinct[0] + _CARRY
    return "20" if are_many and all_fit(_SHORT_COMPACT) else None


def spell_compact_time(number: float, century: str) -> str:
    """As TimeParser reads it."""
    if math.isnan(number):
        return ""
    digits = f"{century}{number:.0f}"
    return f"{digits[:8]} {digits[8:].ljust(4, '0')}"


class TimeParser:
    """Parses the times of one file. `orders` gives the date orders that the file as a whole allows."""

    def __init__(self, orders: Callable[[], set[str]], parse_number: Callable[[str], float]) -> None:
        self._orders = orders
        self._parse_number = parse_number
        # Interval data has few dates and few times of day, in very many pairs.
        self._midnights_s: dict[str, float] = {}
        self._clocks_s: dict[str, float] = {}

    def parse(self, cell: str) -> tuple[float, bool]:
        """Seconds since 1970, and whether they are on the local clock. Raises ValueError with the cause."""
        day, _, clock = cell.partition(" ")
        if day in self._midnights_s and clock in self._clocks_s:
            return self._midnights_s[day] + self._clocks_s[clock], True
        time_s, local = self._parse_anew(cell)
        if local and (plain_clock := _PLAIN_CLOCK.fullmatch(clock)):
            hour, minute, second = map(int, plain_clock.groups("0"))
            self._clocks_s[clock] = 3600 * hour + 60 * minute + second
            self._midnights_s[day] = time_s - self._clocks_s[clock]
        return time_s, local

    def _parse_anew(self, cell: str) -> tuple[float, bool]:
        text = plain(cell)
        # Python would take 08.15 for a fraction of a second after eight.
        if text[4:5] == "-" and text[10:11] in "T " and text[13:14] not in (".", ","):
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
                    DATE_ORDER.option,
                    "is one of the file's dates, which mix day first and month first: write them all alike",
                )
            if not orders & dates.keys():
                raise ValueError(f"is not a date in the file's order ({' or '.join(sorted(orders))})")
            dates = {order: day for order, day in dates.items() if order in orders}
        if len(set(dates.values())) > 1:
            options = " or ".join(f"{order} for {day:%d %B %Y}" for order, day in dates.items())
            raise AmbiguousCellError(
                DATE_ORDER.option,
                "has more than one reading, and the other dates do not tell whether the day or the month "
                f"is first: set {{setting}} to {options}",
            )
        return next(iter(dates.values()))


def parse_year_first(cells: list[str]) -> NDArray[np.datetime64] | None:
    """The quick way, for local times that are all spelled like 2026-03-02 08:00:00. None for any others."""
    shape = cells[0].translate(_DIGITS_TO_ZERO) if cells else ""
    if not re.fullmatch(r"0000([-/])00(?:\1)00[T ]00:00(:00)?", shape):
        return None
    joined = "\n".join(cells)
    if joined.translate(_DIGITS_TO_ZERO) != "\n".join([shape] * len(cells)):
        return None
    try:
        return np.array(joined.replace("/", "-").split("\n"), dtype="datetime64[s]")
    except ValueError:
        return None


def _extended(text: str) -> str:
    """Compact forms, such as 20260302t080000 and 260302 8:00, with their separators put in."""
    if not (compact := re.fullmatch(r"(\d{6}|\d{8})[t _-](\d\d?:.*|(\d\d)(\d\d)(\d\d)?(\D.*)?)", text)):
        return text
    day, clock, hour, minute, second, rest = compact.groups("")
    if hour:
        clock = f"{hour}:{minute}:{second or '00'}{rest}"
    # No month is 19 or 20, so those digits tell that the year comes last.
    first = 4 if len(day) == 8 and day[4:6] not in ("19", "20") else 2
    return f"{day[:first]}-{day[first : first + 2]}-{day[first + 2 :]} {clock}"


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


def local_to_unix(clock_s: Floats, zone: str | None) -> tuple[Floats, Floats]:
    """Local clock readings as Unix seconds, and what the offset after a clock change would add to each."""
    tz = None if zone is None else ZoneInfo(zone)

    def offsets_s(readings_s: Floats) -> Floats:
        distinct, index = np.unique(readings_s, return_inverse=True)
        return np.array([_offsets_s(reading_s, tz) for reading_s in distinct.tolist()]).reshape(-1, 2)[index]

    # Asking at midnight is enough, except on the days when the answers differ.
    days_s, day = np.unique(np.floor(clock_s / _DAY_S) * _DAY_S, return_inverse=True)
    at_start_s = offsets_s(days_s)
    changing = (at_start_s[:, 0] != offsets_s(days_s + _DAY_S)[:, 1])[day]
    found_s = at_start_s[day]
    found_s[changing] = offsets_s(np.floor(clock_s[changing] / OFFSET_STEP_S) * OFFSET_STEP_S)
    return clock_s - found_s[:, 0], np.nan_to_num(found_s[:, 0] - found_s[:, 1])


def _offsets_s(clock_s: float, tz: ZoneInfo | None) -> list[float]:
    """The zone's offset from UTC before and after a clock change. Equal at any other time."""
    try:
        moment = _EPOCH + timedelta(seconds=clock_s)
        return [clock_s - moment.replace(tzinfo=tz, fold=fold).timestamp() for fold in (0, 1)]
    except (ValueError, OverflowError, OSError):
        return [math.nan, math.nan]  # No time, or a database's stand-in for none such as the year 1.
