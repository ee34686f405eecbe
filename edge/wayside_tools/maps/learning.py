"""Carriageways from recorded traffic: each is traced along a ridge of marks that point the same way.

No vehicle has to drive a whole road, so ids may change as often as they like.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.errors import InputError
from wayside_edge.ingest.reports import Reports
from wayside_tools.maps.choice import outside_box
from wayside_tools.maps.drives import smooth
from wayside_tools.maps.estimates import estimate_lanes, estimate_limit_kmh
from wayside_tools.maps.geometry import Box, Plane, along_m, box_around, shift_right, sizes_m
from wayside_tools.maps.lines import Line, Sketch
from wayside_tools.maps.traces import MARK_M, Marks, leave_marks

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
_MIN_LENGTH_M = 400.0
# With fewer vehicles passing, a lane can go unused, and the speeds are those of a few drivers.
_MIN_PASSES = 10


def learn_roads(reports: Reports, box: Box | None, source: str) -> Sketch:
    # A receiver without a fix gives zeros.
    reports = reports[(reports.lat != 0) | (reports.lon != 0)]
    if not len(reports):
        raise InputError(f"{source}: has no reports with a position")
    fixes = np.column_stack([reports.lat, reports.lon])
    if box is not None:
        if not (inside := box.holds(reports.lat, reports.lon)).any():
            raise outside_box(source, box_around(fixes))
        reports, fixes = reports[inside], fixes[inside]
    plane = Plane(fixes)
    marks = leave_marks(reports, plane)
    traces = list(_Tracer(marks).traces()) if len(marks.xy_m) else []
    if not traces:
        raise InputError(
            f"{source}: its {len(reports):,} reports show no traffic along {_MIN_LENGTH_M:g} m of road: "
            "record for longer, or make the site from a map"
        )
    sketch = Sketch(f"{len(reports):,} reports of traffic", [], fixes)
    sketch.lines = [_to_line(xy_m, right_m, marks.speed_mps[rows], plane) for xy_m, rows, right_m in traces]
    if any(line.lanes is None for line in sketch.lines):
        sketch.notes.append(f"under {_MIN_PASSES} vehicles passed, too few to estimate lanes or a limit from")
    return sketch


def _to_line(xy_m: Floats, right_m: Floats, speed_mps: Floats, plane: Plane) -> Line:
    points = plane.degrees(xy_m)
    passes = len(right_m) * MARK_M / along_m(xy_m)[-1]
    if passes < _MIN_PASSES:
        return Line(points, directed=True)
    lanes, middle_m = estimate_lanes(right_m, passes)
    return Line(
        shift_right(points, middle_m),
        lanes=lanes,
        speed_limit_kmh=estimate_limit_kmh(speed_mps),
        estimated=True,
        directed=True,
    )


class _Tracer:
    def __init__(self, marks: Marks) -> None:
        self._marks = marks
        self._free = np.ones(len(marks.xy_m), dtype=bool)
        cell = np.floor(marks.xy_m / _CELL_M).astype(np.int64)
        order = np.lexsort(cell.T)
        groups = np.split(order, np.flatnonzero(np.diff(cell[order], axis=0).any(axis=1)) + 1)
        self._cells = {tuple(cell[rows[0]].tolist()): rows for rows in groups}

    def traces(self) -> Iterator[tuple[Floats, Ints, Floats]]:
        """Each road's line, its marks, and how far to its right they are. The busiest comes first."""
        cells = sorted(self._cells.values(), key=len, reverse=True)
        # A typical cell and not the fullest, which may be a car park.
        fewest = _MIN_SHARE * float(np.median(np.repeat(sizes := [len(rows) for rows in cells], sizes)))
        for rows in cells:
            while len(free := rows[self._free[rows]]) > fewest:
                seed = free[len(free) // 2]
                xy_m, claimed = self._trace(self._marks.xy_m[seed], self._marks.forward[seed])
                self._free[seed] = False
                if len(xy_m) * _STEP_M >= _MIN_LENGTH_M and len(claimed) > fewest * len(xy_m) / 2:
                    xy_m = smooth(xy_m)
                    yield xy_m, *self._beside(xy_m)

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
        found, empty_steps, total = [], 0, sum(counts)
        while empty_steps <= _MAX_EMPTY_STEPS:
            at_m = at_m + sign * _STEP_M * forward
            centre_m, onward, count = self._centre(at_m, forward)
            if count <= _MIN_SHARE * total / len(counts):
                empty_steps += 1
                continue
            at_m, forward, empty_steps, total = centre_m, onward, 0, total + count
            found.append(at_m)
            counts.append(count)
            claimed.append(self._claim(at_m, forward))
        return found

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
