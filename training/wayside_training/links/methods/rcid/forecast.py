"""One link's forecasts for every day of a timetable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.detectors.links.panel import FLOW, SATURDAY, SPEED, Panel
from wayside_training.links.events import LinkEvent, mark_events
from wayside_training.links.fitting import UnfitLinkError
from wayside_training.links.methods.rcid.forest import QuantileForest, Shape
from wayside_training.links.methods.rcid.options import Options
from wayside_training.links.methods.rcid.search import Search
from wayside_training.links.methods.rcid.timetable import Timetable

# The paper's K.
TREES = 100
# With less, there is no telling how one day differs from the next.
MIN_DAYS = 3
# Speeds are reported in whole units, so an interval narrower than this means nothing.
SPEED_STEP_KMH = 1.0


@dataclass(frozen=True)
class LinkForecast:
    quantity: str
    contexts: list[int]
    shape: Shape
    # (profile, slot, 3): low, expected and high.
    profiles: Floats
    # Profile numbers by day of the timetable, and by weekday for days on which nothing is on.
    daily: Ints
    weekly: Ints


def forecast_link(
    timetable: Timetable, events: Sequence[LinkEvent], options: Options, panel: Panel
) -> LinkForecast:
    quantity, usable = _choose_quantity(panel, events, options.keep_zeros)
    cells, values = timetable.cells(panel)[usable], panel.get(quantity)[usable, 0]
    search = Search(timetable, cells, values)
    contexts = search.select_contexts()
    shape = search.best_shape(contexts, options.full_grid)
    features = timetable.features(contexts)
    forest = QuantileForest(features[cells], values, shape, TREES)

    rows = np.concatenate([timetable.plain_week(contexts), features])
    days, profile = _distinct(rows.reshape(-1, timetable.slots, rows.shape[1]))
    tail_pct = (100 - options.interval_pct) / 2
    bands = forest.percentiles(days.reshape(-1, rows.shape[1]), [tail_pct, 50, 100 - tail_pct])
    # One vehicle more or less is never outside, even if all the training values were the same.
    step = 3600 / panel.interval_s if quantity == FLOW else SPEED_STEP_KMH
    bands[:, 0] = np.minimum(bands[:, 0], bands[:, 1] - step)
    bands[:, 2] = np.maximum(bands[:, 2], bands[:, 1] + step)
    profiles = bands.reshape(len(days), timetable.slots, 3)

    # Working days say nothing about weekends, nor the reverse: the last profile is for those, and is empty.
    weekend = np.concatenate([np.arange(7), timetable.weekday]) >= SATURDAY
    profile[~np.isin(weekend, panel.weekday[usable] >= SATURDAY)] = len(profiles)
    profiles = np.concatenate([profiles, np.full_like(profiles[:1], np.nan)]).astype(np.float32)
    return LinkForecast(quantity, contexts, shape, profiles, profile[7:], profile[:7])


def usable_steps(values: Floats, keep_zeros: bool) -> Bools:
    """A failing loop counts nothing, and counts too little in the intervals in which it stops and starts."""
    zero = np.pad((values == 0) & (not keep_zeros), 1)
    usable: Bools = np.isfinite(values) & ~(zero[:-2] | zero[1:-1] | zero[2:])
    return usable


def _choose_quantity(panel: Panel, events: Sequence[LinkEvent], keep_zeros: bool) -> tuple[str, Bools]:
    # The forecast is of traffic without incidents.
    calm = ~mark_events(panel, events)[:, 0]
    for quantity in (FLOW, SPEED):
        usable = usable_steps(panel.get(quantity)[:, 0], keep_zeros) & calm
        if len(np.unique(panel.day[usable])) >= MIN_DAYS:
            return quantity, usable
    zeros = "" if keep_zeros else ", zeros aside"
    raise UnfitLinkError(f"has flows or speeds on fewer than {MIN_DAYS} days{zeros}")


def _distinct(days: Floats) -> tuple[Floats, Ints]:
    """`np.unique` along an axis is slow on rows as long as these."""
    firsts: dict[bytes, int] = {}
    first_alike = [firsts.setdefault(day.tobytes(), number) for number, day in enumerate(days)]
    kept, index = np.unique(first_alike, return_inverse=True)
    return days[kept], index
