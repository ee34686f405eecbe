"""Cuts the week into periods, each with its own idea of what is usual."""

import numpy as np

from wayside_edge.arrays import Ints
from wayside_edge.detectors.links.panel import DAY_S, Panel


def period_of_week(panel: Panel, periods_a_day: int) -> Ints:
    """Each step's period, counted from Monday's midnight on the wall clock."""
    return panel.weekday * periods_a_day + (panel.time_of_day_s * periods_a_day // DAY_S).astype(np.int64)
