"""Where a site's road lies on the map."""

from functools import cached_property

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.site import Road
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.geodesy import metres_per_degree, wrap_degrees

# Fine enough to draw where roadworks begin and end.
SAMPLE_M = 20.0
# A bearing is taken over this much road on either side, so that a kink in the centerline does not turn it.
_BEARING_REACH_M = 15.0


class RoadShape:
    def __init__(self, road: Road) -> None:
        self.road, self.line = road, Centerline(road)

    def points(self, positions_m: Floats) -> Floats:
        """(point, [lat, lon])"""
        line = self.line
        lat, lon = (np.interp(positions_m, line.position_m, values) for values in (line.lat, line.lon))
        return np.column_stack([lat, wrap_degrees(lon)])

    def bearings_deg(self, positions_m: Floats) -> Floats:
        positions_m = np.clip(positions_m, 0, self.line.length_m)
        behind, ahead = (self.points(positions_m + by_m) for by_m in (-_BEARING_REACH_M, _BEARING_REACH_M))
        north_scale, east_scale = metres_per_degree(behind[:, 0])
        north, east = (ahead - behind).T
        bearings_deg: Floats = np.degrees(np.arctan2(wrap_degrees(east) * east_scale, north * north_scale))
        return bearings_deg % 360

    def corners_m(self, from_m: float, to_m: float, most: int) -> Floats:
        """The ends of a stretch and the centerline's points between them, thinned to about `most`."""
        from_m, to_m = np.clip([from_m, to_m], 0, self.line.length_m)
        inner_m = self.line.position_m[(self.line.position_m > from_m) & (self.line.position_m < to_m)]
        return np.concatenate([[from_m], inner_m[:: len(inner_m) // most + 1], [to_m]])

    @cached_property
    def samples(self) -> tuple[Floats, Floats, Floats]:
        """Evenly spaced positions, with their points and bearings."""
        positions_m = np.linspace(0, self.line.length_m, int(self.line.length_m / SAMPLE_M) + 2)
        return positions_m, self.points(positions_m), self.bearings_deg(positions_m)
