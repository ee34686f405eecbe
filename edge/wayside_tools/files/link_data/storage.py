"""Arrays that stay in memory while they are small, and move to a temporary file when they are not."""

import math
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Floats

# For each spool, and for all the columns of one grid together.
MAX_IN_MEMORY_BYTES = 1 << 27
# Work on a grid takes some ten arrays of this many cells at a time.
SLAB_CELLS = 1 << 20


class Spool:
    """Arrays that are written once, and read back by the ticket that writing gave."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(MAX_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def write(self, *arrays: NDArray[Any]) -> int:
        ticket = self._file.seek(0, 2)
        for array in arrays:
            np.save(self._file, array, allow_pickle=False)
        return ticket

    def read(self, ticket: int, count: int) -> list[NDArray[Any]]:
        """The first `count` arrays of one write."""
        self._file.seek(ticket)
        return [np.load(self._file) for _ in range(count)]


def empty_grids(names: list[str], steps: int, links: int) -> dict[str, Floats]:
    """A (step, link) array of NaN for each name."""
    shape = (len(names), steps, links)
    if math.prod(shape) * np.dtype(float).itemsize <= MAX_IN_MEMORY_BYTES:
        return dict(zip(names, np.full(shape, np.nan), strict=True))
    # The mapping outlives the file's handle, and the space is freed with the last array that uses it.
    with tempfile.TemporaryFile() as file:
        # Writing, unlike filling a mapping, reports a full disk as an error.
        for cells in slabs(math.prod(shape), 1):
            file.write(np.full(cells.stop - cells.start, np.nan).data)
        file.flush()
        return dict(zip(names, np.asarray(np.memmap(file, float, "r+", shape=shape)), strict=True))


def slabs(steps: int, links: int) -> Iterator[slice]:
    """Consecutive runs of steps that are small enough to work on at once."""
    size = max(1, SLAB_CELLS // max(links, 1))
    return (slice(first, min(first + size, steps)) for first in range(0, steps, size))
