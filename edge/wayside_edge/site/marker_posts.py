"""A position as people name it: by the road's label and its marker posts."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from wayside_edge.site import Road
from wayside_edge.site.geodesy import KM_PER_MILE
from wayside_edge.site.toml_section import Section, is_number, show

METRES_PER_UNIT = {"km": 1000.0, "mile": 1000.0 * KM_PER_MILE}
# A post may stand off the site's stretch, but not half the world away.
_MAX_POSITION_M = 1e7
# Longer than any road, in either unit. More is likely a reading in metres.
_MAX_READING = 20_000


def describe_place(site_name: str, road: Road, position_m: float) -> str:
    """
    >>> road = Road("main", 2, 110, (), "A12 northbound", ((0, 33.4),))
    >>> describe_place("a12", road, 830)
    'A12 northbound, km 34.2'
    """
    name = road.label or road.id
    if not road.marker_posts:
        return f"{name}, {position_m:,.0f} m into {site_name}"
    # Adding 0 turns -0.0 into 0.0.
    return f"{name}, {road.marker_unit} {round(reading_at(road, position_m), 1) + 0.0:.1f}"


def reading_at(road: Road, position_m: float) -> float:
    """Interpolated between posts, and counted on by distance beyond them. A lone post counts upwards."""
    positions_m, readings = zip(*road.marker_posts, strict=True)
    beyond_m = position_m - min(max(position_m, positions_m[0]), positions_m[-1])
    earlier, later = (readings[:2] if beyond_m < 0 else readings[-2:]) if len(readings) > 1 else (0, 1)
    onward = (1 if later >= earlier else -1) * beyond_m / METRES_PER_UNIT[road.marker_unit]
    return float(np.interp(position_m, positions_m, readings) + onward)


def read_marker_posts(road: Section) -> tuple[tuple[float, float], ...]:
    posts = road.items("marker_posts", "[[0, 33.4], [1400, 34.8]]", default=[])
    for number, post in enumerate(posts, 1):
        if not _is_post(post):
            road.fail(f"marker post {number}, {show(post)}: must be [position_m, what the post reads]")
    for number, (before, after) in enumerate(pairwise(posts), 2):
        if after[0] <= before[0]:
            road.fail(f"marker post {number}, {show(after)}: its position_m must be beyond the one before")
    return tuple((float(position_m), float(reading)) for position_m, reading in posts)


def _is_post(post: object) -> bool:
    if not (isinstance(post, Sequence) and len(post) == 2 and all(map(is_number, post))):
        return False
    return bool(abs(post[0]) <= _MAX_POSITION_M and abs(post[1]) <= _MAX_READING)
