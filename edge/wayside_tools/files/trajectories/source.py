"""A file's reports in its own order. The format is recognised from the content.

What only some files need is imported when one of them comes, since a short replay is mostly start-up.
"""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.errors import InputError
from wayside_edge.ingest.receive_clock import MAX_UNIX_TIME_S
from wayside_edge.ingest.reports import MAX_SPEED_MPS, Reports
from wayside_edge.site import Site
from wayside_edge.site.text_encoding import open_bytes
from wayside_tools.files.tables import Chunk, Header, SkippedRows, open_table
from wayside_tools.files.trajectories.columns import (
    FLAGS,
    KNOWN_COLUMNS,
    LAT,
    LON,
    POSITION_HINT,
    POSITIONS,
    QUANTITIES,
    VEHICLE,
    VEHICLE_NAMES,
    Field,
    TrajectoryColumns,
    column_starting_with,
    columns_in_degrees,
    has,
    vehicles_repeat,
)
from wayside_tools.files.trajectories.flags import FlagsColumn
from wayside_tools.files.trajectories.options import TrajectoryOptions
from wayside_tools.files.xml_files import starts_like_xml

log = logging.getLogger(__name__)

# Seldom enough for a log file, and short work says nothing.
PROGRESS_EVERY_S = 10.0
# With fewer rows, each may well be another vehicle's.
_MIN_ROWS_FOR_REPEATS = 20


class Progress:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._said_s = time.monotonic()

    def say(self, state: str) -> None:
        if time.monotonic() - self._said_s >= PROGRESS_EVERY_S:
            self._said_s = time.monotonic()
            log.info("%s: %s", self._path, state)


class TrajectorySource:
    """A table or FCD. The attributes are known once it has been read."""

    def __init__(self, path: Path, site: Site | None, options: TrajectoryOptions) -> None:
        self.count = 0
        # Whether any speed or heading is left for the vehicles' movement to give.
        self.incomplete = False
        self.along_road = False
        self._path, self._site, self._options = path, site, options
        self._skipped = SkippedRows()
        self._flags = FlagsColumn(path)

    def read(self, ids: dict[int, str] | None = None) -> Iterator[tuple[Reports, Floats]]:
        """Reports and their accelerations. A vehicle is its id's hash, under which `ids` gets the id."""
        progress = Progress(self._path)
        for chunk in self._chunks():
            names = chunk.texts["vehicle_id"].tolist()
            # With 64 bits, two of a million ids are taken for one in one of 30 million readings.
            vehicle = np.fromiter(map(hash, names), np.int64, len(names))
            if ids is not None:
                ids.update((hash(name), name) for name in set(names))
            time_s, lat, lon, speed_mps, heading_deg, accel_mps2 = map(chunk.numbers.__getitem__, QUANTITIES)
            pooled, flags = np.zeros(len(chunk), bool), self._flags.read(chunk)
            reports = Reports(vehicle, time_s, lat, lon, speed_mps, heading_deg, pooled, flags)
            usable = replace(reports, speed_mps=np.where(np.isnan(speed_mps), 0, speed_mps)).usable()
            usable &= (vehicle != hash("")) & (np.abs(time_s) < MAX_UNIX_TIME_S)
            if not usable.all():
                first = int(usable.argmin())
                cause = _explain(chunk, first)
                self._skipped.add(int((~usable).sum()), int(chunk.rows[first]), chunk.row_word, cause)
                reports, accel_mps2 = reports[usable], accel_mps2[usable]
            self.count += len(reports)
            self.incomplete |= self.along_road or bool(
                np.isnan(reports.speed_mps + reports.heading_deg).any()
            )
            progress.say(f"read {self.count:,} reports")
            yield reports, accel_mps2
        self._skipped.warn(self._path, kept=self.count)

    def _chunks(self) -> Iterator[Chunk]:
        if _is_xml(self._path):
            from wayside_tools.files.trajectories.fcd import FcdColumns
            from wayside_tools.files.trajectories.fcd_xml import read_fcd_xml

            fcd = FcdColumns(self._path, self._site, self._options)
            yield from self._convert(fcd, read_fcd_xml(self._path, fcd, self._skipped))
            return
        with open_table(self._path, KNOWN_COLUMNS, self._options) as table:
            columns = self._find_columns(table.header)
            if has(table.header, FLAGS):
                columns.fields["flags"] = Field(FLAGS)
            for chunk in self._convert(columns, table.chunks(columns.wanted, self._skipped)):
                if not self.count:
                    _check_ids(table.header, chunk)
                yield chunk

    def _convert(self, columns: TrajectoryColumns, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        self.along_road = columns.along_road
        yield from (columns.convert(chunk, self._skipped) for chunk in chunks)
        columns.finish()

    def _find_columns(self, header: Header) -> TrajectoryColumns:
        if not (has(header, LAT) and has(header, LON)):
            if header.find("timestep_time") or all(map(header.find, ("time", "id", "x", "y", "angle"))):
                from wayside_tools.files.trajectories.fcd import FcdTableColumns

                return FcdTableColumns(self._path, header, self._site, self._options)
            if column_starting_with(header, POSITIONS):
                from wayside_tools.files.trajectories.along_road import AlongRoadColumns

                return AlongRoadColumns(self._path, header, self._site, self._options)
            if not (has(header, LAT) or has(header, LON)):
                hint = f". {POSITION_HINT}" if self._site else ""
                raise InputError(header.lacks(*_missing(header), "lat", "lon") + hint)
        return columns_in_degrees(self._path, header, self._options)


def _missing(header: Header) -> list[str]:
    """Of the time and the vehicle."""
    return [column.name for column in KNOWN_COLUMNS[:2] if not has(header, column)]


def _check_ids(header: Header, chunk: Chunk) -> None:
    if len(chunk) < _MIN_ROWS_FOR_REPEATS or header.find(*VEHICLE_NAMES, "angle", "timestep_time"):
        return
    if not vehicles_repeat(chunk.texts["vehicle_id"]):
        name = header.find(*VEHICLE.aliases)
        raise InputError(f"{header.lacks('vehicle_id')}: {name} differs in every row, so it is not that")


def _is_xml(path: Path) -> bool:
    # Looking into a pipe would take its first bytes from the table reader.
    if not path.is_file():
        return False
    with open_bytes(path) as stream:
        return starts_like_xml(stream)


def _explain(chunk: Chunk, index: int) -> str:
    row = {name: float(values[index]) for name, values in chunk.numbers.items()}
    if not chunk.texts["vehicle_id"][index]:
        return "vehicle_id has no value"
    for name in ("time", "lat", "lon"):
        if math.isnan(row[name]):
            return f"{name} has no value"
    if abs(row["time"]) >= MAX_UNIX_TIME_S:
        return f"its time, {row['time']:g} s, is too large"
    if abs(row["lat"]) > 90 or abs(row["lon"]) > 180:
        hint = " (are they swapped?)" if abs(row["lon"]) <= 90 and abs(row["lat"]) <= 180 else ""
        return f"lat {row['lat']:g}, lon {row['lon']:g} is not a position in degrees{hint}"
    if abs(row["heading_deg"]) > 360:
        return f"heading_deg {row['heading_deg']:g} is more than a full turn"
    return f"the speed, {row['speed_mps']:g} m/s, is not from 0 to {MAX_SPEED_MPS:g} m/s"
