"""Metres and degrees on the WGS 84 ellipsoid, for distances of up to a few kilometres."""

import numpy as np

from wayside_edge.arrays import Floats

KM_PER_MILE = 1.609344


def metres_per_degree(lat: Floats | float) -> tuple[Floats, Floats]:
    """The length of one degree northward and eastward at a latitude, to better than 1 part in 50,000."""
    angle = np.radians(lat)
    return 111132.92 - 559.82 * np.cos(2 * angle), 111412.84 * np.cos(angle) - 93.5 * np.cos(3 * angle)


def wrap_degrees(angle_deg: Floats) -> Floats:
    """The same angle, from -180 to 180."""
    wrapped_deg: Floats = angle_deg - 360.0 * np.rint(angle_deg / 360.0)
    return wrapped_deg


def displace(lat: Floats, lon: Floats, north_m: Floats, east_m: Floats) -> tuple[Floats, Floats]:
    north_scale, east_scale = metres_per_degree(lat)
    return lat + north_m / north_scale, wrap_degrees(lon + east_m / east_scale)


def offsets_m(
    origin_lat: float, origin_lon: float, bearing_deg: float, lat: Floats, lon: Floats
) -> tuple[Floats, Floats]:
    """How far points are ahead of an origin that faces a bearing, and how far to its right."""
    north_scale, east_scale = metres_per_degree(origin_lat)
    north_m, east_m = (lat - origin_lat) * north_scale, wrap_degrees(lon - origin_lon) * east_scale
    cos, sin = np.cos(np.radians(bearing_deg)), np.sin(np.radians(bearing_deg))
    return north_m * cos + east_m * sin, east_m * cos - north_m * sin
