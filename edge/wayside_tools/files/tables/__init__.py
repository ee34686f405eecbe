"""The one reader that every table goes through, and the writer of CSV that is safe in a spreadsheet."""

from wayside_tools.files.tables.columns import Chunk, Column, Kind, SkippedRows
from wayside_tools.files.tables.headers import Header
from wayside_tools.files.tables.options import TableOptions, add_table_arguments, table_options_from
from wayside_tools.files.tables.reader import Table, open_table, read_table
from wayside_tools.files.tables.spreadsheet import write_csv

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
