"""The recent speeds of a site's segments, by the time in the messages and not the time of day."""

from array import array
from collections.abc import Sequence
from math import inf

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Floats
from wayside_edge.traffic.fixes import TICK_S
from wayside_tools.dashboard.messages import Segment

# Three hours of a live node's messages.
MAX_COLUMNS = 2160
# At a byte each. A site of over 90 km keeps less than the three hours.
MAX_CELLS = 2_000_000
# In place of a speed. Being the highest, it gives way to any speed that is known.
UNKNOWN = 255
# A replay sends a message a second however fast it plays, so one must stand for the time since the last.
# Beyond this, that would be inventing traffic.
_MAX_COLUMN_S = 120.0
# A live node sends one a tick. After a longer wait something was missed, and that is left as a gap.
_MAX_WAIT_S = 2 * TICK_S


class SpeedHistory:
    """A column for each message: the time that it stands for, and a byte of km/h for each segment."""

    def __init__(self) -> None:
        self._layout: list[tuple[str, float, float]] = []
        self._starts_s, self._ends_s, self._speeds_kmh = array("d"), array("d"), bytearray()
        self._heard_s = -inf

    @property
    def earliest_s(self) -> float | None:
        return self._starts_s[0] if self._starts_s else None

    @property
    def latest_s(self) -> float | None:
        return self._ends_s[-1] if self._ends_s else None

    def is_fed(self, now_s: float) -> bool:
        return now_s - self._heard_s <= _MAX_WAIT_S

    def add(self, time_s: float, segments: Sequence[Segment], now_s: float) -> None:
        """`time_s` is the message's own, and `now_s` is monotonic."""
        if (layout := [(one.road, one.start_m, one.end_m) for one in segments]) != self._layout:
            self._drop(0, len(self._ends_s))
            self._layout = layout
        start_s = time_s - TICK_S
        # The same tick again, a replay that starts over, or the first good time after a wrong one.
        while self._ends_s and self._ends_s[-1] >= time_s:
            if self._ends_s[-1] == time_s:
                start_s = self._starts_s[-1]
            self._drop(len(self._ends_s) - 1, len(self._ends_s))
        if self._ends_s:
            start_s = max(self._ends_s[-1], time_s - _MAX_COLUMN_S if self.is_fed(now_s) else start_s)
        self._starts_s.append(start_s)
        self._ends_s.append(time_s)
        self._speeds_kmh.extend(map(_speed_kmh, segments))
        self._heard_s = now_s
        if len(self._ends_s) > MAX_COLUMNS or len(self._speeds_kmh) > MAX_CELLS:
            self._drop(0, 1)

    def lowest_kmh(self, road: str, edges_s: Floats) -> list[tuple[float, float, NDArray[np.uint8]]]:
        """Each segment's start and end, and its lowest speed in each period between the edges."""
        rows = [row for row, (name, *_) in enumerate(self._layout) if name == road]
        if not rows:
            return []
        first = np.searchsorted(np.array(self._ends_s), edges_s[:-1], "right")
        end = np.searchsorted(np.array(self._starts_s), edges_s[1:], "left")
        # A spare column, since `reduceat` cannot be given the end of an array.
        cells = np.frombuffer(bytes(self._speeds_kmh) + bytes(len(self._layout)), np.uint8)
        columns = cells.reshape(-1, len(self._layout))[:, rows]
        lowest = np.minimum.reduceat(columns, np.column_stack([first, end]).ravel())[::2]
        lowest[first >= end] = UNKNOWN
        return [(*self._layout[row][1:], speeds) for row, speeds in zip(rows, lowest.T, strict=True)]

    def _drop(self, first: int, end: int) -> None:
        del self._starts_s[first:end], self._ends_s[first:end]
        del self._speeds_kmh[first * len(self._layout) : end * len(self._layout)]


def _speed_kmh(segment: Segment) -> int:
    if segment.speed_mps is None or segment.state == "unknown":
        return UNKNOWN
    return min(max(round(segment.speed_mps * 3.6), 0), UNKNOWN - 1)
