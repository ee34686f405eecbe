"""Follows ridges of marks that point the same way. No vehicle has to drive a whole one."""

import math
from collections.abc import Iterator
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_tools.maps.drives import smooth
from wayside_tools.maps.geometry import along_m, sizes_m
from wayside_tools.maps.marks import MARK_M, Marks

_STEP_M = 20.0
# Half of six lanes and some error. Marks further to the side do not steer the trace.
_STEERING_M = 14.0
# Marks up to here are the road's own strays, and start no road of their own.
_CLAIM_M = 24.0
_CELL_M = 32.0
_MIN_AGREEMENT = math.cos(math.radians(30.0))
# A trace crosses this many empty steps, as under a bridge.
_MAX_EMPTY_STEPS = 6
# A trace ends where the traffic falls to this share of its usual, and a road needs this of the busiest.
_MIN_SHARE = 0.05
# Shorter traces are ramps and turnings.
MIN_LENGTH_M = 400.0
# Where the traffic falls to this share of its usual, a trace looks where it went, so many marks later.
_THIN_SHARE, _LOOKS_AHEAD = 0.3, (3, 5, 8, 12, 18, 26)
# Traces are one road if the same drives pass within this of one's end and the other's start.
_JOINT_M = 200.0
# Any sharper, and it is the way back.
_MAX_TURN_COSINE = math.cos(math.radians(120.0))


class Trace(NamedTuple):
    xy_m: Floats
    # The marks beside it, and how far to its right they are.
    rows: Ints
    right_m: Floats

    @property
    def passes(self) -> float:
        return float(len(self.rows) * MARK_M / along_m(self.xy_m)[-1])


