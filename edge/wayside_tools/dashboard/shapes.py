"""A site's announced roads, flattened for drawing."""

import math
from typing import Any

import numpy as np

from wayside_edge.node.site_announcement import decode_announcement
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.geodesy import offsets_m

# For a whole site. No screen shows more detail than this.
_MAX_POINTS = 4000


def read_shapes(announcement: bytes) -> list[dict[str, Any]]:
    """Each point is metres east and north of the site's first, and along its road. Raises InputError."""
    roads = decode_announcement(announcement).site.roads
    lines = [Centerline(road) for road in roads]
    stride = math.ceil(sum(len(line.lat) for line in lines) / _MAX_POINTS)
    shapes = []
    for road, line in zip(roads, lines, strict=True):
        north_m, east_m = offsets_m(*roads[0].centerline[0], 0.0, line.lat, line.lon)
        points = np.column_stack([east_m, north_m, line.position_m]).round(1)
        kept = [*points[:-1:stride].tolist(), points[-1].tolist()]
        shapes.append({"id": road.id, "limit_kmh": road.speed_limit_kmh, "points": kept})
    return shapes
