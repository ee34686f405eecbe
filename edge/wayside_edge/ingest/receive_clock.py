"""The receive clock: the node's own time is trusted, and reports are judged against it."""

from dataclasses import replace
from math import inf
from typing import ClassVar

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.ingest.reports import Reports
from wayside_edge.ingest.ticks import TICK_S

# Logged units stamp their messages up to 2.7 s away from the receiver's clock.
CLOCK_TOLERANCE_S = 3.0
# No relay holds a report this long, so an older date is a wrong clock and not a delay.
MAX_DELAY_S = 30 * 60.0
# No clock drifts so far: senders whose time runs this much faster are being played by a harness.
FAST_FEED_RATIO = 1.5
# Unix seconds reach this in the year 5138, and Unix milliseconds did in 1973.
MAX_UNIX_TIME_S = 1e11


class ReceiveClock:
    name: ClassVar[str] = "receive"
    paced: ClassVar[bool] = False

    def __init__(self, late_window_s: float) -> None:
        self.time_s: float | None = None
        self.late = self.ahead = 0
        self._late_window_s, self._last_jump_s = late_window_s, 0.0

    def update(self, now_s: float) -> None:
        self.time_s = now_s

    def date(self, reports: Reports, wrap_s: Floats, message: Ints, received_s: Floats) -> Reports:
        time_s, jump_s = reports.time_s, self._last_jump_s
        if jump_s > 2 * CLOCK_TOLERANCE_S:
            # If the jump was a mistake, senders are now behind by just that much, and all would be late.
            left_behind = (wrap_s == 0) & (np.abs(received_s - jump_s - time_s) <= CLOCK_TOLERANCE_S)
            time_s = time_s + left_behind * jump_s
        time_s, late = resolve_times(time_s, wrap_s, received_s, self._late_window_s)
        reports = replace(reports, time_s=time_s)
        self.late += int(late.sum())
        return reports[~late] if late.any() else reports

    def flush(self) -> None:
        """It holds nothing back."""

    def follow_jump(self, step_s: float) -> bool:
        self._last_jump_s = step_s
        return True

    def until_tick_s(self, now_s: float) -> float:
        return inf if self.time_s is None else max(0.0, (self.time_s // TICK_S + 1) * TICK_S - now_s)


def resolve_times(
    time_s: Floats, wrap_s: Floats, received_s: Floats, late_window_s: float
) -> tuple[Floats, Bools]:
    """Each report's Unix time, and whether it came too late to use."""
    wraps = wrap_s > 0
    if wraps.any():
        turns = np.rint((received_s - time_s) / np.where(wraps, wrap_s, np.inf))
        # The formats count milliseconds: rounding removes the error of multiplying by the period.
        time_s = np.where(wraps, np.round(np.where(wraps, time_s + turns * wrap_s, 0), 3), time_s)
    delay_s = received_s - time_s
    max_delay_s = np.where(wraps, CLOCK_TOLERANCE_S, max(MAX_DELAY_S, late_window_s))
    believed = (delay_s >= -CLOCK_TOLERANCE_S) & (delay_s <= max_delay_s)
    return np.where(believed, time_s, received_s), believed & ~wraps & (delay_s > late_window_s)
