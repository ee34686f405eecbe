"""A carriageway's lanes and limit, as far as its traffic shows them."""

from itertools import product

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.site.site_file import SPEED_LIMIT_LIMITS_KMH
from wayside_edge.traffic.placing import LANE_WIDTH_M

_MAX_LANES = 7
_BINS_M = np.arange(-24.0, 24.1, 0.25)
# From a survey-grade receiver to a phone among buildings.
_ERRORS_M = np.geomspace(0.4, 8.0, 16)
# The rightmost lane carries up to e² times the traffic of the leftmost, or the reverse.
_TILTS = np.linspace(-2.0, 2.0, 7)
# Marks that fit no lane, such as those of ramps and lane changes.
_STRAY_SHARE = 0.05
# Higher than the surveyor's 85th percentile of free vehicles, since a recording holds queues and trucks too.
_LIMIT_PERCENTILE = 95


def estimate_lanes(right_m: Floats, passes: float) -> tuple[int, float]:
    """The lanes, and how far to the right their middle is.

    It is the likeliest row of lanes, each blurred by the same error of position, to give these offsets.
    """
    shares = np.histogram(right_m, _BINS_M)[0] / len(right_m)
    at_m, mean_m = (_BINS_M[1:] + _BINS_M[:-1]) / 2, float(right_m.mean())
    fits = []
    for lanes, tilt, nudge_m in product(range(1, _MAX_LANES + 1), _TILTS, (-0.4, 0.0, 0.4)):
        centres_m = (np.arange(lanes) - (lanes - 1) / 2) * LANE_WIDTH_M
        weights = np.exp(tilt * np.linspace(0, 1, lanes))
        middle_m = mean_m - float(np.average(centres_m, weights=weights)) + nudge_m
        distances_m = at_m[:, None] - middle_m - centres_m
        density = np.exp(-0.5 * (distances_m / _ERRORS_M[:, None, None]) ** 2) @ weights
        density = (1 - _STRAY_SHARE) * density / density.sum(1, keepdims=True) + _STRAY_SHARE / len(at_m)
        # A vehicle's marks are far from independent, so a pass counts once. Each lane has a price.
        fits.append((passes * float((np.log(density) @ shares).max()) - lanes / 2, lanes, middle_m))
    return max(fits)[1:]


def estimate_limit_kmh(speed_mps: Floats) -> float:
    """To the nearest 10 km/h."""
    limit_kmh = round(3.6 * float(np.percentile(speed_mps, _LIMIT_PERCENTILE)), -1)
    return float(np.clip(limit_kmh, *SPEED_LIMIT_LIMITS_KMH))
