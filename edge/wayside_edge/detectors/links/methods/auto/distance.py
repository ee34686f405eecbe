"""The two ways of comparing an interval with earlier ones, and the distance itself."""

from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Floats, Ints

# Fewer than this say nothing about what is usual.
MIN_REFERENCES = 3
# With short intervals, more neighbours in time would cost more and add little.
MAX_SLOTS_EACH_WAY = 3


@dataclass(frozen=True)
class View:
    # References are taken this near in the time of day.
    window_s: float
    # How much of the daily profile is taken off before comparing.
    profile_share: float
    # The share of the references that count as the nearest.
    nearest_share: float
    # The least unit of distance, as a share of the link's peak. A large change in a trickle is no news.
    floor_share: float
    # The weight of the intervals just before, if they departed in the same direction.
    memory: float
    # No score under this distance alerts, however regular the link.
    least_threshold: float


# One quantity can be odd only for its time of the week.
PROFILE = View(900.0, 0.7, 0.25, 0.035, 0.3, 2.0)
# Several make a traffic state, which is odd if it is rarely seen around that hour. A rush hour that comes
# early is then no anomaly, and slow traffic at a low flow is.
STATE = View(1800.0, 0.0, 0.1, 0.12, 0.0, 1.0)


def slot_offsets(view: View, interval_s: float) -> Ints:
    reach = int(view.window_s // interval_s)
    return np.rint(np.linspace(-reach, reach, 2 * min(reach, MAX_SLOTS_EACH_WAY) + 1)).astype(np.int64)


def distance_to_nearest(points: Floats, references: Floats, nearest_share: float) -> Floats:
    """The root mean square distance to the nearest share of the references, or NaN.

    `points` is (..., quantity) and `references` is (reference, ..., quantity). A point is compared on the
    quantities that it has, with the references that have those too. Unlike a distance from the mean, this
    allows for a link with two usual states, and earlier incidents are too few to count as one.
    """
    present = np.isfinite(points)
    squares = np.zeros(references.shape[:-1], dtype=np.float32)
    for quantity in range(points.shape[-1]):
        gaps = references[..., quantity] - points[..., quantity]
        squares += np.where(present[..., quantity], gaps * gaps, 0)
    squares = np.ascontiguousarray(np.moveaxis(squares, 0, -1))
    squares.sort(axis=-1)
    usable = np.isfinite(squares).sum(axis=-1)
    nearest = np.maximum((usable * nearest_share).astype(np.int64), 1)
    totals = np.cumsum(squares[..., : nearest.max()], axis=-1)
    total = np.take_along_axis(totals, nearest[..., None] - 1, axis=-1)[..., 0]
    return np.where(present.any(axis=-1) & (usable >= MIN_REFERENCES), np.sqrt(total / nearest), np.nan)
