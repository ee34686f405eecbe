"""Which roads of two sites continue each other, worked out from their centerlines alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wayside_edge.site import Road
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.geodesy import offsets_m

# Across a longer gap, neither site can tell much of what becomes of the other's traffic.
MAX_GAP_M = 1500.0
# Two drawings of one carriageway differ by this much. A gap may hide a bend, so it allows more.
ASIDE_M, ASIDE_PER_GAP_M = 20.0, 0.25
TURN_DEG, TURN_DEG_PER_GAP_M, MAX_TURN_DEG = 45.0, 0.05, 80.0
# A road's direction is taken over this length, as a single step of a centerline can be a survey's noise.
_BEARING_OVER_M = 30.0


@dataclass(frozen=True)
class Continuation:
    """`second` goes on where `first` ends. They may touch, overlap or leave a gap."""

    first: Road
    second: Road
    # Add it to a position on `second` to get the same place as a position on `first`.
    offset_m: float


def continuation_offset_m(first: Road, second: Road) -> float | None:
    """Where `second` starts, in `first`'s positions. None unless it continues `first` downstream."""
    fit = _fit(Centerline(first), Centerline(second))
    return None if fit is None else fit[0]


def continuations(firsts: Sequence[Road], seconds: Sequence[Road]) -> list[Continuation]:
    """Each road is in one at most: where a ramp or a parallel road would fit too, the best fit wins."""
    lines = [Centerline(road) for road in seconds]
    fits = [
        (fit[1] + abs(first.lanes - second.lanes), Continuation(first, second, fit[0]))
        for first, line in ((road, Centerline(road)) for road in firsts)
        for second, other in zip(seconds, lines, strict=True)
        if (fit := _fit(line, other))
    ]
    found: list[Continuation] = []
    for _, one in sorted(fits, key=lambda fit: fit[0]):
        if all(one.first is not other.first and one.second is not other.second for other in found):
            found.append(one)
    return found


def _fit(first: Centerline, second: Centerline) -> tuple[float, float] | None:
    """The offset, and a misfit in something like metres."""
    start_m, start_aside_m = _project(first, *second.locate(0))
    end_m, end_aside_m = _project(second, *first.locate(first.length_m))
    aside_m = max(start_aside_m, end_aside_m)
    if aside_m <= ASIDE_M and start_m > 0 and end_m < second.length_m:
        overlap_m = first.length_m - start_m
        turn_deg = _turn_deg(_bearing_deg(first, start_m + overlap_m / 2), _bearing_deg(second, end_m / 2))
        # On a ring, the ends can meet without the stretches between them being the same.
        if abs(turn_deg) <= TURN_DEG and abs(overlap_m - end_m) <= 2 * ASIDE_M + 0.05 * overlap_m:
            # Ends that nearly touch are measured as a gap is.
            return (start_m, aside_m) if overlap_m > 0 else _fit_gap(first, second)
    return _fit_gap(first, second)


def _fit_gap(first: Centerline, second: Centerline) -> tuple[float, float] | None:
    leaving_deg = _bearing_deg(first, first.length_m)
    turn_deg = _turn_deg(leaving_deg, _bearing_deg(second, 0))
    # The chord of an even bend lies halfway between the directions at its ends.
    ahead, right = offsets_m(
        *first.locate(first.length_m), leaving_deg + turn_deg / 2, second.lat[:1], second.lon[:1]
    )
    chord_m, aside_m = float(ahead[0]), abs(float(right[0]))
    if (
        not -ASIDE_M <= chord_m <= MAX_GAP_M
        or aside_m > ASIDE_M + ASIDE_PER_GAP_M * max(chord_m, 0)
        or abs(turn_deg) > min(TURN_DEG + TURN_DEG_PER_GAP_M * chord_m, MAX_TURN_DEG)
    ):
        return None
    arc_m = chord_m / float(np.sinc(turn_deg / 360))
    return first.length_m + arc_m, aside_m + abs(chord_m) / 10


def _project(line: Centerline, lat: float, lon: float) -> tuple[float, float]:
    """The position of the line's nearest point, and the distance to it."""
    points = np.stack(offsets_m(lat, lon, 0.0, line.lat, line.lon), 1)
    starts, steps = points[:-1], np.diff(points, axis=0)
    along = (-(starts * steps).sum(1) / np.maximum((steps**2).sum(1), 1e-9)).clip(0, 1)
    distances_m = np.linalg.norm(starts + along[:, None] * steps, axis=1)
    step = int(distances_m.argmin())
    return float(np.interp(along[step], (0, 1), line.position_m[step : step + 2])), float(distances_m[step])


def _bearing_deg(line: Centerline, position_m: float) -> float:
    lat, lon = line.locate(position_m + _BEARING_OVER_M)
    north_m, east_m = offsets_m(
        *line.locate(position_m - _BEARING_OVER_M), 0.0, np.array([lat]), np.array([lon])
    )
    return math.degrees(math.atan2(east_m[0], north_m[0]))


def _turn_deg(from_deg: float, to_deg: float) -> float:
    return (to_deg - from_deg + 180) % 360 - 180
