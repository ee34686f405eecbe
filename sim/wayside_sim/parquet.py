"""Parquet files, through polars."""

from pathlib import Path
from typing import Any

import polars as pl

from wayside_edge.trajectories import Trajectories


def read_parquet(path: Path) -> dict[str, Any]:
    return {column.name: column.to_numpy() for column in pl.read_parquet(path)}


def write_trajectories(path: Path, trajectories: Trajectories) -> None:
    reports = trajectories.reports
    pl.DataFrame(
        {
            "time": reports.time_s,
            "vehicle_id": pl.Series(trajectories.vehicle_ids, dtype=pl.String).gather(reports.vehicle),
            "lat": reports.lat,
            "lon": reports.lon,
            "speed_mps": reports.speed_mps,
            "heading_deg": reports.heading_deg,
            "accel_mps2": trajectories.accel_mps2,
        }
    ).write_parquet(path, compression="zstd")
