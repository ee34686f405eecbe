"""Which of a table's columns hold what, and in which units."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wayside_edge.arrays import Bools
from wayside_edge.errors import InputError
from wayside_tools.files.tables import Chunk, Column, Header, Kind, SkippedRows
from wayside_tools.files.tables.columns import Texts
from wayside_tools.files.tables.headers import CLOCK_NAMES, DATE_NAMES, TIME_NAMES, name_key
from wayside_tools.files.tables.times import is_date
from wayside_tools.files.trajectories.options import (
    LENGTH_UNITS,
    SPEED_UNITS,
    TIME_UNITS,
    TrajectoryOptions,
    Units,
    unit_names,
)

log = logging.getLogger(__name__)

# The numbers of a chunk that has been converted. Its texts are vehicle_id and perhaps flags.
QUANTITIES = ("time", "lat", "lon", "speed_mps", "heading_deg", "accel_mps2")

# These name a vehicle for certain.
VEHICLE_NAMES = ("vehicle_id", "vehicle", "track_id")
# These usually do, if their values repeat. The last may well be a row's number.
_LIKELY_VEHICLE_NAMES = (
    *(f"{word}_id" for word in ("veh", "trip", "trajectory", "traj", "device", "tracker", "probe", "car")),
    *(
        f"{word}_id"
        for word in ("bus", "taxi", "truck", "unit", "asset", "object", "station", "temp", "driver")
    ),
    *("vehicle_ref", "vehicle_no", "vehicle_number", "veh", "device", "imei", "vin", "plate", "vid", "id"),
)
VEHICLE = Column("vehicle_id", Kind.TEXT, aliases=(*VEHICLE_NAMES, *_LIKELY_VEHICLE_NAMES))
TIME = Column("time", Kind.TIME, aliases=TIME_NAMES)
LAT = Column("lat", Kind.NUMBER, aliases=("latitude", "lat_deg", "latitude_deg", "gps_lat"))
LON = Column("lon", Kind.NUMBER, aliases=("longitude", "lng", "long", "lon_deg", "longitude_deg", "gps_lon"))
HEADING = Column("heading_deg", Kind.NUMBER, required=False, aliases=("heading", "bearing", "course"))
ACCEL = Column("accel_mps2", Kind.NUMBER, required=False, aliases=("accel (m/s2)",))
FLAGS = Column("flags", Kind.TEXT, required=False)
MILLISECONDS = ("time_ms", "timestamp_ms", "global_time")
FRAMES = ("frame", "frame_id")
SPEEDS = ("speed", "velocity", "v_vel")
POSITIONS = ("position", "local_y")
# SUMO names the columns after whatever it writes first.
FCD_PREFIXES = ("vehicle_", "person_", "container_", "")
POSITION_HINT = "For distances along a road, name position_m or position_ft in place of lat and lon"
MS_PER_S = 1000.0
_COMPACT_CLOCK = re.compile(r"([01]?\d|2[0-3])[0-5]\d[0-5]\d")
_DATE_ALONE = re.compile(r"\d{1,8}|\w+[-/.]\w+[-/.]\d+")
# The years 2001 to 2096 in Unix seconds. A count of milliseconds from zero may get there too.
LOOKALIKE_MILLISECONDS = (1e9, 4e9)
# After `speed`, these make a column of something else, and not one in an unknown unit.
_NOT_UNITS = ("limit", "max", "min", "acc", "conf", "err", "std")


def with_units(words: Sequence[str], units: Units) -> dict[str, float]:
    """Each name that is a word and a unit, with how many of that unit make the SI unit."""
    return {f"{word}_{name}": per_si for word in words for names, per_si in units.items() for name in names}


# The header is the row that has the most of these.
KNOWN_COLUMNS = (
    replace(TIME, aliases=(*TIME.aliases, *MILLISECONDS, *FRAMES, *DATE_NAMES, "timestep_time")),
    replace(VEHICLE, aliases=(*VEHICLE.aliases, *(f"{prefix}id" for prefix in FCD_PREFIXES))),
    replace(
        LAT, aliases=(*LAT.aliases, *POSITIONS, *with_units(POSITIONS, LENGTH_UNITS), "y"), hint=POSITION_HINT
    ),
    replace(LON, aliases=(*LON.aliases, "x")),
    Column("speed", Kind.NUMBER, required=False, aliases=(*SPEEDS, *with_units(SPEEDS[:1], SPEED_UNITS))),
    HEADING,
    ACCEL,
)


class Field(NamedTuple):
    column: Column
    # How many of the column's unit make the SI unit.
    per_si: float = 1.0


class TrajectoryColumns:
    """The fields that a table has, under the names of their quantities. Subclasses make up the others."""

    # Whether the headings are only those of the road, which the vehicles' movement may contradict.
    along_road = False

    def __init__(self, path: Path, fields: dict[str, Field | None]) -> None:
        self.path = path
        # One for each matter, given at the end.
        self.warnings: dict[str, str] = {}
        self.fields = {quantity: field for quantity, field in fields.items() if field is not None}

    @property
    def wanted(self) -> list[Column]:
        return [field.column for field in self.fields.values()]

    def convert(self, chunk: Chunk, skipped: SkippedRows) -> Chunk:
        """The chunk under the names of the quantities, in SI units."""
        numbers = dict.fromkeys(QUANTITIES, np.full(len(chunk), np.nan))
        texts = {}
        for quantity, (column, per_si) in self.fields.items():
            if column.kind is Kind.TEXT:
                texts[quantity] = chunk.texts[column.name]
            else:
                values = chunk.numbers[column.name]
                numbers[quantity] = values if per_si == 1 else values / per_si
        self._check_milliseconds(chunk)
        return Chunk(chunk.rows, chunk.row_word, numbers, texts)

    def finish(self) -> None:
        """Say what the file as a whole has shown."""
        for warning in self.warnings.values():
            log.warning("%s: %s", self.path, warning)

    def _check_milliseconds(self, chunk: Chunk) -> None:
        if (time := self.fields.get("time")) and time.per_si == MS_PER_S:
            (low, high), times = LOOKALIKE_MILLISECONDS, chunk.numbers[time.column.name]
            if ((times > low) & (times < high)).any():
                self.warnings["time"] = (
                    f"{time.column.name} is read as milliseconds, which puts it in 1970. "
                    "If it is Unix seconds, name the column time_s"
                )


def columns_in_degrees(path: Path, header: Header, options: TrajectoryOptions) -> TrajectoryColumns:
    return TrajectoryColumns(
        path,
        {
            "time": find_time(header, options),
            "vehicle_id": Field(VEHICLE),
            "lat": Field(LAT),
            "lon": Field(LON),
            "speed_mps": find_speed(header, options),
            # A row that stops short of it may have been cut in the middle of a number.
            "heading_deg": Field(replace(HEADING, required=has(header, HEADING))),
            "accel_mps2": Field(ACCEL),
        },
    )


def has(header: Header, column: Column) -> bool:
    return header.find(column.name, *column.aliases) is not None


def vehicles_repeat(ids: Texts) -> bool:
    """False for numbers of rows or points."""
    return len(set(ids.tolist())) < len(ids)


def select(chunk: Chunk, kept: Bools) -> Chunk:
    if kept.all():
        return chunk
    numbers = {name: values[kept] for name, values in chunk.numbers.items()}
    texts = {name: values[kept] for name, values in chunk.texts.items()}
    return Chunk(chunk.rows[kept], chunk.row_word, numbers, texts)


def find_time(header: Header, options: TrajectoryOptions, usual_frame_rate: str | None = None) -> Field:
    frames, rate = header.find(*FRAMES), options.stated("frame_rate")
    date = header.find_date()
    if not (frames and rate):
        name = header.find(*TIME_NAMES[:3]) or header.find(*MILLISECONDS, *TIME_NAMES)
        if name and name == header.find(*MILLISECONDS):
            return Field(Column(name, Kind.NUMBER), MS_PER_S)
        if (
            name
            and name != header.find("time_s")
            and _stated_unit(options, "time_unit", TIME_UNITS) == MS_PER_S
        ):
            return Field(Column(name, Kind.NUMBER), MS_PER_S)
        if name:
            time = replace(TIME, milliseconds_remedy=f"set {options.setting('time_unit')} to ms")
            is_clock = options.stated("clock_unit") or _are_times_of_day(header.first_cells(name))
            return Field(replace(time, dates=(date,), verbatim=True) if is_clock and date else time)
    if not frames:
        return Field(_time_from_date(header, date))
    setting = options.setting("frame_rate")
    if (rate := rate or usual_frame_rate) is None:
        raise InputError(f"{header.place}: {frames} counts frames: set {setting} to how many make a second")
    try:
        frames_per_s = float(rate)
    except ValueError:
        frames_per_s = math.nan
    if not 0 < frames_per_s < math.inf:
        raise InputError(f"{setting}={rate}: must be a number above 0")
    return Field(Column(frames, Kind.NUMBER), frames_per_s)


def _time_from_date(header: Header, date: str | None) -> Column:
    """For a table without a column of times. A date alone would put a day's reports at one moment."""
    if date is None:
        return TIME
    cells = header.first_cells(date)
    if cells and all(_DATE_ALONE.fullmatch(cell) for cell in cells):
        return replace(TIME, aliases=CLOCK_NAMES, dates=(date,), verbatim=True)
    return replace(TIME, aliases=(date,))


