"""Polylines. `points` are rows of (lat, lon); `xy_m` are rows of metres east and north on a Plane."""

from typing import NamedTuple

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.site.geodesy import displace, metres_per_degree, wrap_degrees

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


class Box(NamedTuple):
    """In degrees, in the order of OpenStreetMap and GeoJSON."""

    west: float
    south: float
    east: float
    north: float

    def __str__(self) -> str:
        return ",".join(f"{edge:.4f}" for edge in self)

    def holds(self, lat: Floats, lon: Floats) -> Bools:
        return (lat >= self.south) & (lat <= self.north) & (lon >= self.west) & (lon <= self.east)


class Plane:
    """Flat around some points. It is exactly reversible, and distorts by 1% at some 60 km north or south."""

    def __init__(self, points: Floats) -> None:
        self._origin = np.array([np.median(points[:, 0]), points[0, 1]])
        self._scale = np.array(metres_per_degree(self._origin[0]))

    def metres(self, points: Floats) -> Floats:
        xy_m: Floats = (wrap_degrees(points - self._origin) * self._scale)[:, ::-1]
        return xy_m

    def degrees(self, xy_m: Floats) -> Floats:
        return wrap_degrees(xy_m[:, ::-1] / self._scale + self._origin)


def box_around(points: Floats) -> Box:
    (south, west), (north, east) = points.min(0).tolist(), points.max(0).tolist()
    return Box(west, south, east, north)


def steps_m(start: Floats, end: Floats) -> Floats:
    """Metres east and north from each point to its counterpart."""
    north_scale, east_scale = metres_per_degree((start[:, 0] + end[:, 0]) / 2)
    step = wrap_degrees(end - start)
    return np.column_stack([step[:, 1] * east_scale, step[:, 0] * north_scale])


def sizes_m(vectors_m: Floats) -> Floats:
    sizes: Floats = np.hypot(vectors_m[..., 0], vectors_m[..., 1])
    return sizes


def bearings_deg(vectors_m: Floats) -> Floats:
    bearings: Floats = np.degrees(np.arctan2(vectors_m[..., 0], vectors_m[..., 1]))
    return bearings


def directions(bearing_deg: Floats) -> Floats:
    """Unit vectors, east and north."""
    return np.stack([np.sin(np.radians(bearing_deg)), np.cos(np.radians(bearing_deg))], axis=-1)


def compass(bearing_deg: float, names: int = 8) -> str:
    """
    >>> compass(100.0, 4), compass(-40.0)
    ('east', 'north-west')
    """
    return _COMPASS[round(bearing_deg * names / 360) % names * (8 // names)]


def along_m(xy_m: Floats) -> Floats:
    return np.append(0.0, np.cumsum(sizes_m(np.diff(xy_m, axis=0))))


def interpolate(xy_m: Floats, at_m: Floats) -> Floats:
    known_m = along_m(xy_m)
    return np.column_stack([np.interp(at_m, known_m, values) for values in xy_m.T])


def resample(xy_m: Floats, step_m: float) -> Floats:
    length_m = along_m(xy_m)[-1]
    return interpolate(xy_m, np.linspace(0, length_m, max(round(length_m / step_m), 1) + 1))


def turns_deg(xy_m: Floats) -> Floats:
    """At each inner point; positive to the right."""
    return wrap_degrees(np.diff(bearings_deg(np.diff(xy_m, axis=0))))


def without_repeats(points: Floats) -> Floats:
    moves_on: Bools = np.append(True, np.diff(points, axis=0).any(axis=1))
    return points[moves_on]


def shift_right(points: Floats, right_m: float) -> Floats:
    forward = directions(bearings_deg(steps_m(points[:-1], points[1:])))
    east, north = directions(
        bearings_deg(np.vstack([forward[:1], forward[:-1] + forward[1:], forward[-1:]]))
    ).T
    return np.column_stack(displace(points[:, 0], points[:, 1], -east * right_m, north * right_m))


def simplify(xy_m: Floats, tolerance_m: float) -> Bools:
    """The points that Douglas and Peucker's method keeps."""
    kept = np.zeros(len(xy_m), dtype=bool)
    kept[[0, -1]] = True
    spans = [(0, len(xy_m) - 1)]
    while spans:
        first, last = spans.pop()
        if last - first < 2:
            continue
        chord, inner = xy_m[last] - xy_m[first], xy_m[first + 1 : last] - xy_m[first]
        share = np.clip(inner @ chord / max(float(chord @ chord), 1e-9), 0, 1)
        errors_m = sizes_m(inner - share[:, None] * chord)
        if errors_m.max() > tolerance_m:
            worst = first + 1 + int(errors_m.argmax())
            kept[worst] = True
            spans += [(first, worst), (worst, last)]
    return kept


def clip(points: Floats, box: Box) -> list[Floats]:
    """The parts of a line that are in the box, cut where they cross its edges."""
    low, high = np.array([box.south, box.west]), np.array([box.north, box.east])
    if (points.max(0) < low).any() or (points.min(0) > high).any():
        return []
    start, step = points[:-1], np.diff(points, axis=0)
    # A step along an edge of the box meets that edge nowhere near.
    crossings = np.array([low - start, high - start]) / np.where(step == 0, 1e-30, step)
    enters, leaves = np.maximum(crossings.min(0).max(1), 0), np.minimum(crossings.max(0).min(1), 1)
    inside = np.flatnonzero(enters < leaves)
    breaks = np.flatnonzero((np.diff(inside) > 1) | (enters[inside[1:]] > 0)) + 1
    return [
        np.vstack([start[run[0]] + enters[run[0]] * step[run[0]], start[run] + leaves[run, None] * step[run]])
        for run in np.split(inside, breaks)
        if len(run)
    ]
