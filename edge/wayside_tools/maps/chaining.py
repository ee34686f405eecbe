"""Puts pieces of road end to end, into carriageways."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from wayside_tools.maps.geometry import Plane, along_m, bearings_deg, interpolate
from wayside_tools.maps.lines import Line

# Pieces in the order of travel.
Chain: TypeAlias = list[Line]

# Ends that were clicked by hand miss each other by this much.
_TOUCH_M = 5.0
# Any sharper, and it is the way back or the other carriageway.
_MAX_TURN_DEG = 110.0
# A gap as wide as a roundabout is bridged, if the road goes on ahead.
_MAX_GAP_M, _MAX_GAP_TURN_DEG = 150.0, 40.0
# At a fork, a change by one lane counts as much as this turn, so that the wider branch is the road.
_LANE_CHANGE_DEG = 20.0
# A piece's direction is taken over this much of its end.
_END_M = 40.0
# A centimetre, in degrees.
_SAME_POINT_DECIMALS = 7


class _End(NamedTuple):
    x_m: float
    y_m: float
    # Of travel.
    bearing_deg: float
    junction: str | None


def chain_up(lines: Sequence[Line], notes: list[str]) -> list[Chain]:
    """Only pieces with the same label are joined, and none that state different directions."""
    groups = defaultdict[str, dict[bytes, Line]](dict)
    for line in lines:
        # OSMnx gives a two-way road once in each direction, and extracts overlap.
        shape = line.points.round(_SAME_POINT_DECIMALS).tobytes() + line.direction.encode()
        groups[line.label.casefold()].setdefault(shape, line)
    return [chain for group in groups.values() for chain in _chain_group(list(group.values()), notes)]


def _chain_group(lines: list[Line], notes: list[str]) -> list[Chain]:
    plane = Plane(np.array([line.points[0] for line in lines]))
    # Piece n starts at end 2n and stops at end 2n + 1.
    ends = [end for line in lines for end in _ends(line, plane)]
    partners: dict[int, int] = {}
    bridged = 0
    for gap_m, _, one, other in sorted(_joints(lines, ends)):
        if one not in partners and other not in partners:
            partners[one], partners[other] = other, one
            bridged += gap_m > 0
    if bridged:
        notes.append(f"gaps of up to {_MAX_GAP_M:g} m between pieces are bridged: {bridged}")
    chains, used = [], set[int]()
    # A ring has no free end, and starts with its first piece.
    for entry in sorted(range(len(ends)), key=lambda end: (end in partners, end % 2)):
        entries = []
        while entry >= 0 and entry // 2 not in used:
            used.add(entry // 2)
            entries.append(entry)
            entry = partners.get(entry ^ 1, -1)
        if entries:
            chains.append((min(entries), _orient(lines, entries, notes)))
    return [chain for _, chain in sorted(chains, key=lambda pair: pair[0])]


def _orient(lines: list[Line], entries: list[int], notes: list[str]) -> Chain:
    """The direction in which most of its length was drawn."""
    if sum(lines[entry // 2].length_m * (-1 if entry % 2 else 1) for entry in entries) < 0:
        entries = [entry ^ 1 for entry in reversed(entries)]
    if any(entry % 2 for entry in entries):
        notes.append("some pieces were drawn against the rest, and are turned round: check the arrows")
    return [lines[entry // 2].reversed() if entry % 2 else lines[entry // 2] for entry in entries]


def _ends(line: Line, plane: Plane) -> Iterator[_End]:
    xy_m = plane.metres(line.points)
    length_m = along_m(xy_m)[-1]
    near_m = interpolate(xy_m, np.array([0, _END_M, length_m - _END_M, length_m]))
    for (x_m, y_m), bearing_deg, junction in zip(
        xy_m[[0, -1]].tolist(),
        bearings_deg(near_m[1::2] - near_m[::2]).tolist(),
        line.junctions or (None, None),
        strict=True,
    ):
        yield _End(x_m, y_m, bearing_deg, junction)


def _joints(lines: list[Line], ends: list[_End]) -> Iterator[tuple[float, float, int, int]]:
    """The gap, the cost and the two ends of each possible joint."""
    may_turn_round = not any(line.directed for line in lines)
    for one, other in _neighbours(ends):
        if one // 2 == other // 2 or (one % 2 == other % 2 and not may_turn_round):
            continue
        if len({lines[end // 2].direction.casefold() for end in (one, other)} - {""}) > 1:
            continue
        a, b = ends[one], ends[other]
        leaving_deg, entering_deg = a.bearing_deg + 180 * (1 - one % 2), b.bearing_deg + 180 * (other % 2)
        turn_deg = _angle_deg(leaving_deg, entering_deg)
        gap_m = math.hypot(b.x_m - a.x_m, b.y_m - a.y_m)
        lanes = lines[one // 2].lanes, lines[other // 2].lanes
        cost = turn_deg + _LANE_CHANGE_DEG * (abs(lanes[0] - lanes[1]) if lanes[0] and lanes[1] else 0)
        if a.junction is not None or gap_m <= _TOUCH_M:
            if turn_deg <= _MAX_TURN_DEG:
                # Of two lines side by side, each keeps to its own.
                yield 0.0, cost + 180 * (one % 2 == other % 2) + (a.junction is None) * gap_m, one, other
        elif gap_m <= _MAX_GAP_M and one % 2 != other % 2:
            across_deg = math.degrees(math.atan2(b.x_m - a.x_m, b.y_m - a.y_m))
            if max(_angle_deg(across_deg, way) for way in (leaving_deg, entering_deg)) <= _MAX_GAP_TURN_DEG:
                yield gap_m, cost, one, other


def _neighbours(ends: list[_End]) -> Iterator[tuple[int, int]]:
    """Each pair of ends that share a junction or may be within a gap of each other, once."""
    seen: dict[Hashable, list[int]] = defaultdict(list)
    for number, end in enumerate(ends):
        column, row = int(end.x_m // _MAX_GAP_M), int(end.y_m // _MAX_GAP_M)
        around: list[Hashable] = list(product((column, column - 1, column + 1), (row, row - 1, row + 1)))
        keys = around if end.junction is None else [end.junction]
        yield from ((other, number) for key in keys for other in seen.get(key, ()))
        seen[keys[0]].append(number)


def _angle_deg(one_deg: float, other_deg: float) -> float:
    return abs((one_deg - other_deg + 180) % 360 - 180)
