"""A table of points along one or more roads."""

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.errors import InputError
from wayside_tools.files.tables import Column, Kind, SkippedRows, TableOptions, open_table
from wayside_tools.files.tables.headers import TIME_NAMES
from wayside_tools.maps import tags
from wayside_tools.maps.drives import driven_lines
from wayside_tools.maps.geometry import Plane, turns_deg, without_repeats
from wayside_tools.maps.lines import Line, Sketch, check_degrees
from wayside_tools.maps.overlaps import MAX_PASSES, passes

_POSITION = (
    Column("lat", Kind.NUMBER, aliases=("latitude", "lat_deg", "y")),
    Column("lon", Kind.NUMBER, aliases=("longitude", "lng", "long", "lon_deg", "x")),
)
_ORDER = Column("order", Kind.NUMBER, required=False, aliases=("sequence", "seq", "vertex_index"))
# Only its presence counts: it makes the table the log of a drive.
_TIME = Column("time", Kind.TEXT, required=False, aliases=TIME_NAMES)
_TAGS = tuple(
    Column(keys[0], Kind.TEXT, required=False, aliases=keys[1:])
    for keys in (
        *(tags.NAME_KEYS, ("ref",), tags.DIRECTION_KEYS, tags.LANES_KEYS),
        *(tags.KMH_KEYS, tags.MPH_KEYS, tags.LIMIT_KEYS[:1], tags.LIMIT_KEYS[1:]),
    )
)
POINT_COLUMNS = (*_POSITION, _ORDER, _TIME, *_TAGS)
# A road may have a hairpin, but does not double back at this share of its points.
_REVERSAL_DEG, _MAX_REVERSAL_SHARE = 150.0, 0.2

# A row's order, latitude and longitude, and its tags.
_Row = tuple[float, float, float, dict[str, str]]


def read_points(path: Path, options: TableOptions) -> Sketch:
    rows: list[_Row] = []
    skipped = SkippedRows()
    with open_table(path, POINT_COLUMNS, options) as table:
        present = table.header.locate(POINT_COLUMNS)
        for chunk in table.chunks(POINT_COLUMNS, skipped):
            for index in range(len(chunk)):
                numbers = {name: float(values[index]) for name, values in chunk.numbers.items()}
                if missing := [name for name in numbers if name in present and math.isnan(numbers[name])]:
                    skipped.add(1, int(chunk.rows[index]), chunk.row_word, f"{missing[0]} has no value")
                    continue
                order, lat, lon = numbers["order"], numbers["lat"], numbers["lon"]
                if abs(lat) > 90 or abs(lon) > 180:
                    place = f"{path}, {chunk.place(index)}"
                    check_degrees(np.array([[lat, lon]]), place, "see the names of the columns")
                texts = {one.name: text for one in _TAGS if (text := chunk.texts[one.name][index].strip())}
                rows.append((order if "order" in present else len(rows), lat, lon, texts))
    skipped.warn(path, kept=len(rows))
    sketch = Sketch("a table of points", [])
    if skipped.count:
        sketch.notes.append(f"{path}: the line runs straight past the rows that were skipped")
    for road in _by_road(rows, is_log="time" in present, notes=sketch.notes):
        road.sort(key=lambda row: row[0])
        points = np.array([row[1:3] for row in road])
        lines = _lines(road, points, sketch.notes)
        if "time" in present and lines:
            sketch.fixes = np.vstack([sketch.fixes, points])
            lines = [replace(lines[0], points=part, directed=True) for part in driven_lines(points)]
            if lines and passes([line.points for line in lines]) > MAX_PASSES:
                raise InputError(
                    f"{table.header.lacks('vehicle_id')}: the rows cover the same ground again and again, "
                    "so they are not of one drive. If they are laps, keep one"
                )
        else:
            _check_order(points, path)
        sketch.lines += lines
    if not sketch.lines:
        raise InputError(f"{path}: a road needs at least two points, with the same name if they have one")
    return sketch


def _by_road(rows: list[_Row], is_log: bool, notes: list[str]) -> list[list[_Row]]:
    roads: dict[tuple[str, ...], list[_Row]] = defaultdict(list)
    known: dict[str, str] = {}
    for order, lat, lon, texts in rows:
        if is_log:
            # A logger's direction is its heading.
            texts.pop("direction", None)
        # People write a road's name and lanes in its first row only.
        known = texts if texts.get("road", known.get("road")) != known.get("road") else known | texts
        roads[tuple(known.get(key, "").casefold() for key in ("road", "ref", "direction"))].append(
            (order, lat, lon, known)
        )
    if len(roads) == len(rows) > 1:
        # The names are those of the points.
        return [[(*row[:3], row[3] | {"road": "", "ref": ""}) for (row,) in roads.values()]]
    if lone := [key[0] for key, road in roads.items() if len(road) == 1]:
        notes.append(f"{len(lone)} names have one point only, and are left out; the first is {lone[0]!r}")
    return list(roads.values())


def _lines(road: list[_Row], points: Floats, notes: list[str]) -> list[Line]:
    """A line for each stretch over which the tags stay the same."""
    starts = [index for index in range(len(road) - 1) if not index or road[index][3] != road[index - 1][3]]
    return [
        line
        for start, end in zip(starts, [*starts[1:], len(road)], strict=False)
        for line in tags.tagged_lines(points[start : end + 1], tags.Tags(road[start][3]), notes)
    ]


def _check_order(points: Floats, path: Path) -> None:
    reversals = np.abs(turns_deg(Plane(points).metres(without_repeats(points)))) > _REVERSAL_DEG
    if reversals.sum() > _MAX_REVERSAL_SHARE * len(reversals):
        raise InputError(
            f"{path}: the line doubles back at {reversals.sum()} of its {len(points)} points: sort the rows "
            "in the direction of travel, number them in a column `order`, or tell roads apart in one `road`. "
            "Traffic needs the columns `time` and `vehicle_id`"
        )
