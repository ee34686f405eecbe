"""Agencies often store both carriageways by rising milepost, and say "westbound" beside one of them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from wayside_tools.files.tables.headers import name_key
from wayside_tools.maps.geometry import directions, sizes_m, steps_m
from wayside_tools.maps.lines import Line

# A road counts as drawn backwards if it heads over 120 degrees from its stated direction.
_CONTRARY_COSINE = -0.5
_BEARINGS_DEG = {
    spelling: bearing_deg
    for word, bearing_deg in (("north", 0.0), ("east", 90.0), ("south", 180.0), ("west", 270.0))
    for spelling in (word, f"{word}bound", word[0], f"{word[0]}b")
}


def follow_stated_directions(lines: Sequence[Line], notes: list[str]) -> list[Line]:
    """Give it whole roads: a short stretch of a westbound one may head anywhere."""
    roads = defaultdict(list)
    for line in lines:
        if not line.directed and name_key(line.direction) in _BEARINGS_DEG:
            roads[line.label, line.direction].append(line)
    contrary = set()
    for (label, direction), pieces in roads.items():
        net_m = np.sum([steps_m(line.points[:1], line.points[-1:])[0] for line in pieces], axis=0)
        stated = directions(np.array(_BEARINGS_DEG[name_key(direction)]))
        if net_m @ stated < _CONTRARY_COSINE * sizes_m(net_m):
            contrary.update(pieces)
            notes.append(f"{label} {direction}: its points run the other way, and are reversed".strip())
    return [line.reversed() if line in contrary else line for line in lines]
