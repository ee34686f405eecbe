"""Gap filling, recurrent speed and slowdown speed (Duan, Wu and Qian, section 3.2), from the past only."""

from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.detectors.links.panel import DAY_S, SATURDAY, Panel, weekday_of

RECURRENT_WEEKS = 3
WEEK_S = 7 * DAY_S
# A queue outlasts a lost record or two. After that, the last speed says little.
HELD_STEPS = 2
# In a table of neighbours, a place that no link fills.
NO_LINK = -1


@dataclass(frozen=True)
class PastSpeeds:
    """Speeds of the fitting data, on the wall clock, without those during reports."""

    # Wall-clock intervals since 1970.
    first_slot: int
    # (slot, link)
    speed_kmh: Floats


def slots_of(panel: Panel) -> Ints:
    return (panel.local_s // panel.interval_s).astype(np.int64)


def hold(values: Floats, steps: int) -> Floats:
    """Fills each gap with the value before it, for so many steps at most; along axis 0."""
    now = np.arange(len(values))[:, None]
    last = np.maximum.accumulate(np.where(np.isfinite(values), now, 0), axis=0)
    return np.where(now - last <= steps, np.take_along_axis(values, last, axis=0), np.nan)


def recurrent_kmh(panel: Panel, speed_kmh: Floats, past: PastSpeeds, first: int = 0) -> Floats:
    """Equation 6 for the steps from `first` on: the mean at this time in the last three weeks.

    Without any of those it is the mean of last week's workdays, or weekend days; and else NaN.
    """
    # The hour that a clock repeats is looked up in its first pass.
    slots = np.maximum.accumulate(slots_of(panel))
    stop = past.first_slot + len(past.speed_kmh)
    kept_slots = round(RECURRENT_WEEKS * WEEK_S / panel.interval_s)

    def days_ago(days: int) -> Floats:
        slot = slots_of(panel)[first:] - max(1, round(days * DAY_S / panel.interval_s))
        step = np.minimum(np.searchsorted(slots, slot), len(slots) - 1)
        seen = np.where((slots[step] == slot)[:, None], speed_kmh[step], np.nan)
        # What a node has not seen since the fit is taken from the fit's last weeks.
        row = np.where(slot < stop, slot, (slot - stop) % kept_slots + stop - kept_slots) - past.first_slot
        stored = np.where((row >= 0)[:, None], past.speed_kmh[np.maximum(row, 0)], np.nan)
        fitted = ((slot >= past.first_slot) & (slot < stop))[:, None]
        return np.where(fitted | np.isnan(seen), stored, seen)

    day = panel.day[first:]
    weekend = [weekday_of(day - days)[:, None] >= SATURDAY for days in range(7)]
    weeks = _mean([days_ago(7 * week) for week in range(1, RECURRENT_WEEKS + 1)])
    alike = _mean([np.where(weekend[days] == weekend[0], days_ago(days), np.nan) for days in range(1, 7)])
    return np.where(np.isnan(weeks), alike, weeks)


def slowdown_kmh(speed_kmh: Floats, upstream: Ints, otherwise_kmh: Floats | float = np.nan) -> Floats:
    """Equation 4: how far each link's speed is below the mean of those in its row of `upstream`.

    Where none of them has a speed, the link is compared with `otherwise_kmh`.
    """
    before = _mean([np.where(links == NO_LINK, np.nan, speed_kmh[:, links]) for links in upstream.T])
    slowdown: Floats = np.maximum(np.where(np.isnan(before), otherwise_kmh, before) - speed_kmh, 0)
    return slowdown


def _mean(layers: list[Floats]) -> Floats:
    """Of those that have a value."""
    counts = np.isfinite(layers).sum(axis=0)
    mean: Floats = np.nansum(layers, axis=0) / np.where(counts, counts, np.nan)
    return mean
