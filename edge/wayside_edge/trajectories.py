"""Recorded vehicle reports, from a file."""

import csv
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.reports import Reports


@dataclass(frozen=True)
class Trajectories:
    """Reports in time order. `reports.vehicle` indexes `vehicle_ids`."""

    reports: Reports
    vehicle_ids: list[str]
    accel_mps2: Floats


def read_trajectories(path: Path) -> Trajectories:
    if path.suffix == ".parquet":
        table = metadata.entry_points(group="wayside.tables")["parquet"].load()(path)
    else:
        with path.open(newline="") as file:
            table = {column[0]: column[1:] for column in zip(*csv.reader(file), strict=True)}
    order = np.argsort(np.array(table["time"], dtype=float), kind="stable")
    table.setdefault("accel_mps2", np.full(len(order), np.nan))
    names = ("time", "lat", "lon", "speed_mps", "heading_deg", "accel_mps2")
    time_s, lat, lon, speed, heading, accel = (np.array(table[name], dtype=float)[order] for name in names)
    numbers: dict[str, int] = {}
    vehicle = np.array([numbers.setdefault(name, len(numbers)) for name in table["vehicle_id"]])[order]
    reports = Reports(vehicle, time_s, lat, lon, speed, heading, np.zeros(len(order), dtype=bool))
    return Trajectories(reports, list(numbers), accel)
