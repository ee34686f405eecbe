"""Recorded traffic as marks on the ground: one for every few metres that a vehicle drove.

Counting by distance keeps a queue, or a sender at 10 Hz, from weighing more than the rest.
"""

from typing import NamedTuple

import numpy as np

from wayside_edge.arrays import Floats, Ints, expand_counts, starts_of_runs
from wayside_edge.ingest.reports import MAX_SPEED_MPS, Reports
from wayside_edge.site.geodesy import wrap_degrees
from wayside_tools.maps.geometry import Plane, bearings_deg, directions, sizes_m

MARK_M = 10.0
# Slower than this, headings and the bearings between fixes are mostly noise.
_MIN_SPEED_MPS = 2.0
# Reports are thinned to this spacing, over which a bearing is good enough to stand in for a heading.
_ANCHOR_M = 30.0
# Over a longer silence a vehicle may have turned off and back.
_MAX_SILENCE_S = 11.0
# Fleets report seldom, so there it is this many of their usual intervals, up to a limit.
_SILENT_INTERVALS, _MAX_FLEET_SILENCE_S = 3, 130.0
# Headings that are typically this far from the movement are in another unit, or not set.
_WRONG_HEADINGS_DEG = 30.0
# A hundred passes of 30 km. More only takes longer.
_MAX_MARKS = 300_000


class Marks(NamedTuple):
    xy_m: Floats
    # Unit vectors.
    forward: Floats
    speed_mps: Floats
    # The marks of one unbroken drive share a number, and follow each other.
    drive: Ints


def leave_marks(reports: Reports, plane: Plane) -> Marks:
    reports = reports[np.lexsort((reports.time_s, reports.vehicle))]
    intervals_s = np.diff(reports.time_s)[~starts_of_runs(reports.vehicle)[1:]]
    usual_s = float(np.median(intervals_s)) if len(intervals_s) else 0.0
    silence_s = min(max(_MAX_SILENCE_S, _SILENT_INTERVALS * usual_s), _MAX_FLEET_SILENCE_S)
    # Between a fleet's reports there is room for a stop and a drive, so a slow one says where it went too.
    is_moving = (reports.speed_mps >= _MIN_SPEED_MPS) | (silence_s > 2 * _MAX_SILENCE_S)
    reports = _anchors(reports[is_moving], silence_s)
    xy_m = plane.metres(np.column_stack([reports.lat, reports.lon]))
    step_m, elapsed_s = np.diff(xy_m, axis=0, append=xy_m[-1:]), np.diff(reports.time_s, append=np.inf)
    goes_on = (np.roll(reports.vehicle, -1) == reports.vehicle) & (elapsed_s <= silence_s)
    goes_on &= sizes_m(step_m) <= MAX_SPEED_MPS * elapsed_s
    step_m[~goes_on] = 0
    moved_m = step_m + np.roll(step_m, 1, axis=0)
    course_deg = np.where(sizes_m(moved_m) > MARK_M, bearings_deg(moved_m), np.nan)
    errors_deg = np.abs(wrap_degrees(reports.heading_deg - course_deg))
    distrusted = (errors_deg > _WRONG_HEADINGS_DEG).sum() > (errors_deg <= _WRONG_HEADINGS_DEG).sum()
    forward = directions(
        np.where(np.isnan(reports.heading_deg) | distrusted, course_deg, reports.heading_deg)
    )

    counts = np.maximum(np.rint(sizes_m(step_m) / MARK_M), 1).astype(np.int64)
    row, rank = expand_counts(counts)
    following = row + goes_on[row]
    share, length_m = (rank / counts[row])[:, None], sizes_m(step_m)[row, None]
    # Hermite's curve, since a chord between sparse reports cuts a bend by metres.
    bow = share * (1 - share) * length_m * ((1 - share) * forward[row] - share * forward[following])
    marks_m = xy_m[row] + share**2 * (3 - 2 * share) * step_m[row] + bow
    known = np.isfinite(marks_m[:, 0])
    between = directions(bearings_deg((1 - share) * forward[row] + share * forward[following]))
    drive = np.cumsum(~np.roll(goes_on, 1))
    return Marks(marks_m[known], between[known], reports.speed_mps[row][known], drive[row][known])


def _anchors(reports: Reports, silence_s: float) -> Reports:
    """Thins reports that are sorted by vehicle and time. Of too much traffic, whole vehicles are left out."""
    first = starts_of_runs(reports.vehicle)
    elapsed_s = np.minimum(np.diff(reports.time_s, prepend=reports.time_s[:1]), silence_s)
    odometer_m = np.cumsum(np.where(first, 0, reports.speed_mps * elapsed_s))
    kept = first | starts_of_runs((odometer_m // _ANCHOR_M).astype(np.int64))
    one_in = max(odometer_m[-1:].sum() / MARK_M, kept.sum()) // _MAX_MARKS + 1
    return reports[kept & ((np.cumsum(first) - 1) % one_in == 0)]
