"""The one reader that every table goes through, and the writer of CSV that is safe in a spreadsheet."""

from wayside_edge.tables.columns import Chunk, Column, Kind
from wayside_edge.tables.faults import SkippedRows
from wayside_edge.tables.reader import read_table
from wayside_edge.tables.spreadsheet import write_csv

__all__ = ["Chunk", "Column", "Kind", "SkippedRows", "read_table", "write_csv"]
