"""Chooses the carriageway of reports whose heading does not: those without one, and those at a standstill."""

from typing import Generic, TypeVar

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.traffic.fixes import Fix, road_of
from wayside_edge.traffic.placing import LANE_WIDTH_M, STANDSTILL_MPS, Fit
from wayside_edge.traffic.segments import Segments

# A vehicle is remembered for once to twice this long, which outlasts the slowest probe's silence.
MEMORY_TICKS = 36
# Further than GNSS noise goes: a vehicle that has moved this far along a road shows which way it drives.
TELLING_M = 10.0
# Until then it is believed only this near the lanes, which takes in the shoulder if it stands.
MOVING_MARGIN_M, STANDING_MARGIN_M = 1.0, 3.0

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class _Recent(Generic[_Key, _Value]):
    """A mapping that forgets what has not been set since the last but one `age`."""

    def __init__(self) -> None:
        self.new: dict[_Key, _Value] = {}
        self._old: dict[_Key, _Value] = {}

    def get(self, key: _Key, default: _Value) -> _Value:
        return self.new[key] if key in self.new else self._old.get(key, default)

    def age(self) -> None:
        self.new, self._old = {}, self.new


class RoadChoice:
    """A vehicle stays on the road that it was last seen to drive along."""

    def __init__(self, segments: Segments) -> None:
        self._half_width_m = [road.lanes * LANE_WIDTH_M / 2 for road in segments.site.roads]
        self._road: _Recent[int, int] = _Recent()
        # By vehicle and road: the time and place of its first report without a heading.
        self._first: _Recent[tuple[int, int], tuple[float, float, float]] = _Recent()

    def choose(self, tick: int, vehicle: Ints, fixes: Floats) -> tuple[Ints, Floats]:
        """Call once a tick, with its fixes in time order. Returns those that are on their vehicle's road."""
        if tick % MEMORY_TICKS == 0:
            self._road.age()
            self._first.age()
        fit, road = fixes[Fix.FIT], road_of(fixes)
        kept = fit == Fit.DRIVES_ALONG
        self._remember(vehicle[kept], road[kept])
        if kept.all():
            return vehicle, fixes
        doubtful = np.flatnonzero(~kept)
        ids, owner = np.unique(vehicle[doubtful], return_inverse=True)
        known = np.array([self._road.get(who, -1) for who in ids.tolist()])
        kept[doubtful] = stays = road[doubtful] == known[owner]
        settled = np.bincount(owner, stays, len(ids)) > 0
        self._remember(ids[settled], known[settled])
        doubtful = doubtful[~settled[owner]]
        headless = doubtful[np.isin(vehicle[doubtful], vehicle[doubtful[fit[doubtful] == Fit.NO_HEADING]])]
        kept[self._by_movement(vehicle, road, fixes, headless)] = True
        kept[doubtful] |= fit[doubtful] == Fit.STANDS_ALONG
        may_start = kept.copy()
        kept[doubtful] |= fit[doubtful] == Fit.STANDS_ACROSS
        fixes[Fix.FIT] = may_start
        return vehicle[kept], fixes[:, kept]

    def _remember(self, vehicle: Ints, road: Ints) -> None:
        ids, latest = np.unique(vehicle[::-1], return_index=True)
        self._road.new.update(zip(ids.tolist(), road[::-1][latest].tolist(), strict=True))

    def _by_movement(self, vehicle: Ints, road: Ints, fixes: Floats, rows: Ints) -> Ints:
        """Those of `rows` that are on a road along which their vehicle has moved, or yet may."""
        if not len(rows):
            return rows
        pair = np.unique(vehicle[rows], return_inverse=True)[1] * len(self._half_width_m) + road[rows]
        _, first, group = np.unique(pair, return_index=True, return_inverse=True)
        last = np.zeros_like(first)
        np.maximum.at(last, group, np.arange(len(rows)))
        # For each vehicle, the best of its roads: proven before possible, and then the nearer.
        best: dict[int, tuple[bool, float, int, int]] = {}
        for number, (start, end) in enumerate(zip(rows[first].tolist(), rows[last].tolist(), strict=True)):
            who, on = key = int(vehicle[end]), int(road[end])
            time_s, along_m, _, right_m, speed_mps = fixes[Fix.TIME : Fix.POOLED, end].tolist()
            here = (fixes[Fix.TIME, start], fixes[Fix.ALONG, start], fixes[Fix.RIGHT, start])
            self._first.new[key] = then_s, then_m, then_right_m = self._first.get(key, here)
            moved_m = (along_m - then_m) * (1 if time_s >= then_s else -1)
            across_m = abs(right_m - then_right_m)
            proven = moved_m >= TELLING_M and across_m <= moved_m / 2
            margin_m = STANDING_MARGIN_M if speed_mps < STANDSTILL_MPS else MOVING_MARGIN_M
            possible = (
                max(-moved_m, across_m) < TELLING_M and abs(right_m) <= self._half_width_m[on] + margin_m
            )
            if proven or possible:
                choice = (proven, -abs(right_m), on, number)
                best[who] = max(best.get(who, choice), choice)
        self._road.new.update({who: on for who, (proven, _, on, _) in best.items() if proven})
        return rows[np.isin(group, [choice[-1] for choice in best.values()])]
