"""Recorded vehicle reports, from a table, a recording or a packet capture."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.recordings.playback import read_recorded
from wayside_edge.reports import MAX_SPEED_MPS, Reports
from wayside_edge.tables import Chunk, Column, Kind, SkippedRows, read_table
from wayside_edge.tables.columns import factorize

_COLUMNS = (
    Column("time", Kind.TIME, aliases=("time_s", "timestamp")),
    Column("vehicle_id", Kind.TEXT),
    Column("lat", Kind.NUMBER, aliases=("latitude",)),
    Column("lon", Kind.NUMBER, aliases=("longitude", "lng")),
    Column("speed_mps", Kind.NUMBER, aliases=("speed (m/s)",)),
    Column("heading_deg", Kind.NUMBER),
    Column("accel_mps2", Kind.NUMBER, required=False, aliases=("accel (m/s2)",)),
)


@dataclass(frozen=True)
class Trajectories:
    """Reports in time order. `reports.vehicle` indexes `vehicle_ids`, which is in order of appearance."""

    reports: Reports
    vehicle_ids: list[str]
    # One for each report; NaN where unknown.
    accel_mps2: Floats


def read_trajectories(path: Path) -> Trajectories:
    """Read a whole file. What cannot be used is skipped, with one warning for all of it."""
    reports = read_recorded(path)
    if reports is None:
        reports, ids, accel_mps2 = _read_rows(path)
    else:
        numbers, index = np.unique(reports.vehicle, return_inverse=True)
        reports, ids = replace(reports, vehicle=index), [str(number) for number in numbers.tolist()]
        accel_mps2 = np.full(len(reports), np.nan)
    order = np.argsort(reports.time_s, kind="stable")
    reports = reports[order]
    vehicle, vehicle_ids = _number_by_appearance(reports.vehicle, ids)
    return Trajectories(replace(reports, vehicle=vehicle), vehicle_ids, accel_mps2[order])


def _read_rows(path: Path) -> tuple[Reports, list[str], Floats]:
    """A table's reports, the ids that they index, and their accelerations."""
    skipped = SkippedRows()
    vehicle_numbers: dict[str, int] = {}
    batches, accelerations = [], [np.empty(0)]
    for chunk in read_table(path, _COLUMNS, skipped):
        batch = _to_reports(chunk, vehicle_numbers)
        usable = batch.usable() & (batch.vehicle != vehicle_numbers.get("", -1))
        if not usable.all():
            first = int(usable.argmin())
            skipped.add(int((~usable).sum()), int(chunk.rows[first]), chunk.row_word, _explain(chunk, first))
        batches.append(batch[usable])
        accelerations.append(chunk.numbers["accel_mps2"][usable])
    reports = Reports.concatenate(batches)
    skipped.report(path, kept=len(reports))
    return reports, list(vehicle_numbers), np.concatenate(accelerations)


def _to_reports(chunk: Chunk, vehicle_numbers: dict[str, int]) -> Reports:
    ids, codes = factorize(chunk.texts["vehicle_id"])
    vehicle = np.array([vehicle_numbers.setdefault(name, len(vehicle_numbers)) for name in ids])[codes]
    time_s, lat, lon, speed_mps, heading_deg = (
        chunk.numbers[name] for name in ("time", "lat", "lon", "speed_mps", "heading_deg")
    )
    return Reports(vehicle, time_s, lat, lon, speed_mps, heading_deg, np.zeros(len(chunk), dtype=bool))


def _explain(chunk: Chunk, index: int) -> str:
    row = {name: float(values[index]) for name, values in chunk.numbers.items()}
    if not chunk.texts["vehicle_id"][index]:
        return "vehicle_id has no value"
    for name in ("time", "lat", "lon", "speed_mps"):
        if math.isnan(row[name]):
            return f"{name} has no value"
    if abs(row["lat"]) > 90 or abs(row["lon"]) > 180:
        hint = " (are they swapped?)" if abs(row["lon"]) <= 90 and abs(row["lat"]) <= 180 else ""
        return f"lat {row['lat']:g}, lon {row['lon']:g} is not a position in degrees{hint}"
    if abs(row["heading_deg"]) > 360:
        return f"heading_deg {row['heading_deg']:g} is more than a full turn"
    return f"speed_mps {row['speed_mps']:g} is not from 0 to {MAX_SPEED_MPS:g} m/s"


def _number_by_appearance(vehicle: Ints, ids: list[str]) -> tuple[Ints, list[str]]:
    """Renumber, so that the result does not depend on the order of the file's rows."""
    first_rows = np.full(len(ids), len(vehicle))
    np.minimum.at(first_rows, vehicle, np.arange(len(vehicle)))
    # Vehicles whose rows were all skipped sort last, and are left out.
    order = np.argsort(first_rows)
    seen = order[: np.count_nonzero(first_rows < len(vehicle))]
    return np.argsort(order)[vehicle], [ids[number] for number in seen]
