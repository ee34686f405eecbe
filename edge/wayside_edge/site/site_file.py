"""Site files: TOML to a checked Site.

The keys are the fields of Site and Road. A further optional section is a field of Site with a default,
read through a Section of its own in `parse_site` and written in `site_writer`.
"""

import codecs
import logging
import re
import tomllib
from dataclasses import fields, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from wayside_edge.errors import InputError
from wayside_edge.site import (
    DENM_FORMATS,
    SENSITIVITIES,
    TIM_FORMAT,
    ZONE_KINDS,
    Fleet,
    LinkPlace,
    Road,
    Site,
    WarningSettings,
    Zone,
)
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.fleets import read_fleet
from wayside_edge.site.marker_posts import METRES_PER_UNIT, read_marker_posts
from wayside_edge.site.public_keys import is_public_key
from wayside_edge.site.stacks import STACKS
from wayside_edge.site.text_encoding import TextLines, open_bytes
from wayside_edge.site.toml_section import Section, is_number, show

log = logging.getLogger(__name__)

# The segment lengths that the detection method is made for.
SEGMENT_LENGTH_LIMITS_M = (100, 200)
# The node holds this much history, and a report more than ten minutes late helps no alert.
LATE_WINDOW_LIMITS_S = (0, 600)
# The widest toll plazas have about 50.
LANE_LIMITS = (1, 50)
# From walking pace to the fastest report that is believed.
SPEED_LIMIT_LIMITS_KMH = (5, 360)
# The name starts every alert id and is part of every topic.
MAX_NAME_BYTES = 200
# Two roads that cross, with a site each way on each carriageway. It bounds what a node sends.
MAX_NEIGHBOURS = 8
# MQTT stores a topic's length in two bytes.
MAX_TOPIC_BYTES = 65_535
# Leaves room for the quadkey that may follow.
MAX_WARNING_TOPIC_BYTES = 1000
# ETSI's StationID has 32 bits.
STATION_ID_LIMITS = (0, 2**32 - 1)
# Some 100 km. No road runs straight for so long, so a longer step is most likely a typing mistake.
LONG_STEP_DEG = 1.0
# A wrong sign makes thousands of kilometres of road, and each takes memory.
MAX_STEP_KM = 250
# A centerline cuts the bends, so it is a little shorter than the road's own chainage.
CHAINAGE_TOLERANCE = 1.02

# What gets given in a site file's place, by starts that no TOML has.
_OTHER_FILES = {
    rb"\s*[{<]": "is JSON or XML, not a site file: wayside site makes one from a map",
    rb"PAR1[\x00-\x1f]|\x89WAYREC|[\w \"]+[,;][^=\r\n]*[\r\n]": (
        "is a table or a recording, not a site file: are the arguments swapped?"
    ),
}
# Enough for a table's header.
_START_BYTES = 1024

_SITE_KEYS = tuple(field.name for field in fields(Site))
_ROAD_KEYS = tuple(field.name for field in fields(Road))
_WARNING_KEYS = tuple(field.name for field in fields(WarningSettings))
_FLEET_KEYS = tuple(field.name for field in fields(Fleet))
_ZONE_KEYS = tuple(field.name for field in fields(Zone))
_LINK_KEYS = (*(field.name for field in fields(LinkPlace)), "position_m")
# Control characters and Unicode's non-characters, for which brokers drop the connection.
_NOT_IN_TOPICS = re.compile(
    "[\x00-\x1f\x7f-\x9f\ufdd0-\ufdef"
    + "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
    + "]"
)


def load_site(path: Path, roads_required: bool = True) -> Site:
    """A vehicle's settings are a site file that need not have roads."""
    with open_bytes(path) as stream:
        start = stream.peek(_START_BYTES)[:_START_BYTES].removeprefix(codecs.BOM_UTF8)
        for pattern, cause in _OTHER_FILES.items():
            if re.match(pattern, start):
                raise InputError(f"{path}: {cause}")
        text = "".join(TextLines(stream, path).take())
    if not text.strip():
        raise InputError(f"{path}: is empty; wayside site makes a site file from a map")
    return parse_site(text, str(path), roads_required)


