"""The tallies of the last ticks. Most are zero, and leaving those out saves 200 kB a kilometre."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Floats
from wayside_edge.traffic.tallies import TALLIES, Tally


class TallyRing:
    """A tick takes the place of the one that is `ticks` before it."""

    def __init__(self, ticks: int, slots: int, often_read: Collection[Tally]) -> None:
        """The series of `often_read` are also kept whole."""
        self._shape = (TALLIES, slots)
        # For each tick, a bit for each cell that is not zero, and those cells' values.
        self._sparse: list[tuple[NDArray[np.uint8], Floats] | None] = [None] * ticks
        self._series = {name: np.zeros((ticks, slots), dtype=np.float32) for name in often_read}

    def write(self, tick: int, sums: Floats) -> None:
        place, sums = tick % len(self._sparse), sums.astype(np.float32, copy=False)
        used = sums.view(np.uint32) != 0
        self._sparse[place] = np.packbits(used), sums[used]
        for name, series in self._series.items():
            series[place] = sums[name]

    def read(self, tick: int) -> Floats:
        """As (tally, slot)."""
        sums = np.zeros(self._shape, dtype=np.float32)
        if (sparse := self._sparse[tick % len(self._sparse)]) is not None:
            sums.ravel()[np.unpackbits(sparse[0], count=sums.size).view(bool)] = sparse[1]
        return sums

    def series(self, name: Tally, ticks: range) -> Floats:
        """As (tick, slot)."""
        if name in self._series:
            return self._series[name][np.arange(ticks.start, ticks.stop) % len(self._sparse)]
        values = np.empty((len(ticks), self._shape[1]), dtype=np.float32)
        for row, tick in zip(values, ticks, strict=True):
            row[:] = self.read(tick)[name]
        return values

    def clear(self) -> None:
        self._sparse = [None] * len(self._sparse)
        for series in self._series.values():
            series.fill(0)
