"""Workbooks (xlsx, xls, xlsb, ods), through calamine: the table reader's plug-in."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from wayside_edge.errors import InputError
from wayside_edge.site.text_encoding import ByteStream
from wayside_tools.files.tables.columns import Cells, Column, Kind
from wayside_tools.files.tables.headers import (
    MAX_TITLE_LINES,
    Header,
    column_counter,
    empty_table,
    given_names,
    header_without_known_names,
    name_key,
)
from wayside_tools.files.tables.options import TableOptions

# Some megabytes of Python objects. The sheet itself, a million rows at most, is held by calamine.
BLOCK_ROWS = 1 << 15
# A time is stored as a fraction of a day, so one filled down a column drifts by some milliseconds.
MAX_DRIFT = timedelta(milliseconds=5)


@dataclass(frozen=True)
class _Sheet:
    content: CalamineSheet
    # The first rows, as text.
    top: list[tuple[str, ...]]


class Workbook:
    def __init__(
        self, stream: ByteStream, path: Path, known: Sequence[Column], options: TableOptions
    ) -> None:
        sheets = _load_sheets(stream, path, options)
        if not sheets:
            raise empty_table(path, known)
        count_known = column_counter(known, options)
        counts = [1 if options.header else max(map(count_known, sheet.top)) for sheet in sheets]
        chosen, *rivals = (sheet for sheet, count in zip(sheets, counts, strict=True) if count == max(counts))
        if rivals and any(counts):
            names = ", ".join(repr(sheet.content.name) for sheet in (chosen, *rivals))
            raise InputError(f"{path}: the sheets {names} all fit: set {options.setting('sheet')} to one")
        self._sheet = chosen.content
        place = f"{path}, sheet {self._sheet.name!r}"
        if options.header:
            self._header_row = 0
            self.header = Header(given_names(options, self._sheet.width), place)
        elif not any(counts):
            self.header, self._header_row = header_without_known_names(
                chosen.top, f"{place}, row", known, options
            )
        else:
            index = [count_known(row) for row in chosen.top].index(max(counts))
            self._header_row = index + 1
            notes = chosen.top[:index] + [row for sheet in sheets if sheet is not chosen for row in sheet.top]
            self.header = Header(chosen.top[index], f"{place}, row {index + 1}", tuple(filter(any, notes)))
        self.header = replace(self.header, first_rows=chosen.top[self._header_row :])

    def cells(self, columns: Sequence[Column]) -> Iterator[Cells]:
        positions = self.header.locate(columns)
        rows = islice(enumerate(self._sheet.iter_rows(), 1), self._header_row, None)
        filled = ((number, row) for number, row in rows if not all(map(_is_blank, row)))
        while block := list(islice(filled, BLOCK_ROWS)):
            cells = {
                column.name: _to_cells([row[index] if index < len(row) else "" for _, row in block], column)
                for column in columns
                if (index := positions.get(column.name)) is not None
            }
            yield Cells(np.array([number for number, _ in block]), cells, point_is_usual=False)


def _load_sheets(stream: ByteStream, path: Path, options: TableOptions) -> list[_Sheet]:
    """The sheet that the user names, or else all that can be seen; without the empty ones."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(stream.read()))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if wanted := options.stated("sheet"):
            names = [s.name for s in sheets if s.name == wanted]
            names = names or [s.name for s in sheets if name_key(s.name) == name_key(wanted)]
            if not names:
                found = ", ".join(map(repr, book.sheet_names))
                raise InputError(f"{path}: has no sheet named {wanted!r}, only {found}")
        return [
            _Sheet(sheet, [tuple(map(_text, row)) for row in islice(sheet.iter_rows(), MAX_TITLE_LINES + 1)])
            for sheet in map(book.get_sheet_by_name, names)
            if sheet.height
        ]
    except CalamineError as error:
        raise InputError(
            f"{path}: cannot be read as a workbook ({error}). Unpack it if it is an archive, or save the "
            "table as CSV"
        ) from error


def _is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not cell.strip()


def _to_cells(cells: list[Any], column: Column) -> NDArray[Any]:
    if column.kind is Kind.TIME:
        # Calamine gives a midnight as a date, which would be spelled unlike the times around it.
        cells = [datetime.combine(cell, time()) if type(cell) is date else cell for cell in cells]
    if column.kind is Kind.TEXT or column.verbatim:
        return np.array([_text(cell) for cell in cells], dtype=object)
    if all(type(cell) in (int, float) or cell == "" for cell in cells):
        return np.array([np.nan if cell == "" else cell for cell in cells], dtype=float)
    # Among text, a number is spelled with an exponent, which no one takes for grouped thousands.
    return np.array([f"{cell:.17e}" if type(cell) is float else _text(cell) for cell in cells], dtype=object)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # All numbers are stored as floats, ids too.
        return str(cell).removesuffix(".0")
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 2), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:05.2f}".removesuffix(".00")
    if isinstance(cell, datetime) and cell.microsecond:
        whole = (cell + MAX_DRIFT).replace(microsecond=0)
        cell = whole if abs(cell - whole) <= MAX_DRIFT else cell
    return str(cell)
