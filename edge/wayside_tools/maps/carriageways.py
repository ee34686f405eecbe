"""From chosen lines to a site's roads, each with where its values came from."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wayside_edge.errors import InputError
from wayside_edge.site import Road
from wayside_edge.traffic.placing import LANE_WIDTH_M
from wayside_edge.wording import counted
from wayside_tools.maps.chaining import Chain, chain_up
from wayside_tools.maps.choice import listing
from wayside_tools.maps.geometry import (
    Plane,
    compass,
    shift_right,
    simplify,
    sizes_m,
    steps_m,
    turns_deg,
    without_repeats,
)
from wayside_tools.maps.lines import Line
from wayside_tools.maps.overlaps import MAX_PASSES, passes
from wayside_tools.maps.speed_limits import NO_LIMIT_STAND_IN_KMH

# The commonest dual carriageway, and one side of an ordinary road.
ASSUMED_LANES, ASSUMED_TWO_WAY_LANES = 2, 1
ASSUMED_LIMIT_KMH = 100.0
# Well under a lane's width, and under the error of a position.
_TOLERANCE_M = 0.5
# One segment.
_MIN_LENGTH_M = 100.0
# In a network, a shorter piece beside long ones is a slip road or a stub.
_MIN_NETWORK_LENGTH_M = 300.0
# More than an interchange has. Such a source is a whole map, and not a site.
_MAX_ROADS = 24
# Hairpin bends stay under this.
_DOUBTFUL_PASSES = 1.5
# A step that is this long, and so many times the usual one, may be a mistyped point or join two roads.
_LEAP_M, _LEAP_RATIO = 1000.0, 20
# So may a shorter one at whose ends the line doubles back, as from one road's end to the next one's start.
_ZIGZAG_RATIO, _ZIGZAG_DEG = 3, 120.0


@dataclass(frozen=True)
class Wishes:
    """What the user says, which goes before what the source says."""

    ids: tuple[str, ...] = ()
    lanes: int | None = None
    speed_limit_kmh: float | None = None
    reverse: bool = False
    reverse_ids: tuple[str, ...] = ()
    both_ways: bool = False
    # "left" or "right".
    drive_on: str | None = None


@dataclass(frozen=True)
class Carriageway:
    road: Road
    length_m: float
    bearing_deg: float
    # In words, such as "assumed".
    lanes_origin: str
    limit_origin: str

    def __str__(self) -> str:
        road = self.road
        return (
            f"{road.id}: {self.length_m / 1000:.2f} km, heading {compass(self.bearing_deg)}, "
            f"{counted(road.lanes, 'lane')} ({self.lanes_origin}), "
            f"{road.speed_limit_kmh:g} km/h ({self.limit_origin})"
        )


def make_carriageways(
    lines: Sequence[Line], wishes: Wishes, source: str, notes: list[str]
) -> list[Carriageway]:
    chains = _long_enough(chain_up([line for line in lines if line.length_m], notes), source, notes)
    if len(chains) > _MAX_ROADS:
        raise InputError(f"{source}: gives {len(chains)} carriageways, too many for a site. {listing(lines)}")
    for chain in chains:
        _check_extent(_joined(chain), source, notes)
        notes[:0] = _leaps(_joined(chain))
    if wishes.both_ways:
        chains = [way for chain in chains for way in _both_ways(chain)]
    ids = _ids(chains, wishes, source)
    if unknown := set(wishes.reverse_ids).difference(ids):
        raise InputError(f"--reverse-road: there is no {min(unknown)!r}; the roads are {', '.join(ids)}")
    for index, chain in enumerate(chains):
        if wishes.reverse or ids[index] in wishes.reverse_ids:
            chains[index] = _reversed(chain)
        elif not chain[0].directed and not _joined(chain).direction:
            notes.append("traffic is taken to follow the order of the points: if not, give --reverse")
    if wishes.drive_on is None and any(line.two_way for chain in chains for line in chain):
        notes.append("both sides of a two-way road lie on its middle line: --drive-on moves them apart")
    return [
        _finish(chain, name, wishes) for chain, name in zip(chains, _ids(chains, wishes, source), strict=True)
    ]


def _long_enough(chains: list[Chain], source: str, notes: list[str]) -> list[Chain]:
    lengths_m = [_joined(chain).length_m for chain in chains]
    longest_m = max(lengths_m, default=0.0)
    if longest_m < _MIN_LENGTH_M:
        raise InputError(f"{source}: its longest line has {longest_m:.0f} m; a road needs {_MIN_LENGTH_M:g}")
    shortest_m = _MIN_LENGTH_M
    if chains[0][0].in_network:
        shortest_m = max(min(_MIN_NETWORK_LENGTH_M, longest_m / 2), shortest_m)
    kept = [chain for chain, length_m in zip(chains, lengths_m, strict=True) if length_m >= shortest_m]
    if len(kept) < len(chains):
        notes.append(f"loose pieces under {shortest_m:.0f} m are left out: {len(chains) - len(kept)}")
    return kept


def _check_extent(line: Line, source: str, notes: list[str]) -> None:
    """A line that is far longer than the ground that it covers has laps, stray points or several drives."""
    if (count := passes([line.points])) < _DOUBTFUL_PASSES:
        return
    cause = (
        f"{line.label or 'a line'} is {line.length_m / 1000:.1f} km long, "
        f"but keeps to {line.length_m / count / 1000:.1f} km of ground"
    )
    if count > MAX_PASSES:
        raise InputError(f"{source}: {cause}: cut it to one pass, or give each road its own name, as `road`")
    notes.insert(0, f"{cause}: look in the drawing for a stray point, or a way back")


def _leaps(line: Line) -> list[str]:
    lengths_m = sizes_m(steps_m(line.points[:-1], line.points[1:]))
    # The lower median, since a stray point makes two long steps.
    usual_m = np.sort(lengths_m)[(len(lengths_m) - 1) // 2]
    is_sharp = np.pad(np.abs(turns_deg(Plane(line.points).metres(line.points))) > _ZIGZAG_DEG, 1)
    zigzags = is_sharp[:-1] & is_sharp[1:] & (lengths_m > max(_MIN_LENGTH_M, _ZIGZAG_RATIO * usual_m))
    leaps_m = lengths_m * (zigzags | (lengths_m > max(_LEAP_M, _LEAP_RATIO * usual_m)))
    # A network's straight roads have long steps between the short ones of their bends.
    if line.in_network or not leaps_m.any():
        return []
    lat, lon = line.points[leaps_m.argmax()]
    return [
        f"{line.label or 'a line'} leaps {leaps_m.max() / 1000:.1f} km from latitude {lat:.5f}, "
        f"longitude {lon:.5f}: look in the drawing for a stray point, or a second road that needs its own "
        "name, as `road`"
    ]


def _joined(chain: Chain) -> Line:
    points = without_repeats(np.vstack([line.points for line in chain]))
    return replace(
        chain[0], points=points, direction=next((one.direction for one in chain if one.direction), "")
    )


def _reversed(chain: Chain) -> Chain:
    return [line.reversed() for line in reversed(chain)]


def _both_ways(chain: Chain) -> list[Chain]:
    if any(line.two_way for line in chain):
        return [chain]
    chain = [replace(line, two_way=True, directed=True, direction="") for line in chain]
    return [chain, _reversed(chain)]


def _ids(chains: list[Chain], wishes: Wishes, source: str) -> list[str]:
    lines = [_joined(chain) for chain in chains]
    names = [" ".join(filter(None, (line.label or line.identifier, line.direction))) for line in lines]
    ids = [
        (name or "main") if names.count(name) == 1 else f"{name} {compass(line.bearing_deg, 4)}bound".strip()
        for name, line in zip(names, lines, strict=True)
    ]
    ids = [
        name if ids.count(name) == 1 else f"{name} {ids[:n].count(name) + 1}" for n, name in enumerate(ids)
    ]
    if wishes.ids and len(wishes.ids) != len(ids):
        raise InputError(f"{source}: give --id once for each of its roads, in this order: {', '.join(ids)}")
    return list(wishes.ids) or ids


def _finish(chain: Chain, road_id: str, wishes: Wishes) -> Carriageway:
    two_way = all(line.two_way for line in chain)
    assumed_lanes = ASSUMED_TWO_WAY_LANES if two_way else ASSUMED_LANES
    lanes, lanes_origin = _settle(chain, [line.lanes for line in chain], wishes.lanes, assumed_lanes)
    limits_kmh = [line.speed_limit_kmh for line in chain]
    limit_kmh, limit_origin = _settle(chain, limits_kmh, wishes.speed_limit_kmh, ASSUMED_LIMIT_KMH)
    if limit_kmh == math.inf:
        limit_kmh, limit_origin = NO_LIMIT_STAND_IN_KMH, "a stand-in for no limit"
    line = _joined(chain)
    points = line.points
    if wishes.drive_on is not None:
        right_m = lanes * LANE_WIDTH_M / 2 * (1 if wishes.drive_on == "right" else -1)
        sides = [
            shift_right(without_repeats(piece.points), right_m)[bool(index) :]
            if piece.two_way
            else piece.points
            for index, piece in enumerate(chain)
        ]
        points = np.vstack(sides)
    # Seven decimals are a centimetre.
    points = points[simplify(Plane(points).metres(points), _TOLERANCE_M)].round(7)
    road = Road(road_id, int(lanes), limit_kmh, tuple((lat, lon) for lat, lon in points.tolist()))
    return Carriageway(road, Line(points).length_m, line.bearing_deg, lanes_origin, limit_origin)


def _settle(
    chain: Chain, values: Sequence[float | None], given: float | None, assumed: float
) -> tuple[float, str]:
    """A road has one value: the one that holds for most of its length."""
    if given is not None:
        return given, "given"
    lengths_m = Counter[float]()
    for line, value in zip(chain, values, strict=True):
        if value is not None:
            lengths_m[value] += math.ceil(line.length_m)
    if not lengths_m:
        return assumed, "assumed"
    ((value, _),) = lengths_m.most_common(1)
    if chain[0].estimated:
        return value, "estimated"
    if len(lengths_m) > 1:
        span = f"{min(lengths_m):g} to {max(lengths_m):g}".replace("inf", "no limit")
        return value, f"the commonest of {span} in the source"
    if (share := lengths_m[value] / sum(line.length_m for line in chain)) < 0.5:
        return value, f"from the source, for only {share:.0%} of its length"
    return value, "from the source"
