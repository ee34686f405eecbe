"""Tables with a row for each day and a column for each of its intervals, read as a row for each interval."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wayside_edge.detectors.links.panel import DAY_S
from wayside_tools.files.tables import Column, Header, Kind
from wayside_tools.files.tables.columns import Cells
from wayside_tools.files.tables.headers import name_key
from wayside_tools.files.tables.reader import Source

# The two columns that take the place of the intervals' own.
CLOCK, VALUE = "interval's start", "interval's value"
# Hours, and intervals of 30, 15, 10 and 5 minutes.
_INTERVALS_A_DAY = (24, 48, 96, 144, 288)
# Before a number, these show an hour. Without a link column, s1 to s24 are more likely sensors.
_HOUR_WORDS = ("", "h", "hr", "hour", "v", "vol")
# Counts by hand cover some hours of the day only.
_MIN_CLOCK_COLUMNS = 4
_CLOCK_NAME = re.compile(
    r"(?i)\s*(\d\d?):(\d\d)(?::00)?\s*([ap]m)?\s*(?:(?:-|to)\s*(\d\d?):\d\d\s*([ap]m)?\s*)?"
)
_NUMBERED_NAME = re.compile(r"(\D*)(\d+)(\D*)")


def find_intervals(header: Header, has_links: bool) -> dict[str, int]:
    """The columns that are intervals of a day, with their starts in minutes. Empty for any other table."""
    clocks = {name.strip(): match for name in header.names if (match := _CLOCK_NAME.fullmatch(name))}
    if len(clocks) >= _MIN_CLOCK_COLUMNS:
        starts = [_minutes(match) for match in clocks.values()]
        # A day that runs up to 24:00 is labelled by its intervals' ends.
        shift = starts[1] - starts[0] if starts[-1] == 24 * 60 else 0
        return {name: start - shift for name, start in zip(clocks, starts, strict=True)}
    runs = defaultdict[tuple[str, str], dict[str, int]](dict)
    for name in header.names:
        if match := _NUMBERED_NAME.fullmatch(name_key(name)):
            runs[match[1], match[3]][name.strip()] = int(match[2])
    for (word, _), numbers in runs.items():
        count, first = len(numbers), min(numbers.values())
        is_day = count in _INTERVALS_A_DAY and first < 2 and max(numbers.values()) == first + count - 1
        if is_day and (has_links or word in _HOUR_WORDS):
            return {name: (number - first) * DAY_S // 60 // count for name, number in numbers.items()}
    return {}


def _minutes(clock: re.Match[str]) -> int:
    hour, half = int(clock[1]), (clock[3] or clock[5] or "").lower()
    if half:
        # In 11:00-12:00PM, the half of the day is the end's.
        crosses = not clock[3] and hour == 11 and clock[4] == "12"
        hour = hour % 12 + 12 * ((half == "pm") != crosses)
    return 60 * hour + int(clock[2])


class DayRows:
    def __init__(self, intervals: dict[str, int], source: Source) -> None:
        self._intervals, self._source = intervals, source
        kept = [index for index, name in enumerate(source.header.names) if name.strip() not in intervals]
        self.header = replace(
            source.header,
            names=(*(source.header.names[index] for index in kept), CLOCK, VALUE),
            first_rows=[[row[i] for i in kept if i < len(row)] for row in source.header.first_rows],
        )

    def cells(self, columns: Sequence[Column]) -> Iterator[Cells]:
        others = [column for column in columns if column.name not in (CLOCK, VALUE)]
        intervals = [Column(name, Kind.TEXT, required=False) for name in self._intervals]
        clocks = np.array([f"{start // 60}:{start % 60:02d}" for start in self._intervals.values()], object)
        for days in self._source.cells([*others, *intervals]):
            cells = {
                name: raw.repeat(len(clocks))
                for name, raw in days.columns.items()
                if name not in self._intervals
            }
            cells[CLOCK] = np.tile(clocks, len(days.rows))
            cells[VALUE] = np.column_stack([days.columns[name] for name in self._intervals]).ravel()
            yield replace(days, rows=days.rows.repeat(len(clocks)), columns=cells)
