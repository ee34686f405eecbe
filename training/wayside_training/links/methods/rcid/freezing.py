"""Forecasts every link, and packs the forecasts as plain arrays for the node."""

import logging
from collections.abc import Sequence
from datetime import datetime, time
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.detector import Fitted
from wayside_edge.detectors.links.methods.rcid.forecasts import FORECAST_FORMAT
from wayside_edge.detectors.links.panel import DAY_S, Panel
from wayside_jobs import Workers
from wayside_training.links.contexts.days_off import holiday_contexts
from wayside_training.links.contexts.encoding import Schedule, schedule_of
from wayside_training.links.contexts.files import gather_contexts
from wayside_training.links.contexts.public_holidays import date_of
from wayside_training.links.events import LinkEvent
from wayside_training.links.fitting import fit_each_link
from wayside_training.links.methods.rcid.forecast import LinkForecast, forecast_link
from wayside_training.links.methods.rcid.options import Options
from wayside_training.links.methods.rcid.search import MIN_CONTEXT_DAYS
from wayside_training.links.methods.rcid.timetable import Timetable

log = logging.getLogger(__name__)


def fit(panel: Panel, events: Sequence[LinkEvent], options: Options, workers: Workers) -> Fitted:
    first_day, stop_day = int(panel.day.min()), int(panel.day.max()) + 1 + options.horizon_days
    given = gather_contexts(options.contexts, date_of(first_day), date_of(stop_day), panel.zone)
    days_off = holiday_contexts(options.holidays, first_day, stop_day) if options.holidays else []
    schedules = [schedule_of(context, panel.zone) for context in (*given, *days_off)]
    timetable = Timetable(panel, stop_day, schedules)
    by_link = fit_each_link(partial(forecast_link, timetable, events, options), panel, workers)
    forecasts = list(by_link.values())

    uses = np.array([np.isin(np.arange(len(schedules)), forecast.contexts) for forecast in forecasts])
    used = [schedules[context] for context in np.flatnonzero(uses.any(axis=0))]
    if options.contexts or options.holidays:
        _advise(used, panel)
    settings = {
        "format": FORECAST_FORMAT,
        "interval_s": panel.interval_s,
        "slot_s": timetable.slot_s,
        "first_day": first_day,
        "persistence": options.persistence,
        "keep_zeros": options.keep_zeros,
        "quantities": [forecast.quantity for forecast in forecasts],
        "contexts": [schedule.name for schedule in schedules],
        "forests": [[forecast.shape.leaf_size, forecast.shape.features_per_split] for forecast in forecasts],
    }
    arrays = _join(forecasts) | {"uses": uses, "occurrences": _occurrences(schedules, first_day, stop_day)}
    zone = None if panel.zone is None else ZoneInfo(panel.zone)
    expires_s = datetime.combine(date_of(stop_day), time(), zone).timestamp()
    return Fitted(tuple(by_link), settings, arrays, expires_s=expires_s)


def _advise(used: Sequence[Schedule], panel: Panel) -> None:
    if not used:
        message = "no context improves any forecast; one must occur on at least %d days of the data to count"
        log.warning(message, MIN_CONTEXT_DAYS)
    else:
        log.info("the forecasts allow for: %s", ", ".join(schedule.name for schedule in used))
        if all(schedule.until_s.max() <= panel.local_s[-1] for schedule in used):
            log.warning("no context that matters occurs after the data; list the coming dates too")


def _join(forecasts: Sequence[LinkForecast]) -> dict[str, np.ndarray]:
    firsts = np.cumsum([0, *(len(forecast.profiles) for forecast in forecasts[:-1])])
    return {
        "profiles": np.concatenate([forecast.profiles for forecast in forecasts]),
        "daily": (np.column_stack([forecast.daily for forecast in forecasts]) + firsts).astype(np.int32),
        "weekly": (np.column_stack([forecast.weekly for forecast in forecasts]) + firsts).astype(np.int32),
    }


def _occurrences(schedules: Sequence[Schedule], first_day: int, stop_day: int) -> Floats:
    """The rarest context comes first, as it says most: "Labor Day", not "a public holiday"."""
    tables = [
        np.column_stack([np.full(len(s.from_s), number), s.from_s, s.start_s, s.end_s, s.until_s])
        for number, s in enumerate(schedules)
    ]
    tables.sort(key=lambda table: (table[:, 4] - table[:, 1]).sum())
    rows: Floats = np.concatenate([np.empty((0, 5)), *tables])
    return rows[(rows[:, 4] > first_day * DAY_S) & (rows[:, 1] < stop_day * DAY_S)]
