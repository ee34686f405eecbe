"""Methods without labels on two data sets whose intervals were labelled by their publishers' experts."""

import time
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.links.datasets import Labelled, anolt_2019, tpfds_melbourne

from wayside_edge.detectors.links.detector import Verdicts
from wayside_edge.detectors.links.sensor_faults import mask_stuck
from wayside_training.links.fitting import fit_links
from wayside_training.links.metrics import Truth, measure
from wayside_training.text_tables import format_cell, format_table

Methods = Mapping[str, tuple[str, dict[str, Any]]]

MELBOURNE_METHODS: Methods = {
    "auto": ("auto", {}),
    "dftb": ("dftb", {}),
    "dftb, one contour all day": ("dftb", {"time_of_day": False}),
    "snd": ("snd", {}),
    "mcmaster": ("mcmaster", {}),
}
ANOLT_METHODS: Methods = {"auto": ("auto", {}), "snd": ("snd", {})}
# By (rolling, geh). The first is its default.
PEER_SETTINGS = {"rolling": (True, False), "static": (False, False), "static, GEH": (False, True)}
HEADER = ("Method", "Mean AUC", "Lowest AUC", "F1, best threshold", "F1, own threshold", "Scored", "CPU s")


def measure_all(folder: Path) -> str:
    # The test shares are those of the published results.
    parts = [
        _compare("tpfds-melbourne", tpfds_melbourne(folder), 0.2, MELBOURNE_METHODS),
        _compare("anolt-2019", anolt_2019(folder), 0.3, ANOLT_METHODS),
    ]
    if not find_spec("traffic_anomaly"):
        parts.append("traffic-anomaly was left out: it needs the 'peers' extra.")
    return "\n\n".join(parts)


def _compare(title: str, data: Labelled, test_share: float, methods: Methods) -> str:
    panel, measured = data.panel, data.panel.measured.sum(axis=1)
    first = int(np.searchsorted(measured.cumsum(), (1 - test_share) * measured.sum())) + 1
    truth, rows = Truth(panel.steps(first), data.events), []
    # As the commands read it. The figures still cover every row.
    masked = mask_stuck(panel)
    for name, (method, options) in methods.items():
        started_s = time.process_time()
        verdicts = fit_links(method, masked.steps(0, first), **options).detect(masked, first)
        rows.append(_row(name, truth, verdicts, time.process_time() - started_s))
    if find_spec("traffic_anomaly"):
        from benchmarks.links.peer import try_peer

        for name, (rolling, geh) in PEER_SETTINGS.items():
            trial = try_peer(panel, first, rolling, geh)
            rows.append(_row(f"traffic-anomaly, {name}", truth, trial.verdicts, trial.cpu_s))
    return (
        f"{title}: {len(panel.links)} series, tested on the last {test_share:.0%} of the rows, "
        f"{measured[first:].sum():,} with {data.labels[first:].sum():,} labelled anomalous.\n\n"
        + format_table(HEADER, rows)
    )


def _row(name: str, truth: Truth, verdicts: Verdicts, cpu_s: float) -> list[str]:
    scores = measure(truth, verdicts)
    lowest = min(link.auc for link in scores.by_link.values() if link.auc is not None)
    figures = (scores.mean("auc"), lowest, scores.mean("best_f1"), scores.mean("f1"))
    scored = f"{scores.overall.scored_share or 0:.0%}"
    return [name, *(format_cell(figure, None, 3) for figure in figures), scored, f"{cpu_s:.1f}"]
