"""Link data folded into days, and which days are comparable."""

import math

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.detectors.links.panel import DAY_S, SATURDAY, SUNDAY, Panel, weekday_of


def slots_of(panel: Panel) -> Ints:
    """Each step's interval of the day."""
    return (panel.time_of_day_s // panel.interval_s).astype(np.int64)


def stack_columns(panel: Panel, quantities: list[str]) -> Floats:
    """(step, link, quantity), as measured: a derived density would only count flow and speed twice."""
    stacked = np.full((len(panel), len(panel.links), len(quantities)), np.nan, dtype=np.float32)
    for number, name in enumerate(quantities):
        if name in panel.values:
            stacked[..., number] = panel.values[name]
    return stacked


def fold(panel: Panel, values: Floats, days: Ints) -> Floats:
    """(step, ...) as (day, slot, ...) for the given days, which are sorted."""
    folded = np.full((len(days), math.ceil(DAY_S / panel.interval_s), *values.shape[1:]), np.nan, np.float32)
    day = panel.day
    wanted = np.isin(day, days)
    folded[np.searchsorted(days, day[wanted]), slots_of(panel)[wanted]] = values[wanted]
    return folded


def day_types(days: Ints, holidays: Ints) -> Ints:
    """The weekday, except that a holiday is a Sunday."""
    return np.where(np.isin(days, holidays), SUNDAY, weekday_of(days))


def comparable(types: Ints, day_type: int, by_weekday: bool) -> Bools:
    alike: Bools = types == day_type if by_weekday else (types >= SATURDAY) == (day_type >= SATURDAY)
    return alike
