"""What a map's tags or properties say about a line: its name, lanes, limit and directions."""

import re
from collections.abc import Mapping
from dataclasses import replace

from wayside_edge.arrays import Floats
from wayside_edge.site.site_file import LANE_LIMITS
from wayside_tools.files.tables.headers import name_key
from wayside_tools.maps.lines import Line, printable
from wayside_tools.maps.speed_limits import implied_limit_kmh, parse_speed_kmh

NAME_KEYS = ("road", "road_id", "road_name", "name", "route")
DIRECTION_KEYS = ("direction", "dir")
LANES_KEYS = ("lanes", "lane_count", "num_lanes", "number_of_lanes")
KMH_KEYS = ("speed_limit_kmh", "speed_limit_kph", "limit_kmh")
MPH_KEYS = ("speed_limit_mph", "limit_mph")
# These hold km/h, unless the value names its unit.
LIMIT_KEYS = ("maxspeed", "speed_limit", "limit")
# These name the rule that sets the limit, for roads that have no sign.
IMPLIED_LIMIT_KEYS = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")

# GIS exports write from-to, to-from and both. A lone T may be "to" or "true", so it is not here.
_FORWARD, _BACKWARD = ("yes", "true", "1", "1.0", "ft"), ("-1", "-1.0", "reverse", "tf")
_BOTH = ("no", "false", "0", "0.0", "reversible", "alternating", "b")
_ALWAYS_ONE_WAY = ("motorway", "motorway_link")
# How GDAL lists the tags that have no column of their own.
_OTHER_TAG = re.compile(r'"([^"]*)"=>"([^"]*)"')
_PRINTED_LIST = re.compile(r"""\[\s*['"](.*?)['"].*\]""")


class Tags:
    """Keys match whatever their case and punctuation."""

    def __init__(self, values: Mapping[str, object]) -> None:
        # Converters of OpenStreetMap keep some tags, or all, within one property.
        nested, listed = values.get("tags"), _OTHER_TAG.findall(str(values.get("other_tags", "")))
        pairs = (*listed, *values.items(), *(nested.items() if isinstance(nested, dict) else ()))
        texts = ((name_key(key), _text(value)) for key, value in pairs)
        self._texts = {key: text for key, text in texts if text not in ("", "nan")}

    def first(self, *keys: str) -> str:
        return next(filter(None, (self._texts.get(name_key(key)) for key in keys)), "")


def _text(value: object) -> str:
    """Where OSMnx has merged ways, a tag is a list, or the print of one. Its first value counts."""
    value = value[0] if isinstance(value, list) and value else value
    text = printable(str(value)) if isinstance(value, str | int | float) else ""
    return listed[1] if (listed := _PRINTED_LIST.fullmatch(text)) else text


def tagged_lines(points: Floats, tags: Tags, notes: list[str]) -> list[Line]:
    """One line for each direction of travel. Values that cannot be read go into `notes`."""
    road_class = tags.first("highway").lower()
    line = Line(
        points,
        name=tags.first(*NAME_KEYS),
        ref=tags.first("ref"),
        identifier=tags.first("id"),
        # OpenStreetMap has it on some ways only, and does not mean the order of the points by it.
        direction="" if road_class else tags.first(*DIRECTION_KEYS),
        road_class=road_class,
        in_network=bool(road_class),
    )
    if tags.first("junction") in ("roundabout", "circular"):
        line = replace(line, road_class="roundabout")
    ways = _ways(oneway := tags.first("oneway").lower(), line.road_class)
    if oneway not in ("", *_FORWARD, *_BACKWARD, *_BOTH):
        notes.append(f"oneway is {oneway[:40]!r}, not yes, no or -1, and is not used")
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
        value = text.split(";")[0]
        if (kmh := parse_speed_kmh(value, unit) or implied_limit_kmh(value)) is None:
            notes.append(f"{text[:40]!r} is not a speed limit, and is not used")
            break
        if text == tags.first(*LIMIT_KEYS[1:]) and not text[-1].isalpha():
            notes.append(f"the limit {text} has no unit, and is taken as km/h: else give --limit {text}mph")
        return kmh
    return next(filter(None, (implied_limit_kmh(tags.first(key)) for key in IMPLIED_LIMIT_KEYS)), None)
