"""Any table as a stream of typed chunks. The format is recognised from the file's first bytes."""

from collections.abc import Callable, Iterator, Sequence
from importlib import metadata
from pathlib import Path

from wayside_edge.errors import InputError
from wayside_edge.tables.columns import Cells, Chunk, Column
from wayside_edge.tables.delimited import read_delimited
from wayside_edge.tables.encoding import TextLines, open_bytes
from wayside_edge.tables.faults import SkippedRows
from wayside_edge.tables.values import Converter

# These need libraries that a device lacks, so each is read by the `wayside.tables` entry point of its name.
_BINARY_FORMATS = {
    b"PAR1": ("parquet", "a Parquet file"),
    b"PK\x03\x04": ("xlsx", "a workbook or a zip archive"),
    b"\xd0\xcf\x11\xe0": ("xls", "an Excel 97 workbook"),
}

_PlugIn = Callable[[Path, Sequence[Column]], Iterator[Cells]]


def read_table(path: Path, columns: Sequence[Column], skipped: SkippedRows | None = None) -> Iterator[Chunk]:
    """Yield the rows in the file's order, in bounded memory.

    A row that cannot be read is an InputError, unless `skipped` is there to count it.
    """
    faults = SkippedRows() if skipped is None else skipped
    # A pipe cannot be read a second time.
    converter = Converter(path, columns, lambda: _read_cells(path, columns) if path.is_file() else ())
    for cells in _read_cells(path, columns):
        chunk = converter.convert(cells, faults)
        if skipped is None and faults.count:
            raise InputError(f"{path}, {faults.first_fault}")
        if len(chunk):
            yield chunk


def _read_cells(path: Path, columns: Sequence[Column]) -> Iterator[Cells]:
    with open_bytes(path) as stream:
        binary_format = _BINARY_FORMATS.get(stream.peek(4)[:4])
        if binary_format:
            yield from _load_plug_in(path, *binary_format)(path, columns)
        else:
            yield from read_delimited(TextLines(stream, path), path, columns)


def _load_plug_in(path: Path, name: str, description: str) -> _PlugIn:
    for entry_point in metadata.entry_points(group="wayside.tables", name=name):
        try:
            plug_in: _PlugIn = entry_point.load()
        except ModuleNotFoundError as error:
            raise InputError(
                f"{path}: is {description}, which needs the 'sim' extra ({error.name} is missing): "
                "run pip install '.[sim]' in Wayside's source folder, or use CSV"
            ) from error
        return plug_in
    raise InputError(f"{path}: is {description}, which Wayside does not read: save the table as CSV")
