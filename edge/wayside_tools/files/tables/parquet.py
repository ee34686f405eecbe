"""Parquet files, through polars: the table reader's plug-in, and the writer of trajectories."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from gzip import GzipFile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from wayside_edge.errors import InputError
from wayside_edge.ingest.reports import Flag
from wayside_edge.site.text_encoding import ByteStream
from wayside_tools.files.tables.columns import Cells, Column, Kind
from wayside_tools.files.tables.headers import MAX_TITLE_LINES, Header
from wayside_tools.files.tables.options import TableOptions
from wayside_tools.files.trajectories import Trajectories

# About one row group as most writers make them, and some tens of megabytes in memory.
BLOCK_ROWS = 1 << 19


class ParquetTable:
    def __init__(
        self, stream: ByteStream, path: Path, known: Sequence[Column], options: TableOptions
    ) -> None:
        self._path = path
        # The index is at the end, so a file that cannot be read from there is held in memory.
        source = path.absolute() if path.is_file() and not isinstance(stream, GzipFile) else stream.read()
        with _explaining_failure(path):
            self._table = pl.scan_parquet(source, glob=False, hive_partitioning=False)
            top = self._table.head(MAX_TITLE_LINES).collect()
        rows = [["" if cell is None else str(cell) for cell in row] for row in top.rows()]
        self.header = Header(tuple(top.columns), str(path), first_rows=rows)

    def cells(self, columns: Sequence[Column]) -> Iterator[Cells]:
        positions = self.header.locate(columns)
        present = [column for column in columns if column.name in positions]
        wanted = self._table.select(pl.nth(index).alias(name) for name, index in positions.items())
        with _explaining_failure(self._path):
            for start in range(0, self._table.select(pl.len()).collect().item(), BLOCK_ROWS):
                block = wanted.slice(start, BLOCK_ROWS).collect()
                cells = {column.name: _to_cells(block[column.name], column, self._path) for column in present}
                yield Cells(np.arange(len(block)) + start + 1, cells)


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: cannot be read as Parquet; is it cut short? ({cause})") from error


def _to_cells(series: pl.Series, column: Column, path: Path) -> NDArray[Any]:
    dtype = series.dtype
    if column.verbatim and isinstance(dtype, pl.Datetime):
        series = series.dt.to_string("%Y-%m-%dT%H:%M:%S%.f" + ("%:z" if dtype.time_zone else ""))
    elif column.kind is Kind.TIME and not column.verbatim and isinstance(dtype, pl.Datetime | pl.Date):
        if isinstance(dtype, pl.Datetime) and dtype.time_zone:
            return np.asarray(series.dt.epoch("us").to_numpy() / 1e6)
        return series.cast(pl.Datetime("us")).to_numpy()
    if column.kind is not Kind.TEXT and not column.verbatim and dtype.is_numeric():
        return series.cast(pl.Float64).to_numpy()
    if dtype.is_nested() or dtype == pl.Duration:
        raise InputError(f"{path}: the column {column.name} cannot be of the type {dtype}")
    if dtype.is_float():
        # pandas turns whole-number ids into floats as soon as one is missing.
        series = series.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return series.cast(pl.String).fill_null("").to_numpy()


def write_trajectories(path: Path, trajectories: Trajectories) -> None:
    reports = trajectories.reports
    table = pl.DataFrame(
        {
            "time": reports.time_s,
            "vehicle_id": pl.Series(trajectories.vehicle_ids, dtype=pl.String).gather(reports.vehicle),
            "lat": reports.lat,
            "lon": reports.lon,
            "speed_mps": reports.speed_mps,
            "heading_deg": reports.heading_deg,
            "accel_mps2": trajectories.accel_mps2,
        }
    )
    if reports.flags.any():
        values, codes = np.unique(reports.flags, return_inverse=True)
        texts = [" ".join(Flag(value).words) for value in values.tolist()]
        table = table.with_columns(flags=pl.Series(texts).gather(codes))
    try:
        with path.open("wb") as file:
            table.write_parquet(file, compression="zstd")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
