"""Presets for V2X stacks: the MQTT topics on which each one publishes vehicles' messages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.site import Road, Site
from wayside_edge.site.geodesy import metres_per_degree

# Wider than any carriageway together with the error of a position.
MARGIN_M = 200.0
# Each tile is a subscription, and brokers limit those. A longer site gets larger tiles.
MAX_TILES = 32

# Roads are sampled this often, so every point of one is within half of it from a sample.
_STEP_M = 200.0
# Web Mercator's square ends here.
_MAX_LAT_DEG = 85.05112878
_EQUATOR_M = 40_075_017.0


@dataclass(frozen=True)
class Stack:
    # Filters for what the stack hears from other vehicles.
    heard_topics: tuple[str, ...]
    # Filters for the messages of the vehicle that carries the stack.
    own_topics: tuple[str, ...] = ()
    # Whether the topics go on, after `heard_topics`, with the sender's quadkey at one digit a level.
    tiled: bool = False

    def inputs(self, site: Site) -> list[str]:
        if not self.tiled:
            return list(self.heard_topics)
        keys = covering_quadkeys(site.roads)
        return ["/".join((topic, *key, "#")) for topic in self.heard_topics for key in keys]


STACKS: dict[str, Stack] = {
    # On a remote broker each station's topics have its name in front.
    "vanetza-nap": Stack(
        ("vanetza/out/cam", "+/vanetza/out/cam", "vanetza/out/denm", "+/vanetza/out/denm"),
        own_topics=("vanetza/own/cam",),
    ),
    "orange": Stack(("+/outQueue/v2x/cam/+", "+/outQueue/v2x/denm/+"), tiled=True),
    # The ODE speaks Kafka. These are its topics' names, which a bridge to MQTT must keep.
    "ode": Stack(("topic.OdeBsmJson", "topic.ProcessedBsm")),
    # 32 is the BSM's service id.
    "ettifos": Stack(("Ettifos/V2X/ind/J2735/#",), own_topics=("Ettifos/V2X/req/J2735/32",)),
    "opentrafficmap": Stack(("its/+/packet",)),
    "verizon-etx": Stack(("vzimp/1/GeoRelevance/+/+/Public/+/BSM/+",)),
    "owntracks": Stack(("owntracks/+/+",)),
}


def topic_matches(topic_filter: str, topic: str) -> bool:
    wanted, levels = topic_filter.split("/"), topic.split("/")
    if wanted[-1] == "#":
        wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
    return len(wanted) == len(levels) and all(
        one in ("+", level) for one, level in zip(wanted, levels, strict=True)
    )


def quadkey(lat: float, lon: float, zoom: int) -> str:
    """The web-Mercator tile that holds a position, as one digit for each level of zoom.

    >>> quadkey(47.6, -122.3, 4)
    '0212'
    """
    (key,) = _quadkeys(*_project(np.array([lat]), np.array([lon])), zoom)
    return key


def covering_quadkeys(roads: Sequence[Road]) -> list[str]:
    """At most MAX_TILES tiles that hold the roads and their margin. Without roads, the whole world."""
    keys = [""]
    if not roads:
        return keys
    lat, lon = np.concatenate([_samples(road) for road in roads], axis=1)
    x, y = _project(lat, lon)
    reach = (MARGIN_M + _STEP_M / 2) / (_EQUATOR_M * np.cos(np.radians(_on_map(lat))))
    corners_x = np.concatenate([x - reach, x - reach, x + reach, x + reach])
    corners_y = np.concatenate([y - reach, y + reach, y - reach, y + reach])
    # The corners of a square find all of its tiles, as long as a tile is no smaller than the square.
    for zoom in range(1, int(-np.log2(2 * reach.max())) + 1):
        finer = _quadkeys(corners_x, corners_y, zoom)
        if len(finer) > MAX_TILES:
            break
        keys = finer
    return keys


def _samples(road: Road) -> Floats:
    """Latitudes and longitudes along a road. Longitudes run on past the antimeridian."""
    lat, lon = np.array(road.centerline, np.float64).T
    lon = np.unwrap(lon, period=360)
    north_scale, east_scale = metres_per_degree(lat[1:])
    along_m = np.append(0, np.hypot(np.diff(lat) * north_scale, np.diff(lon) * east_scale).cumsum())
    at_m = np.append(np.arange(0, along_m[-1], _STEP_M), along_m[-1])
    return np.array([np.interp(at_m, along_m, lat), np.interp(at_m, along_m, lon)])


def _on_map(lat: Floats) -> Floats:
    return np.clip(lat, -_MAX_LAT_DEG, _MAX_LAT_DEG)


def _project(lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
    """Eastward and southward from the map's top left corner, as shares of its side."""
    return lon / 360 + 0.5, 0.5 - np.arctanh(np.sin(np.radians(_on_map(lat)))) / (2 * np.pi)


def _quadkeys(x: Floats, y: Floats, zoom: int) -> list[str]:
    side = 1 << zoom
    columns = np.floor(x * side).astype(np.int64) % side
    rows = np.clip(np.floor(y * side).astype(np.int64), 0, side - 1)
    tiles = (divmod(tile, side) for tile in np.unique(rows * side + columns).tolist())
    return sorted(
        "".join(str(2 * (row >> bit & 1) + (column >> bit & 1)) for bit in reversed(range(zoom)))
        for row, column in tiles
    )
