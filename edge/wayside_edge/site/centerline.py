"""A road's centerline, measured in metres from its first point."""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.site import Road
from wayside_edge.site.geodesy import metres_per_degree, wrap_degrees


class Centerline:
    def __init__(self, road: Road) -> None:
        self.lat, lon = np.array(road.centerline).T
        # Continuous across the antimeridian.
        self.lon: Floats = lon[0] + wrap_degrees(lon - lon[0])
        north_scale, east_scale = metres_per_degree((self.lat[1:] + self.lat[:-1]) / 2)
        lengths_m = np.hypot(np.diff(self.lat) * north_scale, np.diff(self.lon) * east_scale)
        self.position_m: Floats = np.concatenate([[0.0], np.cumsum(lengths_m)])
        self.length_m = float(self.position_m[-1])

    def locate(self, position_m: float) -> tuple[float, float]:
        lat, lon = (np.interp([position_m], self.position_m, values) for values in (self.lat, self.lon))
        return float(lat[0]), float(wrap_degrees(lon)[0])
