"""The recent speeds of a site's segments, by the time in the messages and not the time of day."""

from collections import deque
from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

from wayside_edge.traffic.fixes import TICK_S
from wayside_tools.dashboard.messages import Segment

# Three hours of a live node's messages.
MAX_COLUMNS = 2160
# At a byte each. A site of over 90 km keeps less than the three hours.
MAX_CELLS = 2_000_000
# A replay sends a message a second however fast it plays, so one must stand for the time since the last.
# Beyond this, that would be inventing traffic.
_MAX_COLUMN_S = 120.0
# A live node sends one a tick. After a longer wait something was missed, and that is left as a gap.
_MAX_WAIT_S = 2 * TICK_S
# About one for every three pixels.
_MAX_DRAWN_COLUMNS = 360
_UNKNOWN = 255


class _Column(NamedTuple):
    start_s: float
    end_s: float
    speeds_kmh: bytes


class SpeedHistory:
    def __init__(self) -> None:
        self._columns: deque[_Column] = deque()
        self._layout: list[tuple[str, float, float]] = []
        self._heard_s = -inf

    @property
    def latest_s(self) -> float | None:
        return self._columns[-1].end_s if self._columns else None

    def add(self, time_s: float, segments: Sequence[Segment], now_s: float) -> None:
        """`time_s` is the message's own, and `now_s` is monotonic."""
        columns = self._columns
        if (layout := [(one.road, one.start_m, one.end_m) for one in segments]) != self._layout:
            self._layout = layout
            columns.clear()
        start_s = time_s - TICK_S
        # The same tick again, a replay that starts over, or the first good time after a wrong one.
        while columns and columns[-1].end_s >= time_s:
            if (replaced := columns.pop()).end_s == time_s:
                start_s = replaced.start_s
        if columns:
            unbroken = now_s - self._heard_s <= _MAX_WAIT_S
            start_s = max(columns[-1].end_s, time_s - _MAX_COLUMN_S if unbroken else start_s)
        columns.append(_Column(start_s, time_s, bytes(map(_speed_kmh, segments))))
        self._heard_s = now_s
        while len(columns) > MAX_COLUMNS or len(columns) * len(layout) > MAX_CELLS:
            columns.popleft()

    def view(self, road: str, span_s: float) -> dict[str, Any]:
        """One road's last `span_s`. Columns too thin to draw are joined, and show their lowest speeds."""
        rows = [row for row, (name, *_) in enumerate(self._layout) if name == road]
        from_s = (self.latest_s or 0.0) - span_s
        width_s = span_s / _MAX_DRAWN_COLUMNS
        drawn: list[_Column] = []
        for start_s, end_s, all_kmh in (column for column in self._columns if column.end_s > from_s):
            speeds_kmh = bytes(all_kmh[row] for row in rows)
            if drawn and drawn[-1].end_s == start_s and drawn[-1].start_s // width_s == start_s // width_s:
                start_s, _, earlier_kmh = drawn.pop()
                speeds_kmh = bytes(map(min, earlier_kmh, speeds_kmh))
            drawn.append(_Column(start_s, end_s, speeds_kmh))
        return {
            "rows": [self._layout[row][1:] for row in rows],
            "columns": [
                [start_s, end_s, [None if speed == _UNKNOWN else speed for speed in speeds_kmh]]
                for start_s, end_s, speeds_kmh in drawn
            ],
        }


def _speed_kmh(segment: Segment) -> int:
    if segment.speed_mps is None or segment.state == "unknown":
        return _UNKNOWN
    return min(max(round(segment.speed_mps * 3.6), 0), _UNKNOWN - 1)
