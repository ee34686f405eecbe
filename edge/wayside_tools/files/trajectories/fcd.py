"""SUMO's floating car data (FCD): its columns, its clock, and the persons among its vehicles."""

import logging
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Bools
from wayside_edge.errors import InputError
from wayside_edge.site import Site
from wayside_tools.files.tables import Chunk, Column, Header, Kind, SkippedRows
from wayside_tools.files.tables.columns import factorize
from wayside_tools.files.tables.numbers import plain
from wayside_tools.files.trajectories.columns import FCD_PREFIXES, Field, TrajectoryColumns, has, select
from wayside_tools.files.trajectories.fcd_coordinates import Coordinates
from wayside_tools.files.trajectories.options import TrajectoryOptions

log = logging.getLogger(__name__)


def _attribute(name: str, kind: Kind, required: bool = False) -> Column:
    return Column(name, kind, required, aliases=tuple(prefix + name for prefix in FCD_PREFIXES))


# Under the names of the XML attributes. The time is text, since it may be a clock's.
COLUMNS = {
    "clock": Column("time", Kind.TEXT, aliases=("timestep_time",)),
    "vehicle_id": _attribute("id", Kind.TEXT, required=True),
    "x": _attribute("x", Kind.NUMBER, required=True),
    "y": _attribute("y", Kind.NUMBER, required=True),
    "speed_mps": _attribute("speed", Kind.NUMBER),
    "heading_deg": _attribute("angle", Kind.NUMBER),
    "accel_mps2": _attribute("acceleration", Kind.NUMBER),
}
_LANE, _TYPE = _attribute("lane", Kind.TEXT), _attribute("type", Kind.TEXT)
_NOT_VEHICLE_TYPES = ("DEFAULT_PEDTYPE", "DEFAULT_CONTAINERTYPE")
# Seconds, or what --human-readable-time writes: 08:15:00.50, and 1:08:15:00 a day later.
_CLOCK = re.compile(r"(?:(?:(\d+):)?(\d+):(\d\d):)?(-?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?)")


class FcdColumns(TrajectoryColumns):
    """For rows that are all vehicles."""

    def __init__(self, path: Path, site: Site | None, options: TrajectoryOptions) -> None:
        super().__init__(path, {quantity: Field(column) for quantity, column in COLUMNS.items()})
        self.others = 0
        self._coordinates = Coordinates(path, site, options)

    def convert(self, chunk: Chunk, skipped: SkippedRows) -> Chunk:
        chunk = self._vehicles(super().convert(chunk, skipped))
        clocks, codes = factorize(chunk.texts["clock"])
        chunk.numbers["time"] = np.array([_seconds(clock) for clock in clocks])[codes]
        if (unreadable := np.isnan(chunk.numbers["time"])).any():
            first = int(unreadable.argmax())
            cause = f"time {chunk.texts['clock'][first]!r} is neither seconds nor hours:minutes:seconds"
            skipped.add(int(unreadable.sum()), int(chunk.rows[first]), chunk.row_word, cause)
            chunk = select(chunk, ~unreadable)
        lat, lon = self._coordinates.degrees(chunk)
        return replace(chunk, numbers=chunk.numbers | {"lat": lat, "lon": lon})

    def finish(self) -> None:
        super().finish()
        if self.others:
            log.info("%s: left out %d rows of persons and containers", self.path, self.others)

    def _vehicles(self, chunk: Chunk) -> Chunk:
        return chunk


class FcdTableColumns(FcdColumns):
    """CSV and Parquet do not say what a row is, but only a vehicle has a lane."""

    def __init__(self, path: Path, header: Header, site: Site | None, options: TrajectoryOptions) -> None:
        super().__init__(path, site, options)
        self.fields |= {"lane": Field(_LANE), "type": Field(_TYPE)}
        # The mesoscopic model gives no lanes. Unless a person comes first, the first rows show which it is.
        self._by_lane = has(header, _LANE) and bool(header.find("person_id", "container_id"))
        self._kept = 0

    def finish(self) -> None:
        if self._by_lane and self.others and not self._kept:
            raise InputError(
                f"{self.path}: no row has a lane, so all seem to be persons or containers: "
                "write those to another file with SUMO's --person-fcd-output, or write XML"
            )
        super().finish()

    def _vehicles(self, chunk: Chunk) -> Chunk:
        # A time step in which nothing moves has a row too.
        filled: Bools = (chunk.texts["vehicle_id"] != "") | ~np.isnan(chunk.numbers["x"])
        on_lane: Bools = chunk.texts["lane"] != ""
        self._by_lane |= bool(on_lane.any())
        kept = filled & (on_lane if self._by_lane else ~np.isin(chunk.texts["type"], _NOT_VEHICLE_TYPES))
        self._kept += int(kept.sum())
        if not self._by_lane and kept.any():
            self.warnings["persons"] = (
                "has no lanes, so persons and containers count as vehicles unless they have SUMO's "
                "default types. If there are any, keep them out with --person-fcd-output"
            )
        self.others += int((filled & ~kept).sum())
        return select(chunk, kept)


def _seconds(clock: str) -> float:
    if not (match := _CLOCK.fullmatch(plain(clock).replace(",", "."))):
        return math.nan
    days, hours, minutes, seconds = map(float, match.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