def _are_times_of_day(cells: Sequence[str]) -> bool:
    """Such as 8:00:05 or 080005. Other numbers count the seconds of a run, even beside its date."""
    if any(":" in cell and not is_date(cell) for cell in cells[:1]):
        return True
    return bool(cells) and all(_COMPACT_CLOCK.fullmatch(cell) for cell in cells)


def find_speed(header: Header, options: TrajectoryOptions, usual: float | None = None) -> Field | None:
    return find_measure(header, SPEEDS, SPEED_UNITS, options, "speed_unit", usual)


def find_measure(
    header: Header,
    words: Sequence[str],
    units: Units,
    options: TrajectoryOptions,
    option: str,
    usual: float | None = None,
) -> Field | None:
    """The column that a word names, in the unit of its name, or else of the option, or else the usual one."""
    setting, choices = options.setting(option), unit_names(units)
    stated_per_si = _stated_unit(options, option, units)
    named = with_units(words, units)
    if name := header.find(*named):
        per_si = next(per_si for known, per_si in named.items() if name_key(known) == name_key(name))
        if stated_per_si not in (None, per_si):
            log.warning("%s: %s names its unit, so %s does not apply to it", header.place, name, setting)
        return Field(Column(name, Kind.NUMBER), per_si)
    bare = header.find(*words)
    if (name := bare or column_starting_with(header, words)) is None:
        return None
    if (found := stated_per_si or (usual if bare else None)) is None:
        raise InputError(
            f"{header.place}: the unit of {name} is not known: set {setting} to one of "
            f"{', '.join(choices)}, or put it in the name, as in {words[0]}_{choices[0]}"
        )
    return Field(Column(name, Kind.NUMBER), found)


def _stated_unit(options: TrajectoryOptions, option: str, units: Units) -> float | None:
    if (stated := options.stated(option)) and stated not in unit_names(units):
        raise InputError(f"{options.setting(option)}={stated}: must be one of {', '.join(unit_names(units))}")
    return next((per_si for names, per_si in units.items() if stated in names), None)


def column_starting_with(header: Header, words: Sequence[str]) -> str | None:
    """The first that is named by one of the words and, as far as can be told, at most a unit."""
    for name in header.names:
        key = name_key(name)
        for word in map(name_key, words):
            if key.startswith(word) and not key.removeprefix(word).startswith(_NOT_UNITS):
                return name.strip()
    return None
