"""Times that a table has in two columns: a date, and a time of day that may be a bare number."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.links.panel import DAY_S, HOUR_S
from wayside_edge.errors import InputError
from wayside_tools.files.tables.columns import Cells, Column, Kind, Texts, factorize
from wayside_tools.files.tables.options import CLOCK_STEPS_S, CLOCK_UNITS, TableOptions

# Any small number is joined too, lest it pass for Unix seconds in 1970.
_TIME_OF_DAY = re.compile(r"(?i)\s*(\d\d?(:\d\d|\.\d\d\.|\ ?[ap]m).*|\d{1,6}([.,]\d*)?\s*)")
# Databases and spreadsheets write a time of day on their first day.
_FIRST_DAY = re.compile(r"^\s*(1899-12-3[01]|1900-01-01|1970-01-01|12/30/1899|30[./]12[./]1899)[T ]")
_WHOLE_NUMBER = re.compile(r"\s*(\d{1,6})(?:[.,]0*)?\s*")
# 240131 and 31012024, which only a time of day shows to be dates.
_SHORT_DATE = re.compile(r"^\s*(\d{6}|\d{4}(19|20)\d\d)\s*$")
# Databases and dataframes write a date as its midnight.
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0+)?)?$")
# Numbers are hours if this share of them could be. The others are then markers such as 99.
_MIN_SHARE_OF_HOURS = 0.85
# An interval's start and end. If they are over an hour apart, the end is taken for an offset from UTC.
_SPAN = re.compile(r"\s*((\d\d?):(\d\d))\s*[-\u2013]\s*(\d\d?):(\d\d)\s*")
# Some tables give each of these a column, beside the day and the hour.
_PARTS = {"year": (), "month": (), "minute": ("minutes",), "second": ()}


def with_date_columns(columns: Sequence[Column]) -> list[Column]:
    """The columns, and those that may hold their dates."""
    dates = [Column(_date_name(c), Kind.TEXT, required=False, aliases=c.dates) for c in columns if c.dates]
    parts = [
        Column(_date_name(c, part), Kind.TEXT, required=False, aliases=(part, *others))
        for c in columns
        if c.dates
        for part, others in _PARTS.items()
    ]
    return [*columns, *dates, *parts]


def has_time_of_day(date_text: str) -> bool:
    return ":" in _MIDNIGHT.sub("", date_text.strip())


def join_dates(cells: Cells, columns: Sequence[Column], unit_of: Callable[[Column, Cells], str]) -> Cells:
    """`unit_of` tells which of CLOCK_UNITS a column's numbers are."""
    joined = dict(cells.columns)
    for column in columns:
        dates, times = joined.pop(_date_name(column), None), joined.get(column.name)
        years, months, minutes, seconds = (joined.pop(_date_name(column, part), None) for part in _PARTS)
        if times is None or times.dtype != object:
            continue
        if column.is_date:
            days, day = factorize(times)
            joined[column.name] = np.array([_SHORT_DATE.sub(r"\1 0:00", one) for one in days], object)[day]
        if dates is None:
            continue
        if years is not None and months is not None:
            days, day = factorize(years + "-" + months + "-" + dates)
            dates = np.where(
                _are_short_numbers(dates), np.array(list(map(_padded, days)), object)[day], dates
            )
        if minutes is not None:
            clocks, clock = factorize(times + ":" + minutes + ("" if seconds is None else ":" + seconds))
            both = _are_short_numbers(times) & _are_short_numbers(minutes)
            times = np.where(both, np.array(list(map(_padded, clocks)), object)[clock], times)
        clocks, clock = factorize(times)
        clocks = [_FIRST_DAY.sub("", text) for text in clocks]
        times = np.array(clocks, dtype=object)[clock]
        undated = np.array([bool(_TIME_OF_DAY.fullmatch(text)) for text in clocks], dtype=bool)[clock]
        undated &= dates != times
        days, day = factorize(dates[undated])
        prefixes = np.array([_as_date(text) + " " for text in days], dtype=object)
        clocks, clock = factorize(times[undated])
        clocks = [
            _as_clock(int(number[1]), unit_of(column, cells))
            if (number := _WHOLE_NUMBER.fullmatch(text))
            else text.strip()
            for text in _starts_of_spans(clocks)
        ]
        times[undated] = prefixes[day] + np.array(clocks, dtype=object)[clock]
        joined[column.name] = times
    return replace(cells, columns=joined)


