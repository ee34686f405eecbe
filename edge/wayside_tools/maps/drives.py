"""From the fixes of one drive to the line that was driven: without stops, strays and jitter."""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.site.geodesy import wrap_degrees
from wayside_tools.maps.geometry import Plane, along_m, bearings_deg, resample, sizes_m, turns_deg

# A standing receiver wanders about this far, so fixes within it are taken for one place.
_PLACE_M = 20.0
# With fewer fixes, or fixes further apart, each one is needed for the shape.
_MIN_FIXES, _MAX_SPACING_M = 10, 70.0
# A stray fix makes a turn of at least this, between two turns the other way. A real corner has none.
_STRAY_DEG = 40.0
# No vehicle turns so sharply from one place to the next, except to drive back.
_REVERSAL_DEG = 120.0
# Each round takes one place off a spur. More would eat into a drive that turns back.
_CLEANING_ROUNDS = 3
_STEP_M = 10.0
# Smoothing looks this many steps each way. A parabola over 160 m follows a motorway's bends closely.
_REACH_STEPS = 8
# A drive that reverses by this much, within that reach, has changed to the other carriageway.
_U_TURN_DEG = 150.0


def driven_lines(points: Floats) -> list[Floats]:
    """One line, or one for each leg of a drive that turns back."""
    plane = Plane(points)
    xy_m = plane.metres(points)
    if len(points) < _MIN_FIXES or np.median(np.diff(along_m(xy_m))) > _MAX_SPACING_M:
        return [points]
    places = _without_strays(_places(xy_m))
    if len(places) < 2:
        return []
    for end, inner in ((0, 1), (-1, -2)):
        # Averaging has drawn the ends in.
        outward = places[end] - places[inner]
        outward /= max(float(sizes_m(outward)), 1.0)
        places[end] += outward * np.clip((xy_m[end] - places[end]) @ outward, 0, _PLACE_M)
    return [plane.degrees(smooth(leg)) for leg in _legs(resample(places, _STEP_M))]


def smooth(xy_m: Floats) -> Floats:
    """Savitzky and Golay's filter along the line. Unlike a moving mean, it does not cut the bends."""
    xy_m = resample(xy_m, _STEP_M)
    reach = min(_REACH_STEPS, (len(xy_m) - 1) // 2)
    if reach < 2:
        return xy_m
    powers = np.vander(np.arange(-reach, reach + 1.0), 3)
    fit, width = powers @ np.linalg.pinv(powers), 2 * reach + 1
    middle = np.column_stack([np.convolve(values, fit[reach], "valid") for values in xy_m.T])
    return np.vstack([fit[:reach] @ xy_m[:width], middle, fit[reach + 1 :] @ xy_m[-width:]])


def _places(xy_m: Floats) -> Floats:
    means: list[complex] = []
    count = 0
    for fix in (xy_m[:, 0] + 1j * xy_m[:, 1]).tolist():
        if means and abs(fix - means[-1]) <= _PLACE_M:
            count += 1
            means[-1] += (fix - means[-1]) / count
        else:
            means.append(fix)
            count = 1
    return np.array([(mean.real, mean.imag) for mean in means])


def _without_strays(xy_m: Floats) -> Floats:
    for _ in range(_CLEANING_ROUNDS):
        if len(xy_m) < 3:
            break
        turn_deg = np.pad(turns_deg(xy_m), 1)
        before_deg, after_deg = np.roll(turn_deg, 1), np.roll(turn_deg, -1)
        against_deg = np.minimum(-np.sign(turn_deg) * before_deg, -np.sign(turn_deg) * after_deg)
        size_deg = np.abs(turn_deg)
        stray = (size_deg > _REVERSAL_DEG) | ((size_deg > _STRAY_DEG) & (against_deg > size_deg / 4))
        xy_m = xy_m[~(stray & (size_deg >= np.maximum(np.abs(before_deg), np.abs(after_deg))))]
    return xy_m


def _legs(xy_m: Floats) -> list[Floats]:
    if len(xy_m) <= 2 * _REACH_STEPS:
        return [xy_m]
    bearing_deg = bearings_deg(xy_m[_REACH_STEPS:] - xy_m[:-_REACH_STEPS])
    turn_deg = np.abs(wrap_degrees(bearing_deg[_REACH_STEPS:] - bearing_deg[:-_REACH_STEPS]))
    turning = np.flatnonzero(turn_deg > _U_TURN_DEG)
    turns = np.split(turning, np.flatnonzero(np.diff(turning) > _REACH_STEPS) + 1)
    return np.split(xy_m, [int(turn[turn_deg[turn].argmax()]) + _REACH_STEPS for turn in turns if len(turn)])