def parse_site(text: str, source: str, roads_required: bool = True) -> Site:
    """`source` names the text in messages."""
    top = Section(_parse_toml(text, source), source, _SITE_KEYS)
    site = Site(
        name=_read_name(top),
        roads=_read_roads(top) if roads_required or "roads" in top else (),
        segment_length_m=top.number("segment_length_m", SEGMENT_LENGTH_LIMITS_M, Site.segment_length_m),
        late_window_s=top.number("late_window_s", LATE_WINDOW_LIMITS_S, Site.late_window_s),
        topics=_read_topics(top),
        fleets=_read_fleets(top),
        neighbours=_read_neighbours(top),
        stack=top.choice("stack", STACKS) if "stack" in top else None,
        trusted_keys=_read_trusted_keys(top),
        sumo_origin=_read_sumo_origin(top) if "sumo_origin" in top else None,
        denm=_read_warnings(top, "denm", DENM_FORMATS),
        tim=_read_warnings(top, "tim", (TIM_FORMAT,)),
        sensitivity=top.choice("sensitivity", SENSITIVITIES) if "sensitivity" in top else Site.sensitivity,
    )
    return replace(site, links=_read_links(top, site.roads), zones=_read_zones(top, site.roads))


def _parse_toml(text: str, source: str) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff"))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # Quoting the line shows what an editor hides, such as a no-break space.
        at_line = re.search(r"at line (\d+)", str(error))
        line = ": " + show(text.split("\n")[int(at_line[1]) - 1]) if at_line else ""
        raise InputError(f"{source}: not valid TOML: {error}{line}") from error


def _read_name(top: Section) -> str:
    name = top.text("name")
    if cause := _name_fault(name):
        top.fail(f"name {cause}")
    return name


def _name_fault(name: str) -> str | None:
    if unsafe := re.search(r"[/+#]|^\s|\s\Z", name) or _NOT_IN_TOPICS.search(name):
        return f"{show(name)} is one level of an MQTT topic, so it cannot have {unsafe[0]!r} there"
    return f"is longer than {MAX_NAME_BYTES} bytes" if len(name.encode()) > MAX_NAME_BYTES else None


def _read_neighbours(top: Section) -> tuple[str, ...]:
    names = top.items("neighbours", '["a12-south"]', default=[])
    for name in names:
        if not isinstance(name, str) or not name:
            top.fail(f"neighbours: {show(name)} must be a site's name, in quotes")
        if cause := "is this site itself" if name == top.text("name") else _name_fault(name):
            top.fail(f"neighbours: a name {cause}")
    if len(set(names)) > MAX_NEIGHBOURS:
        top.fail(f"neighbours has more than {MAX_NEIGHBOURS} sites: name only those that continue its roads")
    return tuple(dict.fromkeys(names))


def _read_topics(top: Section) -> tuple[str, ...]:
    topics = top.items("topics", '["v2x/+/cam"]', default=[])
    for topic in topics:
        if cause := _topic_filter_fault(topic):
            top.fail(f"topics: {show(topic)} is not an MQTT topic filter: {cause}")
    return tuple(topics)


def _topic_filter_fault(topic: object) -> str | None:
    if not isinstance(topic, str):
        return "it must be text in quotes"
    if not 0 < len(topic.encode()) <= MAX_TOPIC_BYTES:
        return f"it must be 1 to {MAX_TOPIC_BYTES} bytes long"
    if _NOT_IN_TOPICS.search(topic):
        return "it has a control character"
    levels = topic.split("/")
    if any(len(level) > 1 and ("+" in level or "#" in level) for level in levels):
        return "+ and # must each be a whole level"
    if "#" in levels[:-1]:
        return "# must be the last level"
    return None


