"""How a header is told from the title above it, and how columns are found in it."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_tools.files.tables.columns import Column, Kind
from wayside_tools.files.tables.options import TableOptions
from wayside_tools.files.tables.times import is_compact_time, is_date

log = logging.getLogger(__name__)

# Exports put a title and some notes above the header, never pages of them.
MAX_TITLE_LINES = 100
# Enough of a header to recognise it in a message.
MAX_HEADER_SHOWN_CHARS = 200
# The usual spellings of a column of dates with their times. The last is pandas' index, in Parquet.
TIME_NAMES = (
    *("time", "time_s", "timestamp", "date_time", "local_time", "time_utc", "utc_time", "timestamp_utc"),
    *("date_time_utc", "gps_time", "fix_time", "unix_time", "epoch", "tstamp", "measurement_tstamp", "ts"),
    *("recorded_at", "observed_at", "measured_at", "sim_time", "sim_sec", "zeitstempel"),
    "__index_level_0__",
)
DATE_NAMES = ("date", "local date", "report date", "count date", "fecha", "day", "datum")
# Beside a date, these hold the time of day.
CLOCK_NAMES = ("hour", "time of day", "uhrzeit", "stunde", "hora", "heure")
# These may also hold a day of the week, or the name of a geodetic datum.
_DOUBTFUL_DATE_NAMES = ("day", "datum")
_DIGITS_OF_A_DATE = re.compile(r"\d{6,8}(\.0)?")
_NUMBER = re.compile(r"\s*[-+]?\d[\d.,]*\s*")


class NoHeaderError(InputError):
    """The file is not a table of the kind that was asked for."""


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    # The file and the line, for messages.
    place: str
    # The rows of the title, and the first rows of a workbook's other sheets.
    notes: tuple[tuple[str, ...], ...] = ()
    # Some rows from below it, as text.
    first_rows: Sequence[Sequence[str]] = ()
    # The keys of the names that the user gave, which go before any other spelling.
    given: frozenset[str] = frozenset()
    # What messages call the means of giving them.
    setting: str = "--column"

    def find(self, *names: str) -> str | None:
        """The first of these that the header has, as it is written there."""
        written = {name_key(name): name.strip() for name in self.names}
        keys = sorted(map(name_key, names), key=lambda key: key not in self.given)
        return next((written[key] for key in keys if key in written), None)

    def first_cells(self, name: str) -> list[str]:
        """Of a column that the header has."""
        index = [name_key(one) for one in self.names].index(name_key(name))
        return [row[index].strip() for row in self.first_rows if index < len(row)]

    def find_date(self) -> str | None:
        """The column of dates, or of the days beside a year and a month."""

        def holds_dates(name: str) -> bool:
            has_other_parts = self.find("year") and self.find("month")
            cells = self.first_cells(name)
            return any(has_other_parts or is_date(one) or _DIGITS_OF_A_DATE.fullmatch(one) for one in cells)

        names = filter(self.find, DATE_NAMES)
        return self.find(*(name for name in names if name not in _DOUBTFUL_DATE_NAMES or holds_dates(name)))

    def locate(self, columns: Sequence[Column]) -> dict[str, int]:
        """The position of each column that the header has."""
        keys = [name_key(name) for name in self.names]
        positions = {}
        for column in columns:
            if (name := self.find(column.name, *column.aliases)) is None:
                continue
            if keys.count(name_key(name)) > 1:
                name = self.names[keys.index(name_key(name))].strip()
                raise InputError(f"{self.place}: more than one column is named {name}: rename all but one")
            positions[column.name] = keys.index(name_key(name))
        missing = [column.name for column in columns if column.required and column.name not in positions]
        if missing:
            raise InputError(self.lacks(*missing))
        return positions

    def lacks(self, *names: str) -> str:
        """The message for absent columns, with its remedy."""
        return (
            f"{self.place}: no column named {', '.join(names)}; {self.describe()}. "
            f"Say which is which with {_naming_example(self.setting, names)}"
        )

    def describe(self) -> str:
        return f"the header has {_quote(self.names)}"


def column_counter(columns: Sequence[Column], options: TableOptions) -> Callable[[Sequence[str]], int]:
    """A function that counts how many of the columns a row names."""
    owners = {name_key(name): column.name for column in columns for name in (column.name, *column.aliases)}
    owners |= {name_key(own): name for name, own in options.column_names() if own and not own.isdecimal()}
    return lambda row: len({owners[key] for key in map(name_key, row) if key in owners})


def header_without_known_names(
    rows: Sequence[Sequence[str]], place: str, known: Sequence[Column], options: TableOptions
) -> tuple[Header, int]:
    """For first rows of which none names a known column: the header, and how many rows it takes up.

    `place` ends in the word for a row, and no row may be left out.
    """
    widths = Counter(map(len, filter(None, rows)))
    width = max(widths, key=widths.__getitem__, default=0)
    index = min(range(len(rows)), key=lambda n: (len(rows[n]) != width, not any(rows[n])))
    first = tuple(rows[index]) or ("",)
    header = Header(first, f"{place} {index + 1}", first_rows=rows[index + 1 :])
    if _starts_with_unnamed_times(header):
        return header, index + 1
    has_values = any(_NUMBER.fullmatch(cell) or is_date(cell) for cell in first)
    if options.column_names():
        if has_values:
            return replace(header, names=given_names(options, width), first_rows=rows[index:]), index
        return header, index + 1
    needed, setting = [column.name for column in known if column.required], options.setting("column")
    if has_values:
        remedy = f"Number the columns from 1 with {_naming_example(setting, needed, 'NUMBER')}"
        remedy += ", or name them all in order with --header" * options.has_flags
        cause = f"has no header, it seems: it starts with {_quote(first)}. {remedy}"
    else:
        remedy = f"Say which is which with {_naming_example(setting, needed)}"
        remedy += ", or give --header if that is no header" * options.has_flags
        cause = f"names no column that Wayside knows: it has {_quote(first)}. {remedy}"
    raise NoHeaderError(". ".join(filter(None, [f"{header.place}: {cause}", *(one.hint for one in known)])))


def empty_table(path: Path, known: Sequence[Column]) -> NoHeaderError:
    needed = ",".join(column.name for column in known if column.required)
    return NoHeaderError(f"{path}: is empty; it needs a line that names the columns {needed}")


def rename_columns(header: Header, known: Sequence[Column], options: TableOptions) -> Header:
    """With the user's names in place of the table's. Those that are meant for another table do nothing."""
    header = replace(header, setting=options.setting("column"))
    names, pairs, given = list(header.names), options.column_names(), {}
    keys = [name_key(name) or f"column{number}" for number, name in enumerate(names, 1)]
    for name, own in pairs:
        if key := next((key for key in (name_key(own), f"column{own}") if key in keys), None):
            given[keys.index(key)] = name
    given_keys = frozenset(map(name_key, given.values()))
    displaced = given_keys | {name_key(name) for name, own in pairs if not own}
    names = [given.get(n) or (f"other {one}" if keys[n] in displaced else one) for n, one in enumerate(names)]
    time = next((column for column in known if column.kind is Kind.TIME), None)
    header = replace(header, names=tuple(names), given=given_keys)
    if time and not header.find(time.name, *time.aliases) and _starts_with_unnamed_times(header):
        header = replace(header, names=(time.name, *names[1:]))
    spellings = {name_key(name): (c.name, *c.aliases) for c in known for name in (c.name, *c.aliases)}
    for name, own in pairs:
        if name_key(name) in keys and name_key(own) in spellings.keys() - keys:
            log.warning("%s: %s takes Wayside's name first: %s=%s", header.place, header.setting, own, name)
        if own and name_key(name) not in given_keys and (usual := spellings.get(name_key(name))):
            cause = f"{header.place}: {header.setting} names {own!r} as {name}, but {header.describe()}"
            if not header.find(*usual):
                raise NoHeaderError(cause)
            log.warning("%s", cause)
    return header


def _starts_with_unnamed_times(header: Header) -> bool:
    """As a dataframe's index is written."""
    cells = [row[0] for row in header.first_rows[:3] if row]
    is_unnamed = name_key(header.names[0]) in ("", "unnamed0", "index")
    return is_unnamed and any(is_date(cell) or is_compact_time(cell) for cell in cells)


def _naming_example(setting: str, names: Sequence[str], stand_in: str = "NAME") -> str:
    return setting + (" " if setting.startswith("-") else "=") + ",".join(f"{n}={stand_in}" for n in names)


def _quote(cells: Sequence[str]) -> str:
    return repr(", ".join(cell.strip() for cell in cells)[:MAX_HEADER_SHOWN_CHARS])


def given_names(options: TableOptions, width: int) -> tuple[str, ...]:
    """The user's names for a file without a header, and made-up ones for the columns after them."""
    names = options.header + ("",) * (width - len(options.header))
    return tuple(name or f"column {number}" for number, name in enumerate(names, 1))


@lru_cache(maxsize=1024)
def name_key(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