class Tracer:
    def __init__(self, marks: Marks) -> None:
        self._marks = marks
        self._free = np.ones(len(marks.xy_m), dtype=bool)
        cell = np.floor(marks.xy_m / _CELL_M).astype(np.int64)
        order = np.lexsort(cell.T)
        groups = np.split(order, np.flatnonzero(np.diff(cell[order], axis=0).any(axis=1)) + 1)
        self._cells = {tuple(cell[rows[0]].tolist()): rows for rows in groups}

    def traces(self) -> list[Trace]:
        """The busiest comes first."""
        lines = list(self._lines())
        while joint := next(
            (
                pair
                for pair in permutations(range(len(lines)), 2)
                if self._goes_on(lines[pair[0]], lines[pair[1]])
            ),
            None,
        ):
            one, other = (lines[index] for index in joint)
            # Their ends may run side by side.
            start = int(sizes_m(other[along_m(other) <= _JOINT_M] - one[-1]).argmin()) + 1
            lines[min(joint)] = smooth(np.vstack([one, other[start:]]))
            del lines[max(joint)]
        return [Trace(xy_m, *self._beside(xy_m)) for xy_m in lines]

    def _goes_on(self, one: Floats, other: Floats) -> bool:
        if sizes_m(other[0] - one[-1]) > _JOINT_M:
            return False
        tail, head = one[along_m(one) >= along_m(one)[-1] - _JOINT_M], other[along_m(other) <= _JOINT_M]
        leaving, entering = (part[-1] - part[0] for part in (tail, head))
        before, after = (set(self._marks.drive[self._beside(part)[0]].tolist()) for part in (tail, head))
        goes_ahead = leaving @ entering > _MAX_TURN_COSINE * sizes_m(leaving) * sizes_m(entering)
        return bool(goes_ahead) and 2 * len(before & after) > max(len(before), len(after))

    def _lines(self) -> Iterator[Floats]:
        cells = sorted(self._cells.values(), key=len, reverse=True)
        # A typical cell and not the fullest, which may be a car park.
        fewest = _MIN_SHARE * float(np.median(np.repeat(sizes := [len(rows) for rows in cells], sizes)))
        for rows in cells:
            while len(free := rows[self._free[rows]]) > fewest:
                seed = free[len(free) // 2]
                xy_m, claimed = self._trace(self._marks.xy_m[seed], self._marks.forward[seed])
                self._free[seed] = False
                if len(xy_m) * _STEP_M >= MIN_LENGTH_M and len(claimed) > fewest * len(xy_m) / 2:
                    xy_m = smooth(xy_m)
                    self._beside(xy_m)
                    yield xy_m

    def _trace(self, at_m: Floats, forward: Floats) -> tuple[Floats, Ints]:
        # The seed may be at the road's edge, or changing lanes.
        for _ in range(3):
            at_m, forward, _ = self._centre(at_m, forward)
        counts = [max(self._centre(at_m, forward)[2], 1)]
        claimed = [self._claim(at_m, forward)]
        behind, ahead = (self._follow(at_m, forward, sign, counts, claimed) for sign in (-1, 1))
        return np.array([*reversed(behind), at_m, *ahead]), np.concatenate(claimed)

    def _follow(
        self, at_m: Floats, forward: Floats, sign: int, counts: list[int], claimed: list[Ints]
    ) -> list[Floats]:
        found: list[Floats] = []
        empty_steps, total, last = 0, sum(counts), claimed[0]
        while empty_steps <= _MAX_EMPTY_STEPS:
            at_m = at_m + sign * _STEP_M * forward
            centre_m, onward, count = self._centre(at_m, forward)
            usual = total / len(counts)
            if count < _THIN_SHARE * usual and not empty_steps:
                ahead = self._where_they_went(last, sign)
                if ahead and ahead[2] > 2 * count and ahead[1] @ forward > _MAX_TURN_COSINE:
                    centre_m, onward, count = ahead
            if count <= _MIN_SHARE * usual:
                empty_steps += 1
                continue
            at_m, forward, empty_steps, total = centre_m, onward, 0, total + count
            found.append(at_m)
            counts.append(count)
            claimed.append(last := self._claim(at_m, forward))
        return found

    def _where_they_went(self, rows: Ints, sign: int) -> tuple[Floats, Floats, int] | None:
        """Where most vehicles of these marks are soon together again, as they are round a corner."""
        marks, rows = self._marks, rows[:: len(rows) // 50 + 1]
        for look in _LOOKS_AHEAD:
            later = np.clip(rows + sign * look, 0, len(marks.drive) - 1)
            later = later[(marks.drive[later] == marks.drive[rows]) & self._free[later]]
            together = sizes_m(marks.xy_m[later, None] - marks.xy_m[later]) <= _CLAIM_M
            together &= marks.forward[later] @ marks.forward[later].T >= _MIN_AGREEMENT
            if len(later) and 2 * together.sum(axis=1).max() >= len(rows):
                middle = later[together.sum(axis=1).argmax()]
                return self._centre(marks.xy_m[middle], marks.forward[middle])
        return None

    def _centre(self, at_m: Floats, forward: Floats) -> tuple[Floats, Floats, int]:
        """The middle of the free marks across a place, their direction and their number."""
        rows, right_m = self._across(at_m, forward, _STEP_M / 2, _STEERING_M)
        free = self._free[rows]
        if not free.any():
            return at_m, forward, 0
        onward = self._marks.forward[rows[free]].sum(0)
        return at_m + right_m[free].mean() * _right_of(forward), onward / sizes_m(onward), int(free.sum())

    def _claim(self, at_m: Floats, forward: Floats) -> Ints:
        rows, _ = self._across(at_m, forward, _STEP_M / 2, _CLAIM_M)
        rows = rows[self._free[rows]]
        self._free[rows] = False
        return rows

    def _beside(self, xy_m: Floats) -> tuple[Ints, Floats]:
        """Also claims what fell between the steps of a bend."""
        steps_m = np.diff(xy_m, axis=0)
        found = []
        for at_m, step_m, size_m in zip(xy_m[:-1] + steps_m / 2, steps_m, sizes_m(steps_m), strict=True):
            self._claim(at_m, step_m / size_m)
            found.append(self._across(at_m, step_m / size_m, size_m / 2, _CLAIM_M))
        return np.concatenate([rows for rows, _ in found]), np.concatenate([right_m for _, right_m in found])

    def _across(self, at_m: Floats, forward: Floats, depth_m: float, width_m: float) -> tuple[Ints, Floats]:
        """The marks that point forward, this far ahead or behind and to either side, and their offsets."""
        column, row = (int(value // _CELL_M) for value in at_m)
        keys = product((column - 1, column, column + 1), (row - 1, row, row + 1))
        rows = np.concatenate(
            [np.empty(0, np.int64), *(self._cells[key] for key in keys if key in self._cells)]
        )
        offset_m = self._marks.xy_m[rows] - at_m
        right_m = offset_m @ _right_of(forward)
        near = (np.abs(offset_m @ forward) <= depth_m) & (np.abs(right_m) <= width_m)
        near &= self._marks.forward[rows] @ forward >= _MIN_AGREEMENT
        return rows[near], right_m[near]


def _right_of(forward: Floats) -> Floats:
    return np.array([forward[1], -forward[0]])
