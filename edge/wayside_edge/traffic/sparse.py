"""Reports that follow a silence: those of probes that speak rarely, and the first after an unheard stretch.

Each is a spot: a speed at a place. With the same vehicle's report before it, it makes a leap, which says how
long the way between took, though not where the time went.
"""

from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Floats, Ints, starts_of_runs
from wayside_edge.traffic.fixes import NO_FIXES, TICK_S, Fix, track_time_key
from wayside_edge.traffic.steps import HISTORY_TICKS, POSITION_SLACK_M

# At motorway speed, a vehicle that is silent for longer crosses a whole segment unseen.
SPARSE_S = 6.5
# Two reports lost by a probe that speaks once a minute.
MAX_LEAP_S = 185.0
LEAP_TICKS = round(MAX_LEAP_S / TICK_S)
MAX_LEAP_SPEED_MPS = 70.0


@dataclass(frozen=True)
class Sparse:
    """Tables of fixes."""

    spots: Floats
    leap_start: Floats
    leap_end: Floats


class Silences:
    def __init__(self) -> None:
        # The last fix of each track that has been silent for longer than steps look back.
        self._last = NO_FIXES

    def find(self, fixes: Floats, order: Ints, first_changed: int, tick: int) -> Sparse:
        """Call once a tick, with what `find_steps` is given."""
        time_s, first = fixes[Fix.TIME][order], starts_of_runs(fixes[Fix.TRACK][order].astype(np.int64))
        silent = first | (np.diff(time_s, prepend=0) > SPARSE_S)
        rows = np.flatnonzero(silent & (time_s >= first_changed * TICK_S))
        spots, before = fixes.take(order[rows], 1), fixes.take(order[rows - 1], 1)
        before[:, first[rows]] = self._last_before(spots[:, first[rows]])
        elapsed_s, moved_m = (spots[name] - before[name] for name in (Fix.TIME, Fix.ALONG))
        leaps = (elapsed_s <= MAX_LEAP_S) & (moved_m > -POSITION_SLACK_M)
        leaps &= (moved_m < MAX_LEAP_SPEED_MPS * elapsed_s) & (spots[Fix.POOLED] + before[Fix.POOLED] == 0)
        leaving = np.roll(first, -1) & (time_s // TICK_S == tick - HISTORY_TICKS)
        recent = self._last[:, self._last[Fix.TIME] >= (tick - LEAP_TICKS) * TICK_S]
        self._last = np.concatenate([recent, fixes.take(order[leaving], 1)], 1)
        return Sparse(spots, before[:, leaps], spots[:, leaps])

    def _last_before(self, fixes: Floats) -> Floats:
        """For each, its track's remembered fix before it, or NaN."""
        found = np.full_like(fixes, np.nan)
        if fixes.size and self._last.size:
            key, wanted = np.split(
                track_time_key(np.concatenate([self._last, fixes], 1)), [self._last.shape[1]]
            )
            order = key.argsort()
            earlier = self._last[:, order[key[order].searchsorted(wanted) - 1]]
            same = (earlier[Fix.TRACK] == fixes[Fix.TRACK]) & (earlier[Fix.TIME] < fixes[Fix.TIME])
            found[:, same] = earlier[:, same]
        return found
