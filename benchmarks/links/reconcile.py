"""`reconcile` on a month of Taiwan's freeways, each day forecast from the 14 days before it."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.links.datasets import taiwan_hourly

from wayside_edge.arrays import Floats
from wayside_edge.detectors.links.methods.reconcile.hierarchy import Hierarchy
from wayside_edge.detectors.links.methods.reconcile.model import Model
from wayside_edge.detectors.links.panel import FLOW, Panel
from wayside_edge.models.link_bundle import pack_link_bundle
from wayside_training.links.fitting import fit_links
from wayside_training.links.methods.reconcile import Options
from wayside_training.links.methods.reconcile.attributes import AttributeTable
from wayside_training.links.methods.reconcile.bootstrap import bootstrap_margins
from wayside_training.links.methods.reconcile.fitting import fit_model
from wayside_training.links.methods.reconcile.options import DRAWS, PATH_LIMITS
from wayside_training.links.methods.reconcile.validation import WINDOW_DAYS, Block, blocks
from wayside_training.text_tables import format_table

HOURS, INTERVALS_PCT = 24, (90.0, 95.0)
# The terms and the alert rule were settled on the week after the first window. The days after it stand apart.
SETTLED_ON_DAYS = 7
_ENDS = ("total", "link")
# Where the north ends and the south begins, in km. Roughly the operator's regions; other roads are northern.
REGION_LIMITS_KM = {"01F": (100, 251), "03F": (110, 270)}


def taiwan_attributes(links: Sequence[str]) -> AttributeTable:
    """From ids such as 01F0005S/01F0017S/vt31: highway, km × 10 and direction, of two gantries; vehicle."""
    values: dict[str, dict[str, str]] = defaultdict(dict)
    for link in links:
        start, end, vehicle = link.split("/")
        passed = sum(int(start[3:7]) >= 10 * km for km in REGION_LIMITS_KM.get(start[:3], ()))
        values["region"][link] = ("north", "centre", "south")[passed]
        values["station"][link] = f"{start}/{end}"
        values["highway"][link], values["direction"][link] = start[:3], start[-1]
        values["vehicle"][link] = vehicle
    return AttributeTable("the gantries' ids", dict(values))


def reference_mint(
    hierarchy: Hierarchy, base: Floats, residuals: Floats, **intervals: Any
) -> dict[str, Floats]:
    """By `hierarchicalforecast`. `base` is (slot, series); its results are (series, slot)."""
    summing = np.vstack([hierarchy.members(), np.eye(hierarchy.link_count)])
    # It refuses residuals that sum to zero, as those of least squares do. It centres them again itself.
    errors = np.ascontiguousarray(residuals.T) + 0.001
    method = import_module("hierarchicalforecast.methods").MinTrace("mint_shrink")
    found: dict[str, Floats] = method.fit_predict(summing, base.T, errors, np.zeros_like(errors), **intervals)
    return found


def measure_all(folder: Path) -> str:
    panel = taiwan_hourly(folder)
    options = Options(taiwan_attributes(panel.links), bootstrap_paths=PATH_LIMITS[0])
    errors: dict[str, dict[tuple[str, ...], list[Floats]]] = defaultdict(lambda: defaultdict(list))
    covered: dict[str, list[Floats]] = defaultdict(list)
    days, worst_mismatch = list(blocks(panel)), 0.0
    with _without_warnings():
        for number, block in enumerate(days):
            if number == SETTLED_ON_DAYS:
                settled = {
                    level: {key: len(found) for key, found in errors[level].items()} for level in _ENDS
                }
            worst_mismatch = max(worst_mismatch, _try_day(block, options, errors, covered))
        agreement, alerts = _agreement(days[-1], replace(options, terms="paper")), _alerts(panel, options)
    rmse_rows = [
        [level, str(len(series)), *(f"{e:,.1f}" for e in _mean_rmse(list(series.values())))]
        for level, series in errors.items()
    ]
    for level, counts in settled.items():
        later = [rest for key, found in errors[level].items() if (rest := found[counts.get(key, 0) :])]
        name = f"{level}, last {len(days) - SETTLED_ON_DAYS} days"
        rmse_rows.append([name, str(len(later)), *(f"{e:,.1f}" for e in _mean_rmse(later))])
    coverage_rows = [
        [level, *(f"{100 * share:.1f}" for share in np.concatenate(found, axis=1).mean(axis=1))]
        for level, found in covered.items()
    ]
    rmse_header = ["Level", "Series", "Reconciled", "Base", "Paper's terms", "A day before", "A week before"]
    coverage_header = ["Level", *(f"{pct:g}%, {draw}" for draw in DRAWS for pct in INTERVALS_PCT)]
    return (
        f"{len(days)} days of hourly flows, each forecast at midnight from the {WINDOW_DAYS} days before. "
        f"The largest gap between a group and the sum of its links is {worst_mismatch:.1g} vehicles an hour. "
        f"{agreement}\n\nRMSE in vehicles an hour, as the mean over a level's series:\n\n"
        f"{format_table(rmse_header, rmse_rows)}\n\nPer cent of values inside the interval, by draw:\n\n"
        f"{format_table(coverage_header, coverage_rows)}\n\n{alerts}"
    )


def _try_day(
    block: Block,
    options: Options,
    errors: dict[str, dict[tuple[str, ...], list[Floats]]],
    covered: dict[str, list[Floats]],
) -> float:
    """Adds to the errors and the coverage, by level. Returns how far the forecasts are from adding up."""
    model, regressions = fit_model(block.training, (), options)
    hierarchy, panel = model.hierarchy, block.panel.select(model.links)
    flows = hierarchy.with_groups(panel.get(FLOW))
    seen, reconciled = flows[block.first :], model.compare(panel, block.first).expected
    naive = (flows[block.first - back * HOURS :][:HOURS] for back in (1, 7))
    paper, _ = fit_model(block.training, (), replace(options, terms="paper"))
    by_paper = paper.compare(panel, block.first).expected
    wrong = seen - np.stack([reconciled, _base(model, block), by_paper, *naive])
    margins = np.concatenate(
        [
            bootstrap_margins(
                hierarchy, regressions, model.gain, HOURS, INTERVALS_PCT, draw, Options.bootstrap_paths
            )
            for draw in DRAWS
        ]
    )
    inside = (margins[:, 0] <= wrong[0]) & (wrong[0] <= margins[:, 1])
    for names in (*hierarchy.levels, tuple(hierarchy.attributes)):
        level = "link" if len(names) > 2 else " × ".join(names) or "total"
        series, first_links = np.unique(np.asarray(hierarchy.series_by(names)), return_index=True)
        covered[level].append(inside[..., series].reshape(len(inside), -1))
        for one, link in zip(series, first_links, strict=True):
            errors[level][tuple(hierarchy.attributes[name][link] for name in names)].append(wrong[..., one])
    sums = reconciled[:, hierarchy.group_count :] @ hierarchy.members().T
    return float(np.abs(reconciled[:, : hierarchy.group_count] - sums).max())


def _base(model: Model, block: Block) -> Floats:
    base: Floats = model.base_forecasts(block.panel.select(model.links), block.panel.day[-1:])[0]
    return base


def _mean_rmse(series: Sequence[list[Floats]]) -> Floats:
    mean: Floats = np.mean([np.sqrt(np.square(np.hstack(days)).mean(axis=1)) for days in series], axis=0)
    return mean


def _agreement(block: Block, options: Options) -> str:
    if not find_spec("hierarchicalforecast"):
        return "`hierarchicalforecast` is not installed, so there is no comparison with it."
    model, regressions = fit_model(block.training, (), options)
    base = _base(model, block)
    ours = model.hierarchy.reconcile(base, model.gain)
    theirs = reference_mint(model.hierarchy, base, regressions.residuals)["mean"].T
    return (
        "On the last day, with the paper's terms, "
        f"`hierarchicalforecast` differs by at most {np.abs(ours - theirs).max():.2g} "
        f"vehicles an hour, where reconciling moves a forecast by up to {np.abs(ours - base).max():,.0f}."
    )


def _alerts(panel: Panel, options: Options) -> str:
    first = (WINDOW_DAYS + SETTLED_ON_DAYS) * HOURS
    bundle = fit_links(
        "reconcile", panel.steps(first - WINDOW_DAYS * HOURS, first), attributes=options.attributes
    )
    found, links = bundle.detect(panel.select(bundle.fitted.links), first), len(bundle.fitted.links)
    opened, days = (
        int((np.diff(found.alert.astype(int), axis=0, prepend=0) > 0).sum()),
        len(found.alert) / HOURS,
    )
    return (
        f"One bundle of {len(pack_link_bundle(bundle)) / 1e6:.1f} MB for {links:,} of {len(panel.links):,} "
        f"links, run for the last {days:g} days without a refit: {np.mean(found.score > 1):.1%} of values "
        f"are outside its 95% interval, and it opens {opened} alerts, one for a link in "
        f"{links * days / opened:.0f} days. The data has no incident log to check them against."
    )


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Every fit would name the same links as mostly zero."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