def _read_fleets(top: Section) -> tuple[Fleet, ...]:
    fleets = []
    for number, table in enumerate(top.items("fleets", "sections headed [[fleets]]", default=[]), 1):
        if not isinstance(table, dict):
            top.fail("fleets must be sections, each headed [[fleets]]")
        _refuse_site_keys(table, place := f"{top.place}, fleet {number}")
        section = Section(table, place, _FLEET_KEYS)
        if "topic" in table and (cause := _topic_filter_fault(table["topic"])):
            section.fail(f"topic {show(table['topic'])} is not an MQTT topic filter: {cause}")
        fleets.append(read_fleet(section))
    return tuple(fleets)


def _read_trusted_keys(top: Section) -> tuple[str, ...]:
    keys = top.items("trusted_keys", '["ed25519:..."]', default=[])
    for number, key in enumerate(keys, 1):
        if not is_public_key(key):
            # Not quoted, as it may be a private key.
            top.fail(f"trusted_keys: key {number} is not a public key as wayside keygen prints it")
    return tuple(keys)


def _read_warnings(top: Section, name: str, formats: tuple[str, ...]) -> WarningSettings | None:
    if name not in top:
        return None
    table, place = top.table(name), f"{top.place}, [{name}]"
    for key in table:
        if key in _SITE_KEYS:
            raise InputError(f"{place}: {key} is for the whole site: move it above the first section")
    section = Section(table, place, _WARNING_KEYS)
    topic = section.text("topic") if "topic" in section else None
    if topic is not None:
        if re.search(r"[+#]|/\Z", topic) or _NOT_IN_TOPICS.search(topic):
            section.fail(f"topic {show(topic)} cannot have +, # or a control character, or end in /")
        if len(topic.encode()) > MAX_WARNING_TOPIC_BYTES:
            section.fail(f"topic is longer than {MAX_WARNING_TOPIC_BYTES} bytes")
        if topic in _read_topics(top):
            section.fail(f"topic {show(topic)} is also one of the site's topics: warnings need their own")
    return WarningSettings(
        section.choice("format", formats) if "format" in section or len(formats) > 1 else formats[0],
        section.whole_number("station_id", STATION_ID_LIMITS),
        topic,
        section.switch("daily_queues"),
    )


def _read_roads(top: Section) -> tuple[Road, ...]:
    tables = top.items("roads", "sections headed [[roads]]", default=[])
    if not tables or not all(isinstance(table, dict) for table in tables):
        top.fail("roads must be one or more sections, each headed [[roads]]")
    roads: dict[str, Road] = {}
    for number, table in enumerate(tables, 1):
        place = f"{top.place}, road {number}" + (f" ({show(table['id'])})" if "id" in table else "")
        _refuse_site_keys(table, place)
        section = Section(table, place, _ROAD_KEYS)
        road = Road(
            id=section.text("id"),
            lanes=section.whole_number("lanes", LANE_LIMITS),
            speed_limit_kmh=section.number("speed_limit_kmh", SPEED_LIMIT_LIMITS_KMH),
            centerline=_read_centerline(section),
            label=section.text("label") if "label" in section else None,
            marker_posts=read_marker_posts(section),
            marker_unit=section.choice("marker_unit", METRES_PER_UNIT) if "marker_unit" in section else "km",
        )
        if road.id in roads:
            section.fail(f"road {list(roads).index(road.id) + 1} has the same id: give each its own")
        roads[road.id] = road
    return tuple(roads.values())


def _read_links(top: Section, roads: tuple[Road, ...]) -> tuple[LinkPlace, ...]:
    tables = top.items("links", "sections headed [[links]]", default=[])
    if not all(isinstance(table, dict) for table in tables):
        top.fail("links must be sections, each headed [[links]]")
    lengths_m = {road.id: Centerline(road).length_m for road in roads} if tables else {}
    links: dict[str, LinkPlace] = {}
    for number, table in enumerate(tables, 1):
        place = f"{top.place}, link {number}" + (f" ({show(table['id'])})" if "id" in table else "")
        _refuse_site_keys(table, place)
        section = Section(table, place, _LINK_KEYS)
        link_id, road = section.text("id"), section.choice("road", lengths_m)
        if link_id in links:
            section.fail(f"link {list(links).index(link_id) + 1} has the same id: give each its own")
        if ("position_m" in section) == ("start_m" in section or "end_m" in section):
            section.fail("give either start_m and end_m, or one position_m")
        keys = ("position_m", "position_m") if "position_m" in section else ("start_m", "end_m")
        links[link_id] = LinkPlace(link_id, road, *_read_stretch(section, keys, lengths_m[road]))
    return tuple(links.values())


