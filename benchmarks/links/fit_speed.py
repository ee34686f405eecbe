"""How long `dftb` and its baselines take to fit three weeks of minutes, on one core.

No data set has minutes, so they are made up: commuter peaks, queues on some evenings, and incidents.
"""

import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np

from wayside_edge.detectors.links.panel import DAY_S, FLOW, SPEED, Panel
from wayside_training.links.events import LinkEvent, mark_events
from wayside_training.links.fitting import fit_links, method_module
from wayside_training.text_tables import format_table

DAYS, LINKS, INCIDENTS, INCIDENT_S = 21, 3, 20, 1800
TARGET_S = 2.0
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "dftb": ("dftb", {}),
    "dftb --no-time-of-day": ("dftb", {"time_of_day": False}),
    "snd": ("snd", {}),
    "mcmaster": ("mcmaster", {}),
}


def made_up_link(seed: int) -> tuple[Panel, list[LinkEvent]]:
    rng = np.random.default_rng(seed)
    empty = Panel(0.0, 60.0, ("link",), {FLOW: np.zeros((DAYS * DAY_S // 60, 1))}, "UTC")
    starts_s = rng.uniform(0, DAYS * DAY_S, INCIDENTS).tolist()
    events = [LinkEvent(start_s, start_s + INCIDENT_S, empty.links) for start_s in starts_s]
    hour, blocked = empty.time_of_day_s / 3600, mark_events(empty, events)[:, 0]
    peaks = np.exp(-((hour - 8) ** 2) / 2) + 1.2 * np.exp(-((hour - 17.5) ** 2) / 2)
    demand_vph = 500 + 3000 * np.exp(-((hour - 13) ** 2) / 30) + 3000 * peaks * (empty.weekday < 5)
    demand_vph *= rng.normal(1, 0.06, DAYS)[empty.day]
    slow = blocked | (demand_vph > 5300)
    flow_vph = 60.0 * rng.poisson(np.minimum(demand_vph, np.where(blocked, 2500, 5300)) / 60)
    speed_kmh = np.where(slow, 45, 112 - demand_vph / 400) * rng.lognormal(0, np.where(slow, 0.3, 0.03))
    return Panel(0.0, 60.0, empty.links, {FLOW: flow_vph[:, None], SPEED: speed_kmh[:, None]}, "UTC"), events


def fitting_s(method: str, panel: Panel, events: list[LinkEvent], options: dict[str, Any]) -> float:
    # Importing is paid once, not for each link.
    method_module(method)
    started_s = time.process_time()
    fit_links(method, panel, events, **options)
    return time.process_time() - started_s


def measure_all(folder: Path) -> str:
    links, rows = [made_up_link(seed) for seed in range(LINKS)], []
    for name, (method, options) in CASES.items():
        plain_s = [fitting_s(method, panel, [], options) for panel, _ in links]
        tuned_s = [fitting_s(method, panel, events, options) for panel, events in links]
        rows.append([f"`{name}`", *(f"{statistics.median(times_s):.2f}" for times_s in (plain_s, tuned_s))])
    table = format_table(["Method", "Without events", f"Tuned on {INCIDENTS} events"], rows)
    return (
        f"CPU seconds to fit one link: the median of {LINKS} made-up links with {DAYS} days of minutes. "
        f"The target for `dftb` is under {TARGET_S:g}.\n\n{table}"
    )
