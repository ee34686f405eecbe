"""From link data to a model: which links take part, and the paper's steps in order."""

import logging
import warnings
from collections.abc import Sequence
from datetime import datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.detectors.links.detector import Fitted
from wayside_edge.detectors.links.methods.auto.days import fold
from wayside_edge.detectors.links.methods.reconcile.hierarchy import Hierarchy
from wayside_edge.detectors.links.methods.reconcile.model import HOLIDAY, Model, day_kinds, shape_numbers
from wayside_edge.detectors.links.methods.reconcile.terms import Calendar
from wayside_edge.detectors.links.panel import FLOW, SATURDAY, Panel, weekday_of
from wayside_edge.errors import InputError
from wayside_edge.wording import counted, short_list
from wayside_jobs import Workers
from wayside_training.links.contexts.public_holidays import date_of, public_holidays, weekend_of
from wayside_training.links.events import LinkEvent, mark_events
from wayside_training.links.methods.duration import steps_lasting
from wayside_training.links.methods.reconcile.attributes import AttributeTable, read_attributes
from wayside_training.links.methods.reconcile.bootstrap import bootstrap_margins
from wayside_training.links.methods.reconcile.mint import mint_gain
from wayside_training.links.methods.reconcile.options import Options
from wayside_training.links.methods.reconcile.regression import (
    MIN_DAYS,
    MIN_ROWS,
    Regressions,
    has_enough,
    regress,
    usable_rows,
    with_daily_spread,
)
from wayside_training.links.methods.reconcile.shapes import daily_shapes

log = logging.getLogger(__name__)

# The paper's limit: least squares cannot describe a series that is nearly always zero.
MAX_ZERO_SHARE = 0.8
PERSISTENCE_S, MIN_PERSISTENCE_STEPS = 900.0, 2
# Eight of each weekend day, and recent enough to be of the season.
USUAL_DAYS = 56
# Groups times links. The gain takes 200 MB of a bundle at this size, and fitting about ten times that.
MAX_GAIN_CELLS = 50_000_000


def fit(panel: Panel, events: Sequence[LinkEvent], options: Options, workers: Workers) -> Fitted:
    """The links are fitted together, which takes seconds, so no workers are used."""
    model, _ = fit_model(panel, events, options)
    levels = [" × ".join(names) or "total" for names in model.hierarchy.levels]
    log.info("%s, by: %s", counted(model.hierarchy.group_count, "group"), ", ".join(levels))
    persistence = max(MIN_PERSISTENCE_STEPS, steps_lasting(PERSISTENCE_S, panel.interval_s))
    expiry_day = model.calendar.stop_day + options.horizon_days
    expires = datetime.combine(date_of(expiry_day), time(), ZoneInfo(panel.zone) if panel.zone else None)
    settings = {"persistence": options.persistence or persistence, "expiry_day": expiry_day}
    return model.to_fitted(settings, expires.timestamp())


def fit_model(panel: Panel, events: Sequence[LinkEvent], options: Options) -> tuple[Model, Regressions]:
    table = attribute_table(options)
    flow = np.where(mark_events(panel, events), np.nan, panel.get(FLOW))
    if not len(measured_days := panel.day[np.isfinite(flow).any(axis=1)]):
        raise InputError("reconcile needs flows, which add up across links, and the data has none")
    days = np.arange(measured_days.min(), measured_days.max() + 1)
    by_day = fold(panel, flow, days).astype(np.float64)
    recent = slice(None if options.terms == "paper" else -USUAL_DAYS, None)
    kept = _choose_links(panel.links, by_day[recent])
    links, by_day = tuple(panel.links[number] for number in kept), by_day[..., kept]
    hierarchy = Hierarchy(table.of(links), len(links))
    if hierarchy.group_count * len(links) > MAX_GAIN_CELLS:
        raise InputError(
            f"{len(links):,} links in {hierarchy.group_count:,} groups are too many for one model: choose "
            "fewer attributes with --group-by, or fit each region alone"
        )
    calendar = Calendar(panel.interval_s, int(days[0]), int(days[-1]) + 1, _holidays(options, days))
    usual, shapes = _usual(by_day, day_kinds(days, calendar.holidays)), None
    if options.terms == "paper":
        regressions = regress(hierarchy.with_groups(by_day), calendar.terms(days))
    else:
        shapes, departures = _shapes_and_departures(by_day, shape_numbers(days, calendar.holidays), usual)
        no_terms = np.empty((*departures.shape[:2], 0))
        regressions = with_daily_spread(regress(hierarchy.with_groups(departures), no_terms), calendar.slots)
    gain = mint_gain(hierarchy, regressions.residuals)
    if gappy := int(np.isnan(regressions.residuals).all(axis=0).sum()):
        message = "%d of %d groups seldom have all their links measured, so their forecasts are plain sums"
        log.warning(message, gappy, hierarchy.group_count)
    draws = ([options.interval_pct], options.bootstrap, options.bootstrap_paths)
    [(low, high)] = bootstrap_margins(hierarchy, regressions, gain, calendar.slots, *draws)
    # Counts are whole, so no interval is narrower than one vehicle.
    half_vehicle_vph = 0.5 * 3600 / panel.interval_s
    margins = np.stack([np.minimum(low, -half_vehicle_vph), np.maximum(high, half_vehicle_vph)])
    model = Model(links, hierarchy, calendar, regressions.coefficients, gain, margins, usual, shapes)
    return model, regressions