def _read_zones(top: Section, roads: tuple[Road, ...]) -> tuple[Zone, ...]:
    tables = top.items("zones", "sections headed [[zones]]", default=[])
    if not all(isinstance(table, dict) for table in tables):
        top.fail("zones must be sections, each headed [[zones]]")
    lengths_m = {road.id: Centerline(road).length_m for road in roads} if tables else {}
    zones = []
    for number, table in enumerate(tables, 1):
        _refuse_site_keys(table, place := f"{top.place}, zone {number}")
        section = Section(table, place, _ZONE_KEYS)
        road = section.choice("road", lengths_m)
        stretch_m = _read_stretch(section, ("start_m", "end_m"), lengths_m[road])
        zones.append(Zone(road, *stretch_m, section.choice("kind", ZONE_KINDS)))
    return tuple(zones)


def _read_stretch(section: Section, keys: tuple[str, str], road_length_m: float) -> tuple[float, float]:
    start_m, end_m = (section.number(key, (0, round(road_length_m * CHAINAGE_TOLERANCE))) for key in keys)
    if end_m < start_m:
        section.fail("end_m is before start_m: positions count in the direction of travel")
    return start_m, end_m


def _refuse_site_keys(table: dict[str, Any], place: str) -> None:
    """TOML gives a key at the end of the file to the last section. `name` and `links` may well be its own."""
    for key in table:
        if key in _SITE_KEYS and key not in ("name", "links"):
            raise InputError(f"{place}: {key} is for the whole site: move it above the first [[roads]]")


def _read_centerline(road: Section) -> tuple[tuple[float, float], ...]:
    points = road.items("centerline", "[[52.0, 0.9], [52.006, 0.901]]")
    for number, point in enumerate(points, 1):
        if cause := _point_fault(point):
            road.fail(f"centerline point {number}, {show(point)}: {cause}")
    centerline = tuple((float(lat), float(lon)) for lat, lon in points)
    if len(set(centerline)) < 2:
        road.fail("centerline needs at least two distinct points")
    steps_km = np.diff(Centerline(Road("", 1, 0, centerline)).position_m) / 1000
    if steps_km.max() > MAX_STEP_KM:
        number = int(steps_km.argmax()) + 2
        road.fail(
            f"centerline point {number}, {list(centerline[number - 1])}, is {steps_km.max():,.0f} km "
            f"from the one before it, and the limit is {MAX_STEP_KM} km: is one of them mistyped?"
        )
    for number, (before, after) in enumerate(pairwise(centerline), 2):
        if max(abs(after[0] - before[0]), abs((after[1] - before[1] + 180) % 360 - 180)) > LONG_STEP_DEG:
            message = "%s: centerline point %d, %s, is far from the one before it: is one of them mistyped?"
            log.warning(message, road.place, number, list(after))
            break
    return centerline


def _read_sumo_origin(top: Section) -> tuple[float, float]:
    point = top.items("sumo_origin", "[52.0, 0.9]")
    if cause := _point_fault(point):
        top.fail(f"sumo_origin {show(point)}: {cause}")
    return float(point[0]), float(point[1])


def _point_fault(point: object) -> str | None:
    if not isinstance(point, list) or len(point) != 2 or not all(map(is_number, point)):
        return "must be two numbers, [lat, lon]"
    lat, lon = point
    if 90 < abs(lat) <= 180 and abs(lon) <= 90:
        return "the latitude is beyond 90 degrees: the order is [lat, lon], and these look swapped"
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        return "must be [lat, lon] in degrees, from -90 to 90 and from -180 to 180"
    return None
