"""CSV and its relatives, split into cells. Each block takes the quickest of three ways that can read it."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, compress, product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Ints
from wayside_edge.errors import InputError
from wayside_edge.site.text_encoding import ByteStream, TextLines
from wayside_tools.files.tables.columns import Cells, Column, Kind
from wayside_tools.files.tables.headers import (
    MAX_TITLE_LINES,
    Header,
    column_counter,
    empty_table,
    given_names,
    header_without_known_names,
)
from wayside_tools.files.tables.options import TableOptions
from wayside_tools.files.tables.plain_block import PlainBlock

log = logging.getLogger(__name__)

DELIMITERS = ",;\t|"
# Large enough to hide the cost of each call, small enough that one odd row slows few others.
BLOCK_CHARS = 1 << 20
# If so many of the first rows have none of the delimiters, their cells are set apart by spaces.
_TELLING_LINES = 5
# PTV's programs put the table's name before that of its first column, as in $VEHICLE:NO.
_TABLE_NAME = re.compile(r"^\$\w+:")


class DelimitedText:
    def __init__(
        self, stream: ByteStream, path: Path, known: Sequence[Column], options: TableOptions
    ) -> None:
        self._path = path
        self._lines = TextLines(stream, path, options.encoding, options.setting("encoding"))
        block = self._lines.take(BLOCK_CHARS)
        top = [line[: csv.field_size_limit()].strip("\r\n") for line in block[: MAX_TITLE_LINES + 1]]
        if not (filled := [text for text in top if text.strip()]):
            raise empty_table(path, known)
        delimiters = (
            DELIMITERS if set(DELIMITERS) & set("".join(filled[-_TELLING_LINES:])) else DELIMITERS + " "
        )
        splits = {delimiter: [_split(text, delimiter) for text in top] for delimiter in delimiters}
        self._delimiter, width = _commonest_shape(splits, len(options.header) or 2)
        count_known = column_counter(known, options)

        def likeness(candidate: tuple[int, str]) -> tuple[int, bool, bool]:
            """To a header. A title or a comment above it may name as many columns."""
            row = splits[candidate[1]][candidate[0]]
            return count_known(row), len(row) == width, not top[candidate[0]].startswith(("*", "#", "%"))

        index, delimiter = max(product(range(len(top)), delimiters), key=likeness)
        if options.header:
            taken, self.header = 0, Header(given_names(options, width), str(path))
        elif count_known(names := splits[delimiter][index]):
            taken, self._delimiter = index + 1, delimiter
            title = tuple(map(tuple, filter(None, splits[delimiter][:index])))
            self.header = Header(tuple(names), f"{path}, line {taken}", title)
        else:
            rows = splits[self._delimiter]
            self.header, taken = header_without_known_names(rows, f"{path}, line", known, options)
        self.header = replace(self.header, first_rows=splits[self._delimiter][taken:])
        self._first_block = block[taken:]

    def cells(self, columns: Sequence[Column]) -> Iterator[Cells]:
        splitter = _Splitter(self._lines, self._path, self.header, self._delimiter, columns)
        block = self._first_block or self._lines.take(BLOCK_CHARS)
        while block:
            yield splitter.split(block)
            block = self._lines.take(BLOCK_CHARS)


def _split(text: str, delimiter: str) -> list[str]:
    if not text.strip():
        return []
    text = _TABLE_NAME.sub("", text.strip() if delimiter == " " else text)
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])


def _commonest_shape(splits: dict[str, list[list[str]]], least_width: int) -> tuple[str, int]:
    """The delimiter and the width of most rows."""
    shapes = Counter(
        (delimiter, len(row)) for delimiter, rows in splits.items() for row in rows if len(row) >= least_width
    )
    # A comma may be a decimal mark, so it loses a tie.
    return max(shapes, key=lambda shape: (shapes[shape], shape[0] != ","), default=(",", least_width))


class _Splitter:
    def __init__(
        self, lines: TextLines, path: Path, header: Header, delimiter: str, columns: Sequence[Column]
    ) -> None:
        self._lines = lines
        self._path = path
        self._delimiter = delimiter
        # None stands for any run of spaces.
        self._separator = None if delimiter == " " else delimiter
        self._width = len(header.names)
        self._named_width = max((n for n, name in enumerate(header.names, 1) if name.strip()), default=1)
        self._positions = header.locate(columns)
        present = [(self._positions[c.name], c) for c in columns if c.name in self._positions]
        self._required_width = max((index + 1 for index, column in present if column.required), default=1)
        # With other delimiters 1.234 may mean 1234, which the C parser cannot know.
        self._point_is_usual = delimiter in ", "
        textual = {index for index, column in present if column.kind is Kind.TEXT or column.verbatim}
        self._numeric = [index for index, _ in present if index not in textual and self._point_is_usual]
        self._warned_of_short_row = False

    def split(self, block: list[str]) -> Cells:
        first_line = self._lines.taken - len(block) + 1
        return (
            self._split_plain(block, first_line)
            or self._split_regular(block, first_line)
            or self._split_carefully(block, first_line)
        )

    def _split_plain(self, block: list[str], first_line: int) -> Cells | None:
        # Without a column of numbers, a row of empty cells would go unnoticed.
        likely = self._likely_numeric(block[0])
        plain = PlainBlock.split(block, self._width) if likely and self._delimiter == "," else None
        if plain is None:
            return None
        columns: dict[str, NDArray[Any]] = {}
        for name, index in self._positions.items():
            column = plain.numbers(index) if index in likely else plain.texts(index)
            if column is None:
                return None
            columns[name] = column
        return self._cells(first_line + np.arange(len(block)), columns, [])

    def _split_regular(self, block: list[str], first_line: int) -> Cells | None:
        """None unless each line is one whole row."""
        padding = f'{self._delimiter} \t\r\n"'
        filled = [bool(line.lstrip(padding)) for line in block]
        lines = list(compress(block, filled))
        # The C parser takes a quote that is still open at the end, or that follows a space, for text.
        if not lines or lines[-1].count('"') % 2 or f'{self._delimiter} "' in "".join(lines):
            return None
        likely = self._likely_numeric(lines[0])
        table = self._load(lines, likely)
        if table is None and likely:
            table = self._load(lines, [])
            if table is not None:
                # A column with gaps will have more, so spare the other columns this second try from now on.
                self._numeric = [i for i in self._numeric if all(map(_is_float, table[f"f{i}"]))]
        if table is None or len(table) != len(lines):
            return None
        columns = {name: table[f"f{index}"].copy() for name, index in self._positions.items()}
        return self._cells(first_line + np.flatnonzero(filled), columns, [])

    def _likely_numeric(self, line: str) -> list[int]:
        row = line.split(self._separator)
        return [index for index in self._numeric if index < len(row) and _is_float(row[index])]

    def _load(self, lines: list[str], numeric: list[int]) -> NDArray[Any] | None:
        # Unwanted columns are read too, cut to one character, so that a row of another width fails.
        types = dict.fromkeys(range(self._width), "U1")
        types |= {index: "f8" if index in numeric else "O" for index in self._positions.values()}
        row_type = np.dtype([(f"f{index}", code) for index, code in types.items()])
        try:
            return np.loadtxt(
                lines, row_type, delimiter=self._separator, quotechar='"', comments=None, ndmin=1
            )
        except ValueError:
            return None

    def _split_carefully(self, block: list[str], first_line: int) -> Cells:
        numbers, rows, broken = [], [], []
        for number, row in self._records(block, first_line):
            if not "".join(row).strip():
                continue
            if len(row) < self._required_width or "".join(row[self._named_width :]).strip():
                cause = f"the header has {self._named_width} cells, but this row has {len(row)}"
                if len(row) > self._named_width:
                    cause += f" (a value that contains {self._delimiter!r} needs double quotes)"
                broken.append((number, cause))
                continue
            if len(row) < self._named_width:
                self._warn_of_short_row(number)
                row += [""] * (self._named_width - len(row))
            numbers.append(number)
            rows.append(row)
        columns = {
            name: np.array([row[index] for row in rows], dtype=object)
            for name, index in self._positions.items()
        }
        return self._cells(np.array(numbers, dtype=np.int64), columns, broken)

    def _records(self, block: list[str], first_line: int) -> Iterator[tuple[int, list[str]]]:
        """Each row that starts in the block, with its line. Quoted text may run on past the block's end."""
        beyond = iter(lambda: self._lines.take(1), [])
        source = chain(block, chain.from_iterable(beyond))
        reader = csv.reader(source, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        while first_line + reader.line_num <= self._lines.taken:
            number = first_line + reader.line_num
            try:
                yield number, next(reader)
            except csv.Error as error:
                raise InputError(
                    f"{self._path}, line {number}: a double quote is not closed at the end of its cell "
                    f"({error})"
                ) from error

    def _warn_of_short_row(self, number: int) -> None:
        if not self._warned_of_short_row:
            self._warned_of_short_row = True
            message = "%s, line %d: has fewer cells than the header; such rows' last cells count as empty"
            log.warning(message, self._path, number)

    def _cells(self, rows: Ints, columns: dict[str, NDArray[Any]], broken: list[tuple[int, str]]) -> Cells:
        return Cells(rows, columns, "line", broken, self._point_is_usual)


def _is_float(text: str) -> bool:
    try:
        float(text.strip('"\r\n'))
    except ValueError:
        return False
    return True
