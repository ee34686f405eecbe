"""Where placed reports wait until their tick closes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from wayside_edge.arrays import Floats, Ints
from wayside_edge.traffic.fixes import NO_FIXES, Fix


class Waiting:
    """One buffer, used again and again: a busy tick holds megabytes, and each copy would add to the peak."""

    def __init__(self) -> None:
        self._vehicle: Ints = np.empty(0, dtype=np.int64)
        self._fixes = NO_FIXES
        self._start = self._end = 0

    @property
    def fixes(self) -> Floats:
        return self._fixes[:, self._start : self._end]

    def add(self, vehicle: Ints, rows: Sequence[ArrayLike]) -> None:
        """`rows` are those of a table of fixes."""
        held = self._end - self._start
        if self._start or held + len(vehicle) > len(self._vehicle):
            old_vehicle, old_fixes = self._vehicle[self._start : self._end], self.fixes
            if held + len(vehicle) > len(self._vehicle):
                capacity = 2 * (held + len(vehicle))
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
