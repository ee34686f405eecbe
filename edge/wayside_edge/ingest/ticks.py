"""The pace at which reports are admitted, tallied and judged."""

import numpy as np

from wayside_edge.arrays import Floats, Ints

TICK_S = 5.0
# Five times the standards' 10 Hz leaves room for being heard by several radios. More is a faulty sender.
MAX_REPORTS_PER_S = 50


def tick_of(time_s: Floats) -> Ints:
    ticks: Ints = np.floor(time_s / TICK_S).astype(np.int64)
    return ticks