def _as_date(text: str) -> str:
    """
    >>> _as_date("2026-03-02 00:00:00"), _as_date("2032026.0")
    ('2026-03-02', '02032026')
    """
    text = _MIDNIGHT.sub("", text.strip().removesuffix(".0"))
    # As a number it has lost its leading zero.
    return text.zfill(8) if len(text) == 7 and text.isdecimal() else text


def _are_short_numbers(cells: Texts) -> Bools:
    texts, index = factorize(cells)
    numbers = (_WHOLE_NUMBER.fullmatch(text) for text in texts)
    return np.array([bool(one and len(one[1]) <= 2) for one in numbers], dtype=bool)[index]


def _padded(text: str) -> str:
    """
    >>> _padded("2026-3.0- 2"), _padded("8:5")
    ('2026-03-02', '08:05')
    """
    return _WHOLE_NUMBER.sub(lambda number: number[1].zfill(2), text)


def _starts_of_spans(clocks: list[str]) -> list[str]:
    """Only if all are spans, as 08:00-08:15 is. With a real offset, most times of day are not."""
    starts = []
    for text in clocks:
        if not (span := _SPAN.fullmatch(text)):
            return clocks
        hour, minute, end_hour, end_minute = map(int, span.groups()[1:])
        if not 0 < (HOUR_S * (end_hour - hour) + 60 * (end_minute - minute)) % DAY_S <= HOUR_S:
            return clocks
        starts.append(span[1])
    return starts


def settle_clock_unit(cells: Iterable[str], place: str, options: TableOptions) -> str:
    """The user's unit, or else the one under which a column's numbers fill a day, or alone fit into one."""
    setting = options.setting("clock_unit")
    if stated := options.stated("clock_unit"):
        if stated not in CLOCK_UNITS:
            raise InputError(f"{setting}={stated}: must be one of {', '.join(CLOCK_UNITS)}")
        return stated
    numbers = np.unique([float(found[1]) for cell in set(cells) if (found := _WHOLE_NUMBER.fullmatch(cell))])
    if np.mean(numbers <= 24) >= _MIN_SHARE_OF_HOURS:
        return "h"
    readings_s = {unit: _seconds(numbers, unit) for unit in CLOCK_UNITS}
    fitting = [unit for unit, seconds in readings_s.items() if (seconds <= DAY_S).all()]
    filling = [unit for unit in fitting if _fills_a_day(readings_s[unit])]
    if len(found_units := filling or fitting) == 1:
        return found_units[0]
    raise InputError(
        f"{place} holds the numbers {numbers[0]:.0f} to {numbers[-1]:.0f} beside a date, and does not show "
        f"what they count: set {setting} to {' or '.join(found_units or CLOCK_UNITS)}"
    )


def _fills_a_day(seconds: Floats) -> bool:
    return len(seconds) > 1 and seconds[-1] >= DAY_S - HOUR_S and not DAY_S % np.diff(seconds).min()


def _seconds(numbers: Floats, unit: str) -> Floats:
    """Since midnight. NaN for what no clock shows."""
    if unit in CLOCK_STEPS_S:
        return numbers * CLOCK_STEPS_S[unit]
    hours, rest = np.divmod(numbers * (100 if unit == "hhmm" else 1), 10_000)
    minutes, seconds = np.divmod(rest, 100)
    return np.where((minutes < 60) & (seconds < 60), HOUR_S * hours + 60 * minutes + seconds, np.nan)


def _as_clock(number: int, unit: str) -> str:
    (total_s,) = _seconds(np.array([float(number)]), unit)
    if not total_s <= DAY_S:
        return str(number)
    minutes, seconds = divmod(int(total_s), 60)
    return f"{minutes // 60}:{minutes % 60:02d}" + (f":{seconds:02d}" if seconds else "")


def _date_name(column: Column, part: str = "date") -> str:
    return f"the {part} of {column.name}"
