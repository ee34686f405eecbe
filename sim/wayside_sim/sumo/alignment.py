"""Lays the straight simulated road on the globe, with its curves."""

from copy import copy
from typing import Self

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.site import Road
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.geodesy import displace, metres_per_degree
from wayside_sim.scenarios.scenario import LANE_WIDTH_M, Layout

CURVE_LENGTH_M = 400.0
STEP_M = 2.0
# Before and after the site, for the approach and exit of either carriageway.
MARGIN_M = 900.0
# Drivers round off the corners of a surveyed centerline over twice this distance.
ROUNDING_M = 20.0


class Alignment:
    def __init__(self, layout: Layout, road: Road | None = None) -> None:
        """Along the centerline of `road`, or else along the layout's drawn curves."""
        self._layout = layout
        self._left_of_m: float | None = None
        self._x_m = np.arange(-MARGIN_M, layout.length_m + MARGIN_M, STEP_M)
        if road is None:
            self._follow_curves(layout)
        else:
            self._follow_centerline(Centerline(road))

    def opposite(self, separation_m: float, layout: Layout) -> Self:
        """The other carriageway, which starts beside this one's end."""
        other = copy(self)
        other._layout, other._left_of_m = layout, separation_m
        return other

    def _follow_centerline(self, line: Centerline) -> None:
        def at(x_m: Floats, degrees: Floats) -> Floats:
            """Beyond its ends, the road runs straight on."""
            ends_m = [0, ROUNDING_M, line.length_m - ROUNDING_M, line.length_m]
            first, second, last_but_one, last = np.interp(ends_m, line.position_m, degrees)
            before = np.minimum(x_m, 0) * (second - first)
            after = np.maximum(x_m - line.length_m, 0) * (last - last_but_one)
            found: Floats = np.interp(x_m, line.position_m, degrees) + (before + after) / ROUNDING_M
            return found

        self._lat, self._lon = at(self._x_m, line.lat), at(self._x_m, line.lon)
        north_m, east_m = (
            (at(self._x_m + ROUNDING_M, degrees) - at(self._x_m - ROUNDING_M, degrees)) * scale
            for degrees, scale in zip((line.lat, line.lon), metres_per_degree(self._lat), strict=True)
        )
        self._bearing = np.unwrap(np.arctan2(east_m, north_m))

    def _follow_curves(self, layout: Layout) -> None:
        knots_m = self._x_m[0] + CURVE_LENGTH_M * np.arange(len(layout.curvatures_per_m))
        curvature_per_m = np.interp(self._x_m, knots_m, layout.curvatures_per_m)
        self._bearing = np.radians(layout.bearing_deg) + np.cumsum(curvature_per_m) * STEP_M
        north_m, east_m = np.cos(self._bearing) * STEP_M, np.sin(self._bearing) * STEP_M
        self._lat = layout.origin[0] + np.cumsum(north_m) / metres_per_degree(layout.origin[0])[0]
        self._lon = layout.origin[1] + np.cumsum(east_m / metres_per_degree(self._lat)[1])

    def locate(self, x_m: Floats, y_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Latitude, longitude and the road's bearing in degrees at points of the straight network."""
        left_m, turn_deg = y_m + self._layout.lanes * LANE_WIDTH_M / 2, 0
        if self._left_of_m is not None:
            x_m, left_m, turn_deg = self._layout.length_m - x_m, self._left_of_m - left_m, 180
        lat, lon, bearing = (np.interp(x_m, self._x_m, v) for v in (self._lat, self._lon, self._bearing))
        moved = displace(lat, lon, left_m * np.sin(bearing), -left_m * np.cos(bearing))
        return *moved, np.degrees(bearing) + turn_deg

    def centerline(self) -> tuple[tuple[float, float], ...]:
        layout = self._layout
        x_m = np.linspace(0, layout.length_m, round(layout.length_m / layout.vertex_spacing_m) + 1)
        y_m = np.full(len(x_m), layout.centerline_offset_m - layout.lanes * LANE_WIDTH_M / 2)
        lat, lon, _ = self.locate(x_m, y_m)
        return tuple(zip(lat.round(7).tolist(), lon.round(7).tolist(), strict=True))
