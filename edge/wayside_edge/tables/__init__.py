"""The one reader that every table goes through, and the writer of CSV that is safe in a spreadsheet."""

from wayside_edge.tables.columns import Chunk, Column, Kind
from wayside_edge.tables.faults import SkippedRows
from wayside_edge.tables.headers import Header
from wayside_edge.tables.options import TableOptions, add_table_arguments, table_options_from
from wayside_edge.tables.reader import Table, open_table, read_table
from wayside_edge.tables.spreadsheet import write_csv

__all__ = [
    "Chunk",
    "Column",
    "Header",
    "Kind",
    "SkippedRows",
    "Table",
    "TableOptions",
    "add_table_arguments",
    "open_table",
    "read_table",
    "table_options_from",
    "write_csv",
]
