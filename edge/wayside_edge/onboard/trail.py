"""A road where no site is announced: the vehicle's own recent path, continued along its neighbours'."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wayside_edge.ingest.reports import Flag, Reports
from wayside_edge.onboard.pose import Pose
from wayside_edge.site import Road, Site
from wayside_edge.site.geodesy import displace, wrap_degrees

NAME = "trail"
BEHIND_M, AHEAD_M = 400.0, 2000.0
POINT_SPACING_M, BEYOND_M = 40.0, 50.0
# With few vehicles reporting there are stretches that nobody was heard on.
MAX_GAP_M = 400.0
# Neighbours on this road lie within a carriageway's width of the line, which a bend widens with distance.
CORRIDOR_M, CORRIDOR_SPREAD = 10.0, 0.08
MAX_TURN_DEG = 25.0
# Neither is known. The limit is taken from the faster traffic, and no lower than the model has seen.
LANES, LOWEST_LIMIT_KMH = 3, 80.0


def draw_trail(path: Sequence[Pose], heard: Reports) -> Site | None:
    """`path` ends with the vehicle's present pose. None if nobody has been heard ahead."""
    here = path[-1]
    # Of notices, only those about a vehicle that stands show where the road runs.
    heard = heard[~heard.flagged(Flag.NOTICE) | heard.flagged(Flag.STATIONARY | Flag.CRASH)]
    points = [here]
    for pose in reversed(path):
        if here.distance_m(pose.lat, pose.lon) > BEHIND_M:
            break
        if points[0].distance_m(pose.lat, pose.lon) >= POINT_SPACING_M:
            points.insert(0, pose)
    behind, ahead_m = len(points), 0.0
    while ahead_m < AHEAD_M and (following := _next_point(points[-1], heard)):
        ahead_m += points[-1].distance_m(following.lat, following.lon)
        points.append(following)
    if len(points) == behind:
        return None
    # The last one heard may be a vehicle that stands, which must lie on the road and not at its end.
    last, course = points[-1], np.radians(points[-1].heading_deg)
    lat, lon = displace(
        np.array(last.lat), np.array(last.lon), BEYOND_M * np.cos(course), BEYOND_M * np.sin(course)
    )
    points.append(replace(last, lat=float(lat), lon=float(lon)))
    ours = np.abs(here.turns_deg(heard.heading_deg)) < 90
    fast_mps = np.quantile([*heard.speed_mps[ours], here.speed_mps], 0.85)
    limit_kmh = max(3.6 * float(fast_mps), 3.6 * max(pose.speed_mps for pose in path), LOWEST_LIMIT_KMH)
    return Site(NAME, (Road(NAME, LANES, limit_kmh, tuple((point.lat, point.lon) for point in points)),))


def _next_point(last: Pose, heard: Reports) -> Pose | None:
    ahead_m, right_m = last.offsets_m(heard.lat, heard.lon)
    turn_deg = last.turns_deg(heard.heading_deg)
    # On a steady bend, the chord to a point is turned half as far as the heading there.
    aside_m = right_m - ahead_m * np.tan(np.radians(turn_deg.clip(-MAX_TURN_DEG, MAX_TURN_DEG)) / 2)
    rows = np.flatnonzero(
        (ahead_m > POINT_SPACING_M / 2)
        & (ahead_m < MAX_GAP_M)
        & (np.abs(turn_deg) < MAX_TURN_DEG)
        & (np.abs(aside_m) < CORRIDOR_M + CORRIDOR_SPREAD * ahead_m)
    )
    if not len(rows):
        return None
    rows = rows[ahead_m[rows] < ahead_m[rows].min() + POINT_SPACING_M]
    # Averaged about one of them, which holds across the antimeridian too.
    one = Pose.of(heard, int(rows[0]))
    return replace(
        one,
        lat=float(heard.lat[rows].mean()),
        lon=one.lon + float(wrap_degrees(heard.lon[rows] - one.lon).mean()),
        heading_deg=last.heading_deg + float(np.median(turn_deg[rows])),
    )
