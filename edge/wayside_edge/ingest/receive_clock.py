"""The receive clock: the node's own time is trusted, and reports are judged against it."""

import numpy as np

from wayside_edge.arrays import Bools, Floats

# Logged units stamp their messages up to 2.7 s away from the receiver's clock.
CLOCK_TOLERANCE_S = 3.0
# No relay holds a report this long, so an older date is a wrong clock and not a delay.
MAX_DELAY_S = 30 * 60.0
# No clock drifts so far: senders whose time runs this much faster are being played by a harness.
FAST_FEED_RATIO = 1.5
# Unix seconds reach this in the year 5138, and Unix milliseconds did in 1973.
MAX_UNIX_TIME_S = 1e11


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
