"""Mending of cells before they are parsed: dates joined to times of day, and broken rows put back."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wayside_tools.files.tables.columns import Cells, Column, Kind, factorize

# Any small number is joined too, lest it pass for Unix seconds in 1970.
_TIME_OF_DAY = re.compile(r"\s*(\d\d?:\d\d.*|\d{1,6}([.,]\d*)?\s*)")
# Databases and dataframes write a date as its midnight.
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0+)?)?$")


def with_date_columns(columns: Sequence[Column]) -> list[Column]:
    """The columns, and those that may hold their dates."""
    dates = [Column(_date_name(c), Kind.TEXT, required=False, aliases=c.dates) for c in columns if c.dates]
    return [*columns, *dates]


def join_dates(cells: Cells, columns: Sequence[Column]) -> Cells:
    joined = dict(cells.columns)
    for column in columns:
        dates, times = joined.pop(_date_name(column), None), joined.get(column.name)
        if dates is None or times is None or times.dtype != object:
            continue
        clocks, clock = factorize(times)
        undated = np.array([bool(_TIME_OF_DAY.fullmatch(text)) for text in clocks], dtype=bool)[clock]
        undated &= dates != times
        days, day = factorize(dates[undated])
        prefixes = np.array([_MIDNIGHT.sub("", text.strip()) + " " for text in days], dtype=object)
        joined[column.name] = times = times.copy()
        times[undated] = (
            prefixes[day]
            + np.array([_as_clock(text.strip()) for text in clocks], dtype=object)[clock[undated]]
        )
    return replace(cells, columns=joined)


def _as_clock(text: str) -> str:
    """Hourly tables give the hour alone."""
    return f"{text}:00" if len(text) <= 2 else text


def with_broken_rows(cells: Cells) -> Cells:
    """Each row that could not be split, in its place, as empty cells."""
    if not cells.broken:
        return cells
    rows = [row for row, _ in cells.broken]
    places = np.searchsorted(cells.rows, rows)
    columns = {name: np.insert(raw, places, "") for name, raw in cells.columns.items()}
    return replace(cells, rows=np.insert(cells.rows, places, rows), columns=columns)


def _date_name(column: Column) -> str:
    return f"the date of {column.name}"