def _shapes_and_departures(by_day: Floats, shape_of_day: Ints, usual: Floats) -> tuple[Floats, Floats]:
    """From the recent days, and from all holidays, which are few."""
    used = (np.arange(len(by_day)) >= len(by_day) - USUAL_DAYS) | (shape_of_day == HOLIDAY)
    shapes, without_own = daily_shapes(by_day[used], shape_of_day[used])
    kinds = np.clip(np.arange(len(shapes)) - SATURDAY + 1, 0, len(usual) - 1)
    without_own = np.where(np.isnan(without_own), usual[kinds[shape_of_day[used]]], without_own)
    return np.where(np.isnan(shapes), usual[kinds], shapes), (by_day[used] - without_own)[-USUAL_DAYS:]


def attribute_table(options: Options) -> AttributeTable:
    if isinstance(options.attributes, Path | str):
        return read_attributes(Path(options.attributes), options.group_by)
    return options.attributes or AttributeTable("", {})


def _choose_links(links: Sequence[str], by_day: Floats) -> Ints:
    usable = usable_rows(by_day)
    short = ~has_enough(usable)
    need = f"{MIN_ROWS} flows on {MIN_DAYS} days, each with the flows one interval and one day before it"
    if short.all():
        rows, days = usable.sum(axis=(0, 1)), usable.any(axis=1).sum(axis=0)
        best = int(rows.argmax())
        raise InputError(
            f"the history is too short: reconcile needs {need}; the best link, {links[best]!r}, has "
            f"{rows[best]} on {days[best]}. Give two weeks"
        )
    zero = ~short & ((by_day == 0).sum(axis=(0, 1)) >= MAX_ZERO_SHARE * np.isfinite(by_day).sum(axis=(0, 1)))
    if (short | zero).all():
        raise InputError(f"no link can be fitted: the flows are at least {MAX_ZERO_SHARE:.0%} zero")
    for dropped, cause in ((short, f"without {need}"), (zero, f"at least {MAX_ZERO_SHARE:.0%} zero")):
        if names := [links[number] for number in np.flatnonzero(dropped).tolist()]:
            log.warning("skipped links %s: %s", cause, short_list(names))
    return np.flatnonzero(~short & ~zero)


def _holidays(options: Options, days: Ints) -> Ints:
    if not options.holidays:
        return np.zeros(0, dtype=np.int64)
    stop_day = int(days[-1]) + 1 + options.horizon_days
    found = np.array(list(public_holidays(options.holidays, int(days[0]), stop_day)), dtype=np.int64)
    found = found[~np.isin(weekday_of(found), list(weekend_of(options.holidays)))]
    if not np.isin(found, days[1:]).any():
        log.warning("the data holds no holiday on a working day, so the forecasts cannot allow for one")
    return found


def _usual(by_day: Floats, kinds: Ints) -> Floats:
    """What the recent days of a kind lack comes from all its days, then any day, then any hour."""
    recent = np.arange(len(kinds)) >= len(kinds) - USUAL_DAYS
    usual = np.full((3, *by_day.shape[1:]), np.nan)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        for kind, own in enumerate(usual):
            for chosen in (recent & (kinds == kind), kinds == kind, kinds >= 0):
                if chosen.any() and (gaps := np.isnan(own)).any():
                    own[gaps] = np.nanmedian(by_day[chosen][:, gaps], axis=0)
    return np.where(np.isnan(usual), np.nanmean(usual, axis=(0, 1)), usual)
