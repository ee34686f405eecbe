"""Early warning on State Route 57 southbound, beside the paper's baselines and "same as now"."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from benchmarks.links.datasets import pems_d12_orange
from benchmarks.links.early_baselines import BASELINES, training_rows
from benchmarks.links.early_figures import horizon_tables, incident_table

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.links.methods.early import Detector
from wayside_edge.detectors.links.methods.early.features import speeds_of
from wayside_edge.detectors.links.methods.early.windows import HORIZONS, Windows
from wayside_edge.detectors.links.panel import DAY_S, SPEED, Panel
from wayside_tools.files.link_data.local_times import format_moment
from wayside_tools.files.tables import write_csv
from wayside_training.links.cleaning.labels import denoise
from wayside_training.links.evaluation import known_before
from wayside_training.links.events import LinkEvent, mark_events
from wayside_training.links.matching import find_spells
from wayside_training.links.methods import early
from wayside_training.links.methods.early.examples import Examples, cut_examples
from wayside_training.links.methods.early.thresholds import best_threshold

CORRIDOR = "SR57-S"
# The last week of the four is the test.
FITTING_DAYS = 21
NETWORKS = {"Transformer": "transformer", "Graph Transformer": "graph"}
AHEAD_STEPS = early.Options().ahead_steps


@dataclass(frozen=True)
class Attempt:
    data: early.Prepared
    # By method, as (step, link, horizon): from the first validation part on, and NaN before.
    outlooks: dict[str, Floats]

    def of(self, name: str, examples: Examples) -> Floats:
        return self.outlooks[name][examples.steps, examples.links]

    def flags(self, name: str, examples: Examples) -> Bools:
        """Each horizon has the threshold with the best F1 on the first validation part."""
        tuning = self.data.parts.for_threshold
        pairs = zip(self.of(name, tuning).T, tuning.targets.T, strict=True)
        return self.of(name, examples) >= np.array([best_threshold(*pair) for pair in pairs])

    def alerts(self, name: str) -> Bools:
        """(step, link), by the rule and the threshold of `early` itself."""
        tuning = self.data.parts.for_threshold
        threshold = best_threshold(self.of(name, tuning).min(axis=1), tuning.targets[:, 0])
        alerts: Bools = self.outlooks[name].min(axis=-1) >= threshold
        return alerts


def measure_all(folder: Path) -> str:
    data = pems_d12_orange(folder)
    links = data.corridors[CORRIDOR]
    panel = data.panel.select(links)
    events = [event for event in data.reports if event.links[0] in links]
    return compare(panel, events, panel.step_at(panel.start_s + FITTING_DAYS * DAY_S))


def compare(panel: Panel, events: Sequence[LinkEvent], first: int) -> str:
    """The panel's links are one road, in the order of travel. The test starts at step `first`."""
    with tempfile.TemporaryDirectory() as scratch:
        write_csv(network := Path(scratch, "network.csv"), ("link", "next"), pairwise(panel.links))
        settings = early.Options(network=network)
        plain, ahead = (
            _attempt(panel, events, first, replace(settings, ahead_steps=steps)) for steps in (0, AHEAD_STEPS)
        )
    panel, reference, fitted = panel.select(plain.data.panel.links), plain.data.reference, plain.data.survey
    slowdown_kmh = speeds_of(panel, reference.places, reference.past).slowdown_kmh
    labels = denoise(
        slowdown_kmh, mark_events(panel, events), reference.abnormal_kmh, settings.prolonged_steps
    )
    judged = np.isfinite(slowdown_kmh) & np.isfinite(panel.get(SPEED))
    test = cut_examples(labels.anomalous, judged, first, len(panel))
    flags = {name: plain.flags(name, test) for name in plain.outlooks}
    flags["Label now (not known live)"] = labels.anomalous[test.steps, test.links, None].repeat(HORIZONS, 1)
    alerts = {name: plain.alerts(name) for name in plain.outlooks}
    alerts |= {f"{name}, ahead": ahead.alerts(name) for name in ahead.outlooks}
    starts = find_spells(labels.anomalous).first
    counts = [
        ((starts >= part.steps[0]) & (starts <= part.steps[-1])).sum() for part in (*plain.data.parts, test)
    ]
    return "\n\n".join(
        [
            f"{len(panel.links)} working stations and {len(events)} reports; tested from "
            f"{format_moment(panel.time_s[first], panel.zone)}. Cleaning drops "
            f"{fitted.labels.removed_share:.0%} of the reported time and adds "
            f"{fitted.labels.added_share:.0%}. "
            f"Anomalies in training, validation 1, validation 2 and test: {', '.join(map(str, counts))}. "
            f"Of the test's {labels.anomalous[first:].sum()} anomalous intervals, "
            f"{labels.significant[first:].sum()} are in a report. Brackets hold 95% intervals.",
            *horizon_tables(flags, test, panel.interval_s, list(NETWORKS)),
            *incident_table(alerts, panel, events, labels, first),
        ]
    )


def _attempt(panel: Panel, events: Sequence[LinkEvent], first: int, options: early.Options) -> Attempt:
    known = known_before(panel, events, first, None)
    data = early.prepare(*known, options)
    panel, start = panel.select(data.panel.links), int(data.parts.for_threshold.steps[0])
    blank = np.full((len(panel), len(panel.links), HORIZONS), np.nan)
    outlooks = {name: blank.copy() for name in (*NETWORKS, *BASELINES)}
    for name, encoder in NETWORKS.items():
        # Through the exported graph, as on a node.
        detector = Detector(early.fit(*known, replace(options, encoder=encoder), 1))
        outlooks[name][start:] = detector.forecast(panel, start)
    steps, links = np.nonzero(np.isfinite(panel.get(SPEED)[start:]))
    asked = Windows.of(panel, data.reference, start).rows(steps + start, links)
    for name, baseline in BASELINES.items():
        outlooks[name][steps + start, links] = baseline(*training_rows(data), asked)
    # What can be known live of the present label: the slowdown, against the link's threshold.
    slowdown_kmh = speeds_of(panel, data.reference.places, data.reference.past).slowdown_kmh
    outlooks["Same as now"] = (slowdown_kmh / data.reference.abnormal_kmh)[..., None].repeat(HORIZONS, -1)
    return Attempt(data, outlooks)
