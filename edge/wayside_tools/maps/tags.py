"""What a map's tags or properties say about a line: its name, lanes, limit and directions."""

import re
from collections.abc import Mapping
from dataclasses import replace

from wayside_edge.arrays import Floats
from wayside_edge.site.geodesy import KM_PER_MILE
from wayside_edge.site.site_file import LANE_LIMITS, SPEED_LIMIT_LIMITS_KMH
from wayside_tools.files.tables.headers import name_key
from wayside_tools.maps.lines import Line, printable

NAME_KEYS = ("road", "road_id", "road_name", "name", "route")
DIRECTION_KEYS = ("direction", "dir")
LANES_KEYS = ("lanes", "lane_count", "num_lanes", "number_of_lanes")
KMH_KEYS = ("speed_limit_kmh", "speed_limit_kph", "limit_kmh")
MPH_KEYS = ("speed_limit_mph", "limit_mph")
# These hold km/h, unless the value names its unit.
LIMIT_KEYS = ("maxspeed", "speed_limit", "limit")

_SPEED = re.compile(r"(\d+(?:[.,]\d+)?)\s*(mph|km/?h|kph)?")
# Britain's national limits are the only implied ones that are commonly mapped without a number.
_IMPLIED_MPH = {"gb:motorway": 70, "uk:motorway": 70, "gb:nsl_dual": 70, "gb:nsl_single": 60}
_FORWARD, _BACKWARD = ("yes", "true", "1"), ("-1", "reverse")
_BOTH = ("no", "false", "0", "reversible", "alternating")
_ALWAYS_ONE_WAY = ("motorway", "motorway_link")


class Tags:
    """Keys match whatever their case and punctuation."""

    def __init__(self, values: Mapping[str, object]) -> None:
        self._texts = {
            name_key(key): printable(str(value))
            for key, value in values.items()
            if isinstance(value, str | int | float)
        }

    def first(self, *keys: str) -> str:
        return next(filter(None, (self._texts.get(name_key(key)) for key in keys)), "")


def tagged_lines(points: Floats, tags: Tags, notes: list[str]) -> list[Line]:
    """One line for each direction of travel. Values that cannot be read go into `notes`."""
    road_class = tags.first("highway").lower()
    line = Line(
        points,
        name=tags.first(*NAME_KEYS),
        ref=tags.first("ref"),
        identifier=tags.first("id"),
        direction=tags.first(*DIRECTION_KEYS),
        road_class=road_class,
        in_network=bool(road_class),
    )
    if tags.first("junction") in ("roundabout", "circular"):
        line = replace(line, road_class="roundabout")
    ways = _ways(tags.first("oneway").lower(), line.road_class)
    lines = []
    for way in ways or ("forward",):
        lanes = _lanes(tags.first(f"lanes:{way}"), notes)
        if lanes is None and (lanes := _lanes(tags.first(*LANES_KEYS), notes)) and len(ways) == 2:
            # The count is of both directions together.
            others = _lanes(tags.first("lanes:backward" if way == "forward" else "lanes:forward"), notes)
            lanes = max(lanes - others if others else lanes // 2, 1)
        lines.append(
            replace(
                line if way == "forward" else line.reversed(),
                lanes=lanes,
                speed_limit_kmh=_limit_kmh(tags, way, notes),
                directed=bool(ways),
                two_way=len(ways) == 2,
                direction="" if len(ways) == 2 else line.direction,
            )
        )
    return lines


def parse_speed_kmh(text: str, unit: str = "km/h") -> float | None:
    """None unless it is a possible limit.

    >>> parse_speed_kmh("70 mph"), parse_speed_kmh("100"), parse_speed_kmh("signals")
    (112.7, 100.0, None)
    """
    text = text.strip().lower()
    if not (match := _SPEED.fullmatch(f"{_IMPLIED_MPH[text]} mph" if text in _IMPLIED_MPH else text)):
        return None
    kmh = float(match[1].replace(",", ".")) * (KM_PER_MILE if (match[2] or unit) == "mph" else 1)
    return round(kmh, 1) if SPEED_LIMIT_LIMITS_KMH[0] <= kmh <= SPEED_LIMIT_LIMITS_KMH[1] else None


def _ways(oneway: str, road_class: str) -> tuple[str, ...]:
    """Empty where nothing is said: a line that is drawn by hand is one carriageway."""
    if oneway in _BACKWARD:
        return ("backward",)
    if oneway in _FORWARD or (oneway not in _BOTH and road_class in (*_ALWAYS_ONE_WAY, "roundabout")):
        return ("forward",)
    return ("forward", "backward") if oneway in _BOTH or road_class else ()


def _lanes(text: str, notes: list[str]) -> int | None:
    match = re.fullmatch(r"(\d{1,3})(?:[.,]0+)?(?: ?;.*)?", text)
    if match and LANE_LIMITS[0] <= int(match[1]) <= LANE_LIMITS[1]:
        return int(match[1])
    if text:
        notes.append(f"{text[:40]!r} is not a number of lanes, and is not used")
    return None


def _limit_kmh(tags: Tags, way: str, notes: list[str]) -> float | None:
    for keys, unit in ((KMH_KEYS, "km/h"), (MPH_KEYS, "mph"), ((f"maxspeed:{way}", *LIMIT_KEYS), "km/h")):
        if not (text := tags.first(*keys)):
            continue
        if (kmh := parse_speed_kmh(text.split(";")[0], unit)) is None:
            notes.append(f"{text[:40]!r} is not a speed limit, and is not used")
        elif text == tags.first(*LIMIT_KEYS[1:]) and not text[-1].isalpha():
            notes.append(f"the limit {text} has no unit, and is taken as km/h: else give --limit {text}mph")
        return kmh
    return None
