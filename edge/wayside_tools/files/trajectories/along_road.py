"""Tables with a position along the road, as NGSIM has, placed on the site's roads."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.errors import InputError
from wayside_edge.site import Site
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.geodesy import displace, metres_per_degree, wrap_degrees
from wayside_edge.traffic.placing import LANE_WIDTH_M, OVERHANG_M
from wayside_tools.files.tables import Chunk, Column, Header, Kind, SkippedRows
from wayside_tools.files.tables.columns import factorize
from wayside_tools.files.trajectories import columns
from wayside_tools.files.trajectories.columns import Field, TrajectoryColumns, find_measure, select
from wayside_tools.files.trajectories.options import FEET_PER_M, LENGTH_UNITS, TrajectoryOptions
from wayside_tools.files.trajectories.road_names import explain_unknown_road, find_road, list_roads

log = logging.getLogger(__name__)

NGSIM_FRAME_RATE = "10"
# More than any camera takes in a second, which is the coarsest that times are rounded to.
MAX_FRAMES_AT_ONE_TIME = 120


class AlongRoadColumns(TrajectoryColumns):
    along_road = True

    def __init__(self, path: Path, header: Header, site: Site | None, options: TrajectoryOptions) -> None:
        if site is None:
            raise InputError(f"{header.place}: has positions along a road, but lat and lon are needed here")
        super().__init__(path, _find_fields(header, options))
        self._site, self._options, self._place = site, options, header.place
        self._lines = [Centerline(road) for road in site.roads]
        self._lanes = np.array([road.lanes for road in site.roads])
        self._usual_road = self._find_usual_road()
        self._locations: set[str] = set()

    def convert(self, chunk: Chunk, skipped: SkippedRows) -> Chunk:
        chunk = super().convert(chunk, skipped)
        self._check_locations(chunk)
        self._check_frames(chunk)
        road = self._roads(chunk)
        placed = (road >= 0) & ~np.isnan(chunk.numbers["position_m"])
        if not placed.all():
            first = int(placed.argmin())
            cause = f"{self.fields['position_m'].column.name} has no value"
            if road[first] < 0:
                cause = self._explain_road(chunk.texts["road"][first])
            skipped.add(int((~placed).sum()), int(chunk.rows[first]), chunk.row_word, cause)
        chunk, road = select(chunk, placed), road[placed]
        self._check_ends(chunk, np.array([line.length_m for line in self._lines])[road])
        right_m = self._right_m(chunk, self._lanes[road])
        places = np.empty((3, len(chunk)))
        for number in np.unique(road).tolist():
            rows = road == number
            places[:, rows] = _locate(self._lines[number], chunk.numbers["position_m"][rows], right_m[rows])
        lat, lon, heading_deg = places
        return replace(chunk, numbers=chunk.numbers | {"lat": lat, "lon": lon, "heading_deg": heading_deg})

    def _find_usual_road(self) -> int | None:
        """The road of rows that name none."""
        if name := self._options.stated("road"):
            if (number := find_road(self._site, name)) is None:
                raise InputError(f"{self._options.setting('road')}: {self._explain_road(name)}")
            return number
        if len(self._site.roads) == 1:
            return 0
        if "road" not in self.fields:
            raise InputError(f"{self._place}: {self._explain_road('')}, or add a column named road")
        return None

    def _roads(self, chunk: Chunk) -> Ints:
        """Each row's road, or -1."""
        if "road" not in self.fields:
            return np.full(len(chunk), self._usual_road)
        names, codes = factorize(chunk.texts["road"])
        numbers = (find_road(self._site, name) if name else self._usual_road for name in names)
        return np.array([-1 if number is None else number for number in numbers])[codes]

    def _explain_road(self, name: str) -> str:
        if name:
            return explain_unknown_road(self._site, name)
        setting, ids = self._options.setting("road"), list_roads(self._site)
        return f"no road is named, and the site has several: set {setting} to one of {ids}"

    def _right_m(self, chunk: Chunk, lanes: Ints) -> Floats:
        """From the centerline, by the finest measure that each row has."""
        half_m, unknown = lanes * LANE_WIDTH_M / 2, np.full(len(chunk), np.nan)
        right_m = chunk.numbers.get("offset_m", unknown)
        for other_m in (
            chunk.numbers.get("from_left_m", unknown) - half_m,
            (chunk.numbers.get("lane_id", unknown) - 0.5) * LANE_WIDTH_M - half_m,
            half_m - (chunk.numbers.get("lane", unknown) + 0.5) * LANE_WIDTH_M,
            np.zeros(len(chunk)),
        ):
            right_m = np.where(np.isnan(right_m), other_m, right_m)
        # One more lane on each side is a shoulder or a ramp, or the lanes are counted from 1.
        limit_m = half_m + LANE_WIDTH_M
        if (outside := np.abs(right_m) > limit_m).any():
            self.warnings.setdefault(
                "width",
                f"some rows, first {chunk.place(int(outside.argmax()))}, are more than a lane beside their "
                "road, and are moved to its edge. Does the site give it too few lanes?",
            )
        return np.clip(right_m, -limit_m, limit_m)

    def _check_ends(self, chunk: Chunk, length_m: Floats) -> None:
        position_m = chunk.numbers["position_m"]
        if (beyond := (position_m < -OVERHANG_M) | (position_m > length_m + OVERHANG_M)).any():
            first = int(beyond.argmax())
            self.warnings.setdefault(
                "length",
                f"some rows are beyond the ends of their road, and so on no road. The first is "
                f"{chunk.place(first)}, at {position_m[first]:.0f} m of {length_m[first]:.0f} m",
            )

    def _check_locations(self, chunk: Chunk) -> None:
        """NGSIM is published with all its roads in one file."""
        self._locations.update(filter(None, chunk.texts.get("location", ())))
        if len(self._locations) > 1:
            first, second, *_ = sorted(self._locations)
            raise InputError(
                f"{self._place}: the rows are from several locations, such as {first!r} and {second!r}: "
                "name that column road, and give the site's roads those ids"
            )

    def _check_frames(self, chunk: Chunk) -> None:
        """Excerpts often start each vehicle's time at zero, and spreadsheets round long numbers."""
        if "frame" not in chunk.numbers:
            return
        order = np.argsort(chunk.numbers["time"])
        at_once = np.diff(chunk.numbers["time"][order]) == 0
        if (np.abs(np.diff(chunk.numbers["frame"][order]))[at_once] > MAX_FRAMES_AT_ONE_TIME).any():
            self.warnings["frames"] = (
                f"rows with the same time are far apart in {self.fields['frame'].column.name}. "
                f"To take the time from the frames, set {self._options.setting('frame_rate')}"
            )


