"""Any table as a stream of typed chunks. The format is recognised from the file's first bytes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Protocol

from wayside_edge.errors import InputError, needs_extra
from wayside_edge.site.text_encoding import ByteStream, open_bytes
from wayside_tools.files.tables.columns import Cells, Chunk, Column
from wayside_tools.files.tables.delimited import DelimitedText
from wayside_tools.files.tables.faults import SkippedRows
from wayside_tools.files.tables.headers import Header
from wayside_tools.files.tables.options import NO_OPTIONS, TableOptions
from wayside_tools.files.tables.rows import join_dates, with_broken_rows, with_date_columns
from wayside_tools.files.tables.values import Converter

# These need libraries that a device lacks, so each is read by the `wayside.tables` entry point of its name.
_BINARY_FORMATS = {
    b"PAR1": ("parquet", "a Parquet file"),
    b"PK\x03\x04": ("xlsx", "a workbook or a zip archive"),
    b"\xd0\xcf\x11\xe0": ("xls", "an Excel 97 workbook"),
}


class Source(Protocol):
    """An open file of one format, whose header has been found."""

    header: Header

    def cells(self, columns: Sequence[Column]) -> Iterator[Cells]: ...


_PlugIn = Callable[[ByteStream, Path, Sequence[Column], TableOptions], Source]


@dataclass
class Table:
    """An open table. What its header reveals may go into `options` before the rows are read."""

    path: Path
    options: TableOptions
    _known: Sequence[Column]
    _source: Source

    @property
    def header(self) -> Header:
        return self._source.header

    def chunks(
        self, columns: Sequence[Column], skipped: SkippedRows | None = None, keep_all: bool = False
    ) -> Iterator[Chunk]:
        """Yield the rows, once, in the file's order and in bounded memory.

        A row that cannot be read is an InputError, unless `skipped` is there to count it. With `keep_all` it
        is yielded too, with NaN for what cannot be read, and clock changes are left to the caller.
        """
        faults = SkippedRows() if skipped is None else skipped
        converter = Converter(self.path, columns, self.options, lambda: self._reread(columns), keep_all)
        for cells in self._cells(columns):
            chunk = converter.convert(with_broken_rows(cells) if keep_all else cells, faults)
            if skipped is None and faults.count:
                raise InputError(f"{self.path}, {faults.first_fault}")
            if len(chunk):
                yield chunk

    def _cells(self, columns: Sequence[Column]) -> Iterator[Cells]:
        return (join_dates(cells, columns) for cells in self._source.cells(with_date_columns(columns)))

    def _reread(self, columns: Sequence[Column]) -> Iterator[Cells]:
        # A pipe cannot be read a second time.
        if self.path.is_file():
            with open_table(self.path, self._known, self.options) as again:
                yield from again._cells(columns)


@contextmanager
def open_table(path: Path, known: Sequence[Column], options: TableOptions = NO_OPTIONS) -> Iterator[Table]:
    """Find the header, which is the row that names the most `known` columns, so as to choose from it."""
    with open_bytes(path) as stream:
        binary_format = _BINARY_FORMATS.get(stream.peek(4)[:4])
        open_source = _load_plug_in(path, *binary_format) if binary_format else DelimitedText
        yield Table(path, options, known, open_source(stream, path, known, options))


def read_table(
    path: Path,
    columns: Sequence[Column],
    skipped: SkippedRows | None = None,
    options: TableOptions = NO_OPTIONS,
) -> Iterator[Chunk]:
    """`Table.chunks`, for a caller that knows its columns beforehand."""
    with open_table(path, columns, options) as table:
        yield from table.chunks(columns, skipped)


# These need the `tables` extra, so they are imported only for such a file.
_PLUG_INS = {
    "parquet": ("parquet", "ParquetTable"),
    "xlsx": ("workbooks", "Workbook"),
    "xls": ("workbooks", "Workbook"),
}


def _load_plug_in(path: Path, name: str, description: str) -> _PlugIn:
    if name in _PLUG_INS:
        module, reader = _PLUG_INS[name]
        try:
            plug_in: _PlugIn = getattr(import_module(f"{__package__}.{module}"), reader)
        except ModuleNotFoundError as error:
            raise InputError(
                f"{path}: is {description}, which {needs_extra('tables', error)}, or use CSV"
            ) from error
        return plug_in
    raise InputError(f"{path}: is {description}, which Wayside does not read: save the table as CSV")
