"""One day of the paper's size, 1,998 series with 2,000 paths, beside `hierarchicalforecast`.

The flows are made up, in a hierarchy of the paper's shape. Each side runs in a process of its own.
"""

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from benchmarks.links.reconcile import HOURS, reference_mint

from wayside_edge.detectors.links.panel import FLOW, Panel
from wayside_training.links.methods.reconcile import Options
from wayside_training.links.methods.reconcile.attributes import AttributeTable
from wayside_training.links.methods.reconcile.fitting import fit_model
from wayside_training.links.methods.reconcile.options import DRAWS, PATH_LIMITS
from wayside_training.links.methods.reconcile.validation import WINDOW_DAYS
from wayside_training.text_tables import format_table

SERIES, LINKS, STATIONS, VEHICLES, PATHS = 1998, 1590, 319, 5, 2000
TARGET_S, TARGET_GB = 20.0, 2.0
# Region, highway and direction. These give the counts of the paper's table 2.
_CARRIAGEWAYS = [(r, h, d) for r in ("north", "centre", "south") for h in ("1", "3") for d in "NS"]
_CARRIAGEWAYS += [("north", "1 elevated", direction) for direction in "NSEW"]


def made_up_network() -> tuple[Panel, AttributeTable]:
    """The window and the day after it."""
    rng, names = np.random.default_rng(0), ("station", "vehicle", "region", "highway", "direction")
    rows = [
        (str(station), str(vehicle), *_CARRIAGEWAYS[station % len(_CARRIAGEWAYS)])
        for vehicle in range(VEHICLES)
        for station in range(STATIONS)
    ][:LINKS]
    links = tuple(f"{row[0]}/{row[1]}" for row in rows)
    columns = {
        name: {link: row[n] for link, row in zip(links, rows, strict=True)} for n, name in enumerate(names)
    }
    hour = np.arange((WINDOW_DAYS + 1) * HOURS)[:, None]
    demand = (1.2 - np.cos(2 * np.pi * hour / HOURS)) * rng.lognormal(0, 0.1, hour.shape)
    flow = rng.poisson(demand * rng.lognormal(5, 1, LINKS)).astype(np.float64)
    return Panel(0.0, 3600.0, links, {FLOW: flow}, "UTC"), AttributeTable("made up", columns)


def wayside_s(draw: str) -> float:
    """Regressions, reconciliation, sample paths, and the day's forecasts with their intervals."""
    (panel, table), first = made_up_network(), WINDOW_DAYS * HOURS
    started_s = time.process_time()
    model, _ = fit_model(
        panel.steps(0, first), (), Options(table, terms="paper", bootstrap=draw, bootstrap_paths=PATHS)
    )
    if model.compare(panel, first).high.shape != (HOURS, SERIES):
        raise RuntimeError("the made-up network is not of the paper's size")
    return time.process_time() - started_s


def reference_s() -> float:
    """It has no regressions, so it is given ours, and neither they nor its import are timed."""
    import_module("hierarchicalforecast.methods")
    panel, table = made_up_network()
    options = Options(table, terms="paper", bootstrap_paths=PATH_LIMITS[0])
    model, regressions = fit_model(panel.steps(0, WINDOW_DAYS * HOURS), (), options)
    [base] = model.base_forecasts(panel, panel.day[-1:])
    started_s = time.process_time()
    intervals = {"level": [95], "intervals_method": "bootstrap", "num_samples": PATHS, "seed": 0}
    reference_mint(model.hierarchy, base, regressions.residuals, **intervals)
    return time.process_time() - started_s


def _with_peak_gb(job: Callable[[], float]) -> tuple[float, float]:
    return job(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def measure_all(folder: Path) -> str:
    jobs: dict[str, Callable[[], float]] = {f"`--bootstrap {d}`": partial(wayside_s, d) for d in DRAWS}
    if find_spec("hierarchicalforecast"):
        jobs["`hierarchicalforecast`, given the regressions"] = reference_s
    rows = []
    for name, job in jobs.items():
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
            cpu_s, peak_gb = pool.submit(_with_peak_gb, job).result()
        rows.append([name, f"{cpu_s:.1f}", f"{peak_gb:.2f}"])
    return (
        f"One day of {SERIES:,} made-up series with {PATHS:,} paths. The target is under {TARGET_S:g} s and "
        f"{TARGET_GB:g} GB.\n\n{format_table(['', 'CPU seconds', 'Peak memory, GB'], rows)}"
    )