def _find_fields(header: Header, options: TrajectoryOptions) -> dict[str, Field | None]:
    def optional(kind: Kind, *names: str, per_si: float = 1.0) -> Field | None:
        return Field(Column(name, kind, required=False), per_si) if (name := header.find(*names)) else None

    # Reworked excerpts keep NGSIM's other names whatever their units, so only the original's clock vouches.
    is_ngsim = bool(header.find("local_y") and header.find("global_time"))
    usual = FEET_PER_M if is_ngsim else None
    position = find_measure(header, columns.POSITIONS, LENGTH_UNITS, options, "length_unit", usual)
    assert position is not None
    if is_ngsim and position.per_si == FEET_PER_M:
        log.info("%s: has NGSIM's columns, so it is read in feet", header.place)
    # NGSIM's speeds are in its unit of length, a second.
    has_ngsim_speed = header.find("local_y") and not header.find("speed")
    time = columns.find_time(header, options, NGSIM_FRAME_RATE if header.find("v_vel") else None)
    frame = optional(Kind.NUMBER, *columns.FRAMES)
    return {
        "time": time,
        "frame": frame if frame and frame.column.name != time.column.name else None,
        "vehicle_id": Field(columns.VEHICLE),
        "position_m": position,
        "speed_mps": columns.find_speed(header, options, position.per_si if has_ngsim_speed else None),
        "accel_mps2": optional(Kind.NUMBER, "v_acc", per_si=position.per_si) or Field(columns.ACCEL),
        "offset_m": find_measure(header, ("offset",), LENGTH_UNITS, options, "length_unit", position.per_si),
        "from_left_m": find_measure(
            header, ("local_x",), LENGTH_UNITS, options, "length_unit", position.per_si
        ),
        "lane_id": optional(Kind.NUMBER, "lane_id"),
        "lane": optional(Kind.NUMBER, "lane"),
        "road": optional(Kind.TEXT, "road", "road_id"),
        "location": optional(Kind.TEXT, "location") if is_ngsim else None,
    }


def _locate(line: Centerline, position_m: Floats, right_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitude, longitude and the road's bearing. Beyond its ends, the road runs straight on."""
    starts = np.flatnonzero(np.diff(line.position_m) > 0)
    start = starts[np.maximum(line.position_m[starts].searchsorted(position_m, "right") - 1, 0)]
    share = (position_m - line.position_m[start]) / np.diff(line.position_m)[start]
    north_deg, east_deg = np.diff(line.lat)[start], np.diff(line.lon)[start]
    lat, lon = line.lat[start] + share * north_deg, wrap_degrees(line.lon[start] + share * east_deg)
    north_scale, east_scale = metres_per_degree(line.lat[start] + north_deg / 2)
    bearing = np.arctan2(east_deg * east_scale, north_deg * north_scale)
    lat, lon = displace(lat, lon, -right_m * np.sin(bearing), right_m * np.cos(bearing))
    return lat, lon, np.degrees(bearing) % 360
