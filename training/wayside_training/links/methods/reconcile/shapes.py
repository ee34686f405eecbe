"""A daily shape for each day of the week and for holidays: its own mean, drawn towards that of like days."""

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.detectors.links.methods.reconcile.model import HOLIDAY
from wayside_edge.detectors.links.panel import SATURDAY, SUNDAY

_MIDWEEK, _WORKDAYS = (1, 2, 3), (0, 1, 2, 3, 4)
# For each shape: the days that are like it, and for how many days of its own their mean counts.
_LIKE_DAYS = (
    (_WORKDAYS, 0.3),
    *[(_MIDWEEK, 2.0)] * len(_MIDWEEK),
    (_WORKDAYS, 0.3),
    ((SATURDAY, SUNDAY), 0.1),
    ((SATURDAY, SUNDAY), 0.1),
    ((SUNDAY, HOLIDAY), 0.3),
)
# From this many days on, the highest and the lowest value are taken for incidents, and count as the next.
_MIN_DAYS_TO_CLIP = 4


def daily_shapes(flow: Floats, shape_of_day: Ints) -> tuple[Floats, Floats]:
    """From (day, slot, link): the shapes, and for each day the shape that the other days would have given.

    A day departs from the second as a new day will from the first. Both are NaN where no like day is known.
    """
    known, values = np.isfinite(flow), np.zeros_like(flow)
    for shape in np.unique(shape_of_day):
        values[shape_of_day == shape] = np.nan_to_num(_clipped(flow[shape_of_day == shape]))
    shapes, without_own = np.empty((len(_LIKE_DAYS), *flow.shape[1:])), np.empty_like(flow)
    for shape, (like_days, weight) in enumerate(_LIKE_DAYS):
        own, like = shape_of_day == shape, np.isin(shape_of_day, like_days)
        sums = np.array([[part[days].sum(axis=0) for part in (values, known)] for days in (own, like)])
        shapes[shape] = _drawn_mean(sums, weight)
        for day in np.flatnonzero(own):
            without_own[day] = _drawn_mean(sums - [values[day], known[day]], weight)
    return shapes, without_own


def _drawn_mean(sums: Floats, weight: float) -> Floats:
    (own_total, own_count), (like_total, like_count) = sums
    like_mean = like_total / np.where(like_count > 0, like_count, np.nan)
    mean: Floats = (own_total + weight * like_mean) / (own_count + weight)
    return mean


def _clipped(flow: Floats) -> Floats:
    if len(flow) < _MIN_DAYS_TO_CLIP:
        return flow
    ordered, count = np.sort(flow, axis=0), np.isfinite(flow).sum(axis=0, keepdims=True)
    highest = np.take_along_axis(ordered, np.maximum(count - 2, 0), axis=0)
    return np.where(count >= _MIN_DAYS_TO_CLIP, np.clip(flow, ordered[1], highest), flow)
