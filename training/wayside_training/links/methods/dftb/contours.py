"""The level curve of a density estimate that holds most of the mass."""

from dataclasses import dataclass
from itertools import compress

import contourpy
import numpy as np

from wayside_edge.arrays import Floats
from wayside_training.links.methods.dftb.kernel import DensityGrid, estimate_density, plugin_bandwidth

# Appendix A of the paper.
MIN_PIECE_SHARE = 0.05
# A region with more in small pieces is shattered, as by coarsely rounded values, and needs a wider kernel.
MAX_DROPPED_SHARE = 0.25
# A point is wild if it lies this many spans beyond the span of the middle 95% on an axis. Flow over a speed
# near zero gives such densities, and one is enough to swamp the covariance that the bandwidth starts from.
WILD_SPANS = 3.0
# The least spread on an axis, as a share of the link's own: some hours never see a vehicle.
MIN_SCALE_SHARE = 0.02
# The least kernel width, as a share of the scale, so that points on a line still have a region.
MIN_WIDTH_SHARE = 0.02
# In cells. Leaving out corners that matter less makes the model several times smaller, and quicker.
CORNER_TOLERANCE = 0.1


@dataclass(frozen=True)
class Contour:
    # Closed rings of (density, flow), each followed by a row of NaN.
    outline: Floats
    # The standard deviation along each axis.
    scale: Floats


def without_wild(points: Floats) -> Floats:
    low, high = np.quantile(points, [0.025, 0.975], axis=0)
    reach = np.where(high > low, WILD_SPANS * (high - low), np.inf)
    tame: Floats = points[((points >= low - reach) & (points <= high + reach)).all(axis=1)]
    return tame


def fit_contour(points: Floats, mass: float, link_scale: Floats, vehicle: Floats) -> Contour:
    """`vehicle` is what one more vehicle in an interval adds to density and flow."""
    points = without_wild(points)
    scale = np.maximum(points.std(axis=0), MIN_SCALE_SHARE * link_scale)
    bandwidth = plugin_bandwidth(points) if np.ptp(points, axis=0).all() else np.zeros((2, 2))
    # Counts are whole. A kernel under half a vehicle wide would draw a contour round each count.
    bandwidth = bandwidth + np.outer(vehicle, vehicle) / 4
    least_width = MIN_WIDTH_SHARE * scale
    while not (rings := _level_rings(estimate_density(points, bandwidth + np.diag(least_width**2)), mass)):
        least_width = 2 * least_width
    outline = np.concatenate([part for ring in rings for part in (ring, np.full((1, 2), np.nan))])
    return Contour(outline.astype(np.float32), scale)


def _level_rings(grid: DensityGrid, mass: float) -> list[Floats]:
    """The boundary of the smallest region with this mass, less small pieces and holes; none if shattered."""
    heights = np.sort(grid.mass, axis=None)[::-1]
    # Just under the last cell that is needed, which may be the highest.
    level = heights[np.searchsorted(np.cumsum(heights), mass * heights.sum())] * (1 - 1e-3)
    tracer = contourpy.contour_generator(z=grid.mass.T, line_type="Separate")
    rings = [np.asarray(ring) for ring in tracer.lines(level)]
    # The ring round a hole runs the other way, so its area counts against the whole.
    areas = np.array([_signed_area(ring) for ring in rings])
    shares = areas / areas.sum()
    large = np.abs(shares) >= MIN_PIECE_SHARE
    if shares[~large].sum() > MAX_DROPPED_SHARE:
        return []
    return [grid.origin + _simplify(ring) @ grid.basis for ring in compress(rings, large)]


def _signed_area(ring: Floats) -> float:
    x, y = ring.T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def _simplify(ring: Floats) -> Floats:
    """Douglas and Peucker's method, splitting every stretch that strays in the same pass."""
    rows = np.arange(len(ring))
    kept = np.isin(rows, np.linspace(0, len(ring) - 1, 5).astype(int))
    while True:
        corners = np.flatnonzero(kept)
        stretch = np.minimum(np.cumsum(kept) - 1, len(corners) - 2)
        start, chord = ring[corners[stretch]], np.diff(ring[corners], axis=0)[stretch]
        twice_area = np.abs(chord[:, 0] * (ring - start)[:, 1] - chord[:, 1] * (ring - start)[:, 0])
        strays = twice_area > CORNER_TOLERANCE * np.hypot(*chord.T)
        split = strays & ~kept & (twice_area == np.maximum.reduceat(twice_area, corners[:-1])[stretch])
        if not split.any():
            return ring[kept]
        kept |= split
