"""Where placed reports wait until their tick closes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from wayside_edge.arrays import Floats, Ints, starts_of_runs
from wayside_edge.traffic.fixes import NO_FIXES, Fix, tick_of
from wayside_edge.traffic.placing import Fit

# A millisecond's work. Left until its end, a tick of 1,000 vehicles at 10 Hz would cost 8 MB and 10 ms.
THIN_EVERY_REPORTS = 5000
# In a sort key, a time this near to the next second may be rounded up to it.
_SECOND_ENDS_S = 0.999


class Waiting:
    """One buffer, used again and again: a busy tick holds megabytes, and each copy would add to the peak."""

    def __init__(self) -> None:
        self._vehicle: Ints = np.empty(0, dtype=np.int64)
        self._fixes = NO_FIXES
        self._start = self._end = 0
        self._fewest_since_thinning = 0

    @property
    def fixes(self) -> Floats:
        return self._fixes[:, self._start : self._end]

    def add(self, vehicle: Ints, rows: Sequence[ArrayLike]) -> None:
        """`rows` are those of a table of fixes."""
        fewest = self._fewest_since_thinning = min(self._fewest_since_thinning, self._end - self._start)
        if self._end - self._start >= fewest + max(THIN_EVERY_REPORTS, fewest // 2):
            self._thin()
        held = self._end - self._start
        if self._start or held + len(vehicle) > len(self._vehicle):
            old_vehicle, old_fixes = self._vehicle[self._start : self._end], self.fixes
            if held + len(vehicle) > len(self._vehicle):
                capacity = (held + len(vehicle)) * 5 // 4
                self._vehicle, self._fixes = np.empty(capacity, np.int64), np.empty((len(rows), capacity))
            self._vehicle[:held], self._fixes[:, :held] = old_vehicle, old_fixes
        self._start, self._end = 0, held + len(vehicle)
        self._vehicle[held : self._end] = vehicle
        for row, values in zip(self._fixes, rows, strict=True):
            row[held : self._end] = values

    def sort(self) -> Floats:
        """Puts them in time order, which `take` and `drop_from` need, and returns their times."""
        time_s: Floats = self.fixes[Fix.TIME]
        if (time_s[1:] < time_s[:-1]).any():
            order = time_s.argsort(kind="stable")
            for row in (self._vehicle[self._start : self._end], *self.fixes):
                row[:] = row.take(order)
        return time_s

    def take(self, from_s: float, until_s: float) -> tuple[Ints, Floats]:
        """The vehicles and fixes of a period, valid until the next `add`. Earlier ones are dropped."""
        first, self._start = (self._start + self.fixes[Fix.TIME].searchsorted((from_s, until_s))).tolist()
        return self._vehicle[first : self._start], self._fixes[:, first : self._start]

    def drop_from(self, time_s: float) -> None:
        self._end = self._start + int(self.fixes[Fix.TIME].searchsorted(time_s))

    def _thin(self) -> None:
        """Drops only what can change no result, since a track keeps one report a second.

        Of a vehicle's own reports that drive along a road, the first in each second stays, and the last in
        each tick. The first counts those that go, so that a flood is still seen.
        """
        time_s, fixes, vehicle = self.sort(), self.fixes, self._vehicle[self._start : self._end]
        plain = (fixes[Fix.FIT] == Fit.DRIVES_ALONG) & (fixes[Fix.POOLED] == 0)
        rows = np.flatnonzero(plain & (time_s - np.floor(time_s) < _SECOND_ENDS_S))
        rows = rows[vehicle[rows].argsort(kind="stable")]
        new_vehicle = starts_of_runs(vehicle[rows])
        first = new_vehicle | starts_of_runs(np.floor(time_s[rows]).astype(np.int64))
        needless = ~(first | np.roll(new_vehicle | starts_of_runs(tick_of(time_s[rows])), -1))
        stood_for = (fixes[Fix.TRACK, rows] + 1) * needless
        fixes[Fix.TRACK, rows[first]] += np.bincount(first.cumsum() - 1, stood_for)
        kept = np.delete(np.arange(len(vehicle)), rows[needless])
        for row in (vehicle, *fixes):
            row[: len(kept)] = row[kept]
        self._end, self._fewest_since_thinning = self._start + len(kept), len(kept)
