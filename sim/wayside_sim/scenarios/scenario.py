"""What one simulated run consists of. Positions are metres from the start of the site's road."""

from dataclasses import dataclass
from typing import Literal

LANE_WIDTH_M = 3.5
# A vehicle in a lay-by, and drivers who look at an incident on the other carriageway.
NOT_LOGGED = ("parked", "onlookers")


@dataclass(frozen=True)
class Feature:
    """A permanent part of the road.

    `amount` is a ramp's share of the flow, a zone's share of the limit, or a light's share of green.
    """

    kind: Literal["on-ramp", "off-ramp", "left-lane-drop", "right-lane-drop", "slow-zone", "light", "lay-by"]
    position_m: float
    length_m: float
    amount: float = 0.0
    # From the road's edge to the middle of a ramp or lay-by.
    beside_m: float = 0.0
    # Of a light, or of the one on a ramp that has it.
    cycle_s: float = 0.0
    # Whether an on-ramp's drivers take turns with the main road's, or wait for a gap.
    zipper: bool = False
    # Whether the site file has a zone for a light or a lay-by.
    zoned: bool = False


@dataclass(frozen=True)
class Layout:
    lanes: int
    speed_limit_kmh: float
    length_m: float
    # Simulated road before and after the site.
    approach_m: float
    exit_m: float
    features: tuple[Feature, ...]
    zipper_merge: bool
    origin: tuple[float, float]
    bearing_deg: float
    # One for each 400 m; positive bends right.
    curvatures_per_m: tuple[float, ...]
    # How well the site file's centerline is surveyed.
    vertex_spacing_m: float
    centerline_offset_m: float


@dataclass(frozen=True)
class Drivers:
    """`cars` and `trucks` are SUMO vType attributes, one mapping for each equally common style."""

    model: str
    cars: tuple[dict[str, str | float], ...]
    trucks: dict[str, str | float]
    truck_share: float
    lane_change_s: float
    steps_per_s: int
    # Scales how often they slow down for no reason that the road gives.
    restlessness: float = 0.0


@dataclass(frozen=True)
class Incident:
    """Acted out by drivers. The two causes in NOT_LOGGED look like incidents, and are none."""

    cause: Literal[
        "blocked_lane",
        "stopped_vehicle",
        "distraction",
        "slow_vehicle",
        "crash",
        "wrong_way",
        "parked",
        "onlookers",
    ]
    start_s: float
    duration_s: float
    position_m: float
    # Counted from the right. None is the shoulder.
    lane: int | None
    # Whether drivers recognise a stopped vehicle from afar, or only notice that their lane is slow.
    seen_from_afar: bool = False
    # Of a slow vehicle, or a wrong-way driver.
    crawl_speed_mps: float = 0.0
    # This share of the drivers slows to about this share of their speed over the stretch before it.
    onlooker_share: float = 0.0
    onlooker_speed_share: float = 1.0
    onlooker_stretch_m: float = 0.0


@dataclass(frozen=True)
class Spell:
    """A period with one value: a flow in vehicles an hour a lane, a speed, or a share of the limit."""

    start_s: float
    end_s: float
    value: float


@dataclass(frozen=True)
class Scenario:
    name: str
    seed: int
    duration_s: float
    layout: Layout
    drivers: Drivers
    demand: tuple[Spell, ...]
    incidents: tuple[Incident, ...] = ()
    # Speeds in m/s forced on the last stretch, beyond the site.
    exit_restrictions: tuple[Spell, ...] = ()
    rain: Spell | None = None
    # One driver inside the site brakes to this share of their speed, and drives on.
    brake_taps: tuple[Spell, ...] = ()
    # The feed is lost from this share of the road's length onwards; 0 is all of it.
    outages: tuple[Spell, ...] = ()
    # The recording starts only now, so that an incident can be there already.
    recorded_from_s: float = 0.0
    # If set, the run is the same hours of several days: after this long, the clock goes on to the next.
    day_s: float | None = None
    # The other carriageway, with its positions counted from its own start, and the gap between centerlines.
    opposite: "Scenario | None" = None
    separation_m: float = 0.0
