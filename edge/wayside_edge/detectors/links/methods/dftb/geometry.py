"""Where points lie beside a region that is bounded by closed rings."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wayside_edge.arrays import Bools, Floats

# Points are compared with every side at once; this many keep the work inside the processor's cache.
POINTS_AT_ONCE = 256


@dataclass(frozen=True)
class Region:
    """Points are (density, flow). Occupancy may stand for density."""

    # (side, 2): where each side of the rings starts and ends.
    starts: Floats
    ends: Floats
    # One unit of distance along each axis.
    scale: Floats

    @classmethod
    def from_outline(cls, outline: Floats, scale: Floats) -> Self:
        """`outline` holds the rings one after another, each closed and followed by a row of NaN."""
        is_side = ~np.isnan(outline[:-1, 0] + outline[1:, 0])
        return cls(outline[:-1][is_side].astype(np.float64), outline[1:][is_side].astype(np.float64), scale)

    def locate(self, points: Floats) -> tuple[Floats, Bools]:
        """The distance to the boundary, negative inside, and whether a point is out on the congested side."""
        distance, congested = np.empty(len(points)), np.zeros(len(points), dtype=bool)
        for first in range(0, len(points), POINTS_AT_ONCE):
            rows = slice(first, first + POINTS_AT_ONCE)
            distance[rows] = self._signed_distance(points[rows])
            outside = first + np.flatnonzero(distance[rows] > 0)
            congested[outside] = self._on_congested_side(points[outside])
        return distance, congested

    def nearest(self, point: Floats) -> Floats:
        """The point of the boundary that is closest to one point."""
        gaps = np.concatenate(self._gaps(point[None]))
        closest: Floats = point - gaps[:, np.hypot(*gaps).argmin()] * self.scale
        return closest

    def _gaps(self, points: Floats) -> tuple[Floats, Floats]:
        """(point, side) for each axis: the scaled way from the side's closest point."""
        side_x, side_y = ((self.ends - self.starts) / self.scale).T
        x, y = ((points[:, axis, None] - self.starts[:, axis]) / self.scale[axis] for axis in (0, 1))
        squared_length = np.maximum(side_x**2 + side_y**2, np.finfo(float).eps)
        along = np.clip((x * side_x + y * side_y) / squared_length, 0, 1)
        return x - along * side_x, y - along * side_y

    def _signed_distance(self, points: Floats) -> Floats:
        gap_x, gap_y = self._gaps(points)
        distance = np.sqrt((gap_x**2 + gap_y**2).min(axis=1))
        # A ray from a point inside crosses the boundary an odd number of times.
        point, side = np.nonzero((self.starts[:, 1] > points[:, 1:]) != (self.ends[:, 1] > points[:, 1:]))
        start, end = self.starts[side], self.ends[side]
        along = (points[point, 1] - start[:, 1]) / (end[:, 1] - start[:, 1])
        crosses = start[:, 0] + along * (end[:, 0] - start[:, 0]) > points[point, 0]
        signed: Floats = np.where(np.bincount(point[crosses], minlength=len(points)) % 2, -distance, distance)
        return signed

    def _on_congested_side(self, points: Floats) -> Bools:
        """Denser than some usual state that carries as much, or slower than them all.

        The direction to the nearest boundary would not do: under the arch that a recurring bottleneck
        makes, a jam lies to the left of the arch's congested leg.
        """
        usual_density, usual_flow = self.starts.T
        density, flow = points[:, :1], points[:, 1:]
        denser = (usual_density < density) & (usual_flow >= np.minimum(flow, usual_flow.max()))
        slower = flow * usual_density < usual_flow * density
        congested: Bools = denser.any(axis=1) | slower.all(axis=1)
        return congested
