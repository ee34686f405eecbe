"""Any table as a stream of typed chunks. The format is recognised from the file's first bytes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Protocol

import numpy as np

from wayside_edge.errors import InputError, needs_extra
from wayside_edge.site.text_encoding import ByteStream, open_bytes
from wayside_tools.files.tables.columns import Cells, Chunk, Column, SkippedRows
from wayside_tools.files.tables.delimited import DelimitedText
from wayside_tools.files.tables.headers import Header, rename_columns
from wayside_tools.files.tables.options import NO_OPTIONS, TableOptions
from wayside_tools.files.tables.split_times import join_dates, settle_clock_unit, with_date_columns
from wayside_tools.files.tables.values import Converter
from wayside_tools.files.xml_files import starts_like_xml

# By their first bytes: the module, its reader and what to call the file. They need the `tables` extra.
_BINARY_FORMATS = {
    b"PAR1": ("parquet", "ParquetTable", "a Parquet file"),
    b"PK\x03\x04": ("workbooks", "Workbook", "a workbook or a zip archive"),
    b"\xd0\xcf\x11\xe0": ("workbooks", "Workbook", "an Excel 97 workbook"),
}


class Source(Protocol):
    """An open file of one format, whose header has been found."""

    header: Header

    def cells(self, columns: Sequence[Column]) -> Iterator[Cells]: ...


_Opener = Callable[[ByteStream, Path, Sequence[Column], TableOptions], Source]


@dataclass
class Table:
    """An open table. What its header reveals may go into `options` before the rows are read."""

    path: Path
    options: TableOptions
    _known: Sequence[Column]
    _source: Source
    _reshape: Callable[[Source], Source] = lambda source: source
    _clock_units: dict[str, str] = field(default_factory=dict)

    @property
    def header(self) -> Header:
        return self._source.header

    def reshape(self, reshape: Callable[[Source], Source]) -> None:
        """Read the rows through a source that lays them out anew."""
        self._reshape, self._source = reshape, reshape(self._source)

    def chunks(
        self, columns: Sequence[Column], skipped: SkippedRows | None = None, keep_all: bool = False
    ) -> Iterator[Chunk]:
        """Yield the rows, once, in the file's order and in bounded memory.

        A row that cannot be read is an InputError, unless `skipped` is there to count it. With `keep_all` it
        is yielded too, with NaN for what cannot be read, and clock changes are left to the caller.
        """
        faults = SkippedRows() if skipped is None else skipped
        asked = with_date_columns(columns)

        def dated(blocks: Iterator[Cells]) -> Iterator[Cells]:
            return (join_dates(cells, columns, self._clock_unit) for cells in blocks)

        converter = Converter(self.path, columns, self.options, lambda: dated(self._reread(asked)), keep_all)
        for cells in dated(self._source.cells(asked)):
            chunk = converter.convert(_with_broken_rows(cells) if keep_all else cells, faults)
            if skipped is None and faults.count:
                raise InputError(f"{self.path}, {faults.first_fault}")
            if len(chunk):
                yield chunk

    def _clock_unit(self, column: Column, at_hand: Cells) -> str:
        if column.name not in self._clock_units:
            blocks = chain([at_hand], self._reread([replace(column, verbatim=True)]))
            cells = chain.from_iterable(block.columns[column.name].tolist() for block in blocks)
            place = f"{self.header.place}: {column.name}"
            self._clock_units[column.name] = settle_clock_unit(cells, place, self.options)
        return self._clock_units[column.name]

    def _reread(self, columns: Sequence[Column]) -> Iterator[Cells]:
        # A pipe cannot be read a second time.
        if self.path.is_file():
            with open_table(self.path, self._known, self.options) as again:
                yield from self._reshape(again._source).cells(columns)


@contextmanager
def open_table(path: Path, known: Sequence[Column], options: TableOptions = NO_OPTIONS) -> Iterator[Table]:
    """Find the header, which is the row that names the most `known` columns, so as to choose from it."""
    with open_bytes(path) as stream:
        source = _opener(stream, path)(stream, path, known, options)
        source.header = rename_columns(source.header, known, options)
        yield Table(path, options, known, source)


def read_table(
    path: Path,
    columns: Sequence[Column],
    skipped: SkippedRows | None = None,
    options: TableOptions = NO_OPTIONS,
) -> Iterator[Chunk]:
    """`Table.chunks`, for a caller that knows its columns beforehand."""
    with open_table(path, columns, options) as table:
        yield from table.chunks(columns, skipped)


def _opener(stream: ByteStream, path: Path) -> _Opener:
    if starts_like_xml(stream):
        module, reader, description = "xml_rows", "XmlRows", "XML"
    elif binary_format := _BINARY_FORMATS.get(stream.peek(4)[:4]):
        module, reader, description = binary_format
    else:
        return DelimitedText
    try:
        opener: _Opener = getattr(import_module(f"{__package__}.{module}"), reader)
    except ModuleNotFoundError as error:
        raise InputError(
            f"{path}: is {description}, which {needs_extra('tables', error)}, or use CSV"
        ) from error
    return opener


def _with_broken_rows(cells: Cells) -> Cells:
    """Each row that could not be split, in its place, as empty cells."""
    if not cells.broken:
        return cells
    rows = [row for row, _ in cells.broken]
    places = np.searchsorted(cells.rows, rows)
    columns = {name: np.insert(raw, places, "") for name, raw in cells.columns.items()}
    return replace(cells, rows=np.insert(cells.rows, places, rows), columns=columns)
