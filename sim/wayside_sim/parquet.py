"""Parquet files, through polars: the table reader's plug-in, and the writer of trajectories."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from wayside_edge.errors import InputError
from wayside_edge.tables.columns import Cells, Column, Kind, locate_columns
from wayside_edge.trajectories import Trajectories

# About one row group as most writers make them, and some tens of megabytes in memory.
BLOCK_ROWS = 1 << 19


def read_parquet(path: Path, columns: Sequence[Column]) -> Iterator[Cells]:
    try:
        table = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
        header = table.collect_schema().names()
        positions = locate_columns(header, columns, str(path))
        present = [column for column in columns if column.name in positions]
        wanted = table.select(pl.nth(index).alias(name) for name, index in positions.items())
        for start in range(0, table.select(pl.len()).collect().item(), BLOCK_ROWS):
            block = wanted.slice(start, BLOCK_ROWS).collect()
            cells = {column.name: _to_cells(block[column.name], column, path) for column in present}
            yield Cells(np.arange(len(block)) + start + 1, cells)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: cannot be read as Parquet; is it cut short? ({cause})") from error


def _to_cells(series: pl.Series, column: Column, path: Path) -> NDArray[Any]:
    dtype = series.dtype
    if column.kind is Kind.TIME and isinstance(dtype, pl.Datetime | pl.Date):
        if isinstance(dtype, pl.Datetime) and dtype.time_zone:
            return np.asarray(series.dt.epoch("us").to_numpy() / 1e6)
        return series.cast(pl.Datetime("us")).to_numpy()
    if column.kind is not Kind.TEXT and dtype.is_numeric():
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
    try:
        with path.open("wb") as file:
            table.write_parquet(file, compression="zstd")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
