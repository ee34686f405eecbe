"""Cells to typed columns, in the same way for every file format."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Bools, Floats
from wayside_edge.errors import InputError
from wayside_edge.ingest.receive_clock import MAX_UNIX_TIME_S
from wayside_tools.files.tables.columns import Cells, Chunk, Column, Kind, SkippedRows, Texts, factorize
from wayside_tools.files.tables.conventions import AmbiguousCellError
from wayside_tools.files.tables.numbers import DECIMAL_MARK, NumberParser
from wayside_tools.files.tables.options import TableOptions
from wayside_tools.files.tables.spreadsheet import text_of
from wayside_tools.files.tables.times import (
    DATE_ORDER,
    TimeParser,
    compact_century,
    local_to_unix,
    narrow_orders,
    parse_year_first,
    spell_compact_time,
)

log = logging.getLogger(__name__)

# The years 2000 to 2099 as a spreadsheet counts days. A simulation's clock may get there too.
SPREADSHEET_DAYS = (36_526, 73_051)
# Enough of a cell to find it in the file.
MAX_CELL_SHOWN_CHARS = 60

# Marks a cell that could not be read. No column may hold an infinity, so one check finds both.
_UNREADABLE = math.inf
_TRUTH_VALUES = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class Converter:
    """Converts the blocks of one file. `reread` yields them all again, for what one block leaves open."""

    def __init__(
        self,
        path: Path,
        columns: Sequence[Column],
        options: TableOptions,
        reread: Callable[[], Iterable[Cells]],
        keep_all: bool,
    ) -> None:
        self._path = path
        self._columns = columns
        self._options = options
        self._reread = reread
        self._keep_all = keep_all
        self._cells = Cells(np.empty(0, dtype=np.int64), {})
        self._marks = cache(lambda: DECIMAL_MARK.settle(self._evidence(*set(Kind) - {Kind.TEXT}), options))
        self._orders = cache(self._settle_date_order)
        self._warnings: set[str] = set()
        # By column: `compact_century`. The first block decides.
        self._centuries: dict[str, str | None] = {}
        self._missing_texts = {marker.strip().casefold() for marker in options.missing}
        self._missing_numbers = []
        for marker in options.missing:
            with suppress(ValueError):
                self._missing_numbers.append(float(marker))

    def convert(self, cells: Cells, skipped: SkippedRows) -> Chunk:
        """The rows that can be read. The others are counted in `skipped`, and kept only if all are."""
        self._shifts_s: dict[str, Floats] = {}
        self._cells = cells
        self._numbers = NumberParser(self._marks, cells.point_is_usual)
        self._times = TimeParser(self._orders, self._numbers.parse)
        if cells.broken:
            row, cause = cells.broken[0]
            skipped.add(len(cells.broken), row, cells.row_word, cause)
        numbers, texts = {}, {}
        kept = np.ones(len(cells.rows), dtype=bool)
        for column in self._columns:
            raw = cells.columns.get(column.name)
            if column.kind is Kind.TEXT or column.verbatim:
                texts[column.name] = np.full(len(kept), "", dtype=object) if raw is None else _texts(raw)
            if column.kind is Kind.TEXT:
                continue
            if raw is None:
                numbers[column.name] = np.full(len(kept), np.nan)
                continue
            values = self._values(column, raw)
            unreadable = np.abs(values) >= (MAX_UNIX_TIME_S if column.kind is Kind.TIME else _UNREADABLE)
            if (faulty := kept & unreadable).any():
                first = int(faulty.argmax())
                cause = self._explain(column, raw[first])
                skipped.add(int(faulty.sum()), int(cells.rows[first]), cells.row_word, cause)
                kept &= ~faulty
            numbers[column.name] = np.where(unreadable, np.nan, values) if unreadable.any() else values
        rows = slice(None) if self._keep_all or kept.all() else kept
        return Chunk(
            cells.rows[rows],
            cells.row_word,
            {name: values[rows] for name, values in numbers.items()},
            {name: values[rows] for name, values in texts.items()},
            {name: values[rows] for name, values in self._shifts_s.items()},
        )

    def _settle_date_order(self) -> set[str]:
        orders = DATE_ORDER.settle(self._evidence(Kind.TIME), self._options)
        if len(orders) > 1:
            orders = narrow_orders(orders, chain.from_iterable(self._evidence(Kind.TIME)))
        return orders & {self._options.usual_date_order} or orders

    def _values(self, column: Column, raw: NDArray[Any]) -> Floats:
        if column.kind is Kind.TIME and raw.dtype == object:
            raw = raw if (clocks := parse_year_first(raw.tolist())) is None else clocks
        if raw.dtype.kind == "M":
            clock_s = (raw - np.datetime64(0, "s")) / np.timedelta64(1, "s")
            return self._from_local(column, clock_s, np.ones(len(raw), dtype=bool))
        values = self._numbers.parse_all(raw.tolist()) if raw.dtype == object else raw
        if values is None:
            values = self._parse_each(column, raw)
        elif column.kind is Kind.TIME and (century := self._century(column, values)) is not None:
            values = self._parse_each(column, _spelled(values, century))
        if column.kind is Kind.TIME:
            self._warn_of_lookalike_times(values)
        elif self._missing_numbers:
            values = np.where(np.isin(values, self._missing_numbers), np.nan, values)
        return values

    def _century(self, column: Column, values: Floats) -> str | None:
        if column.name not in self._centuries and np.isfinite(values).any():
            self._centuries[column.name] = compact_century(values)
            if self._centuries[column.name]:
                self._warn_once(0, f"{column.name} is read as a two-digit year, a month, a day and a time")
        return self._centuries.get(column.name)

    def _parse_each(self, column: Column, raw: Texts) -> Floats:
        distinct, codes = factorize(raw)
        values, local = [], []
        for cell in distinct:
            try:
                value, is_local = self._parse(column, cell)
            except ValueError:
                value, is_local = _UNREADABLE, False
            except AmbiguousCellError as error:
                place = self._place(raw.tolist().index(cell))
                cause = str(error).format(setting=self._options.setting(error.option))
                raise InputError(f"{place}: {column.name} {cell.strip()!r} {cause}") from error
            values.append(value)
            local.append(is_local)
        return self._from_local(column, np.array(values)[codes], np.array(local, dtype=bool)[codes])

    def _parse(self, column: Column, cell: str) -> tuple[float, bool]:
        if column.kind is Kind.TIME:
            return self._times.parse(cell)
        word = cell.strip().casefold()
        if word in self._missing_texts:
            return math.nan, False
        if column.kind is Kind.LABEL and word in _TRUTH_VALUES:
            return _TRUTH_VALUES[word], False
        return self._numbers.parse(cell.strip().removesuffix(column.suffix)), False

    def _explain(self, column: Column, cell: object) -> str:
        text = cell.strip() if isinstance(cell, str) else str(cell).removesuffix(".0")
        try:
            self._parse(column, text)
        except ValueError as error:
            cause = str(error)
        else:
            cause = "is too large"
            if column.kind is Kind.TIME:
                cause += f" for Unix seconds: if the times are milliseconds, {column.milliseconds_remedy}"
        return f"{column.name} {text[:MAX_CELL_SHOWN_CHARS]!r} {cause}"

    def _from_local(self, column: Column, times_s: Floats, local: Bools) -> Floats:
        shifts_s = np.zeros(len(times_s))
        times_s[local], shifts_s[local] = local_to_unix(times_s[local], self._options.zone)
        if shifts_s.any():
            self._shifts_s[column.name] = shifts_s
            if not self._keep_all:
                self._warn_once(
                    int(np.flatnonzero(shifts_s)[0]),
                    "a change of the clocks repeats or skips this local time, so it is read with the offset "
                    f"before the change. Add UTC offsets to the times, or set "
                    f"{self._options.setting('zone')} to the zone that they are in",
                )
        return times_s

    def _warn_of_lookalike_times(self, times_s: Floats) -> None:
        known = np.flatnonzero(np.isfinite(times_s))
        low, high = SPREADSHEET_DAYS
        if len(known) and low <= times_s[known].min() and times_s[known].max() < high:
            self._warn_once(
                int(known[0]),
                "the times are read as Unix seconds, which puts them in 1970. If they are a spreadsheet's "
                "day numbers, write them as 2026-03-02 08:00:00",
            )

    def _warn_once(self, index: int, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            log.warning("%s: %s", self._place(index), message)

    def _place(self, index: int) -> str:
        return f"{self._path}, {self._cells.row_word} {self._cells.rows[index]}"

    def _evidence(self, *kinds: Kind) -> Iterator[Iterable[str]]:
        """The unparsed cells of these kinds, block by block: those at hand first, then the whole file."""
        names = [column.name for column in self._columns if column.kind in kinds]
        for cells in chain([self._cells], self._reread()):
            unparsed = [raw for name, raw in cells.columns.items() if name in names and raw.dtype == object]
            yield chain.from_iterable(unparsed)


def _spelled(numbers: Floats, century: str) -> Texts:
    distinct, index = np.unique(numbers, return_inverse=True)
    texts = [spell_compact_time(number, century) for number in distinct.tolist()]
    return np.array(texts, dtype=object)[index]


def _texts(raw: Texts) -> Texts:
    cells = raw.tolist()
    if "'" not in "".join(cells) and list(map(str.strip, cells)) == cells:
        return raw
    distinct, codes = factorize(raw)
    return np.array([text_of(cell) for cell in distinct], dtype=object)[codes]
