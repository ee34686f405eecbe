"""A site: the roads that one node watches."""

from dataclasses import dataclass
from math import pi

from wayside_edge.site.geodesy import KM_PER_MILE

SENSITIVITIES = ("low", "normal", "high")
DENM_FORMATS = ("uper", "vanetza-nap", "vanetza-nap-1.2", "vanetza-nap-1.1.3", "orange", "orange-1.1.3")
TIM_FORMAT = "j2735"
ZONE_KINDS = ("signal", "parking", "ignore")
# How many of each make a metre a second, and how many degrees each is.
SPEED_UNITS = {"mps": 1.0, "kmh": 3.6, "mph": 3.6 / KM_PER_MILE, "knots": 3600 / 1852, "cmps": 100.0}
HEADING_UNITS = {"deg": 1.0, "centideg": 0.01, "rad": 180 / pi}


@dataclass(frozen=True)
class Road:
    """One carriageway. The centerline is (lat, lon) points in the direction of travel."""

    id: str
    lanes: int
    speed_limit_kmh: float
    centerline: tuple[tuple[float, float], ...]
    # What people call it, such as "A12 northbound".
    label: str | None = None
    # (position_m, what the post reads), in the direction of travel.
    marker_posts: tuple[tuple[float, float], ...] = ()
    # What the posts count: "km" or "mile".
    marker_unit: str = "km"


@dataclass(frozen=True)
class LinkPlace:
    """The stretch of a road that a link's records describe. A point detector's ends where it starts."""

    id: str
    road: str
    start_m: float
    end_m: float


@dataclass(frozen=True)
class Zone:
    """A stretch where vehicles wait at a signal, where they park, or where nothing is to alert."""

    road: str
    start_m: float
    end_m: float
    # One of ZONE_KINDS.
    kind: str


@dataclass(frozen=True)
class WarningSettings:
    # One of DENM_FORMATS, or TIM_FORMAT.
    format: str
    station_id: int
    # None for the format's own.
    topic: str | None = None
    # Whether to warn of the tails of queues that raise no alert.
    daily_queues: bool = False


@dataclass(frozen=True)
class Fleet:
    """Where a tracker's JSON has each value, as keys and list indices with dots between."""

    lat: str
    lon: str
    speed: str
    # One of SPEED_UNITS.
    speed_unit: str
    # Several values may make up an id. Without any, it is a level of the topic, counted from 1.
    vehicle_id: tuple[str, ...] = ()
    id_topic_level: int | None = None
    # A filter for the fleet's messages, to which the node subscribes.
    topic: str | None = None
    # The list of reports, in a message that holds several. The other paths then start at each report.
    records: str = ""
    time: str | None = None
    heading: str | None = None
    # One of HEADING_UNITS.
    heading_unit: str = "deg"
    accel: str | None = None
    flags: str | None = None
    # Of the latitude and longitude.
    units_per_degree: float = 1.0


@dataclass(frozen=True)
class Site:
    name: str
    roads: tuple[Road, ...]
    # From 100 to 200. Each road is cut into equal segments of about this length.
    segment_length_m: float = 100.0
    # The window L: a report that arrives later than this is lost.
    late_window_s: float = 300.0
    # MQTT topic filters to take vehicle messages from, besides wayside/<name>/vehicles/#.
    topics: tuple[str, ...] = ()
    # One of stacks.STACKS: the V2X stack whose topics to take vehicle messages from as well.
    stack: str | None = None
    # The public keys whose signed models the node accepts, as `wayside keygen` prints them.
    trusted_keys: tuple[str, ...] = ()
    # Without these, no DENM or TIM is sent.
    denm: WarningSettings | None = None
    tim: WarningSettings | None = None
    # A link that is not among these, and has the id of a road, is that whole road.
    links: tuple[LinkPlace, ...] = ()
    # One of SENSITIVITIES: which of a bundle's thresholds applies.
    sensitivity: str = "normal"
    zones: tuple[Zone, ...] = ()
    # Where the point (0, 0) of its SUMO network lies, so that floating car data can be replayed on it.
    sumo_origin: tuple[float, float] | None = None
    # The names of the sites that continue its roads.
    neighbours: tuple[str, ...] = ()
    fleets: tuple[Fleet, ...] = ()
