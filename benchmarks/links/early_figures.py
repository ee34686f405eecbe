"""The two kinds of table in Duan, Wu and Qian: by horizon, and by incident."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.detectors.links.detector import Verdicts, run_lengths
from wayside_edge.detectors.links.panel import Panel
from wayside_training.links.cleaning.labels import Labels
from wayside_training.links.event_files import events_from_labels
from wayside_training.links.events import LinkEvent
from wayside_training.links.matching import Case, Truth, find_spells
from wayside_training.links.methods.early.examples import Examples
from wayside_training.text_tables import format_cell, format_table
from wayside_training.vehicles.figures import median_interval, ratio, share_interval

# Intervals come from drawing whole blocks of the corridor's time, since one queue spans many examples.
BLOCK_S, DRAWS = 6 * 3600, 2000
# The horizons at which the paper claims its lead.
NEAR_HORIZONS = 3


def horizon_tables(
    flags: Mapping[str, Bools], test: Examples, interval_s: float, ours: Sequence[str]
) -> list[str]:
    """`flags` are (example, horizon)."""
    _, block = np.unique(test.steps * interval_s // BLOCK_S, return_inverse=True)
    count = int(block.max()) + 1
    resampled = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), DRAWS)
    # Row 0 is the test as it was.
    draws = np.vstack([np.ones(count), resampled])

    def totals(marks: Bools) -> Floats:
        by_block: Floats = draws @ np.column_stack([np.bincount(block, column, count) for column in marks.T])
        return by_block

    rows, near = [], {}
    for name, flagged in flags.items():
        hits, raised, wanted = totals(flagged & test.targets), totals(flagged), totals(test.targets)
        f1 = 2 * hits / np.maximum(raised + wanted, 1)
        near[name] = f1[:, :NEAR_HORIZONS].mean(axis=1)
        rows.append([name, "F1", *(_drawn(column, 2) for column in f1.T)])
        for figure, whole in (("Precision", raised), ("Recall", wanted)):
            rows.append(["", figure, *(f"{share:.2f}" for share in hits[0] / np.maximum(whole[0], 1))])
    minutes = [f"{(horizon + 1) * interval_s / 60:g} min" for horizon in range(test.targets.shape[1])]
    leads = [
        [name, f"{f1[0]:.3f}", *(_drawn(near[our] - f1, 3) if our != name else "-" for our in ours)]
        for name, f1 in near.items()
    ]
    return [
        "Intervals labelled anomalous, without ahead labelling:",
        format_table(("Method", "Figure", *minutes), rows),
        f"Mean F1 from {minutes[0]} to {minutes[NEAR_HORIZONS - 1]}, and the lead on the same draws:",
        format_table(("Method", "F1", *(f"Lead of {our}" for our in ours)), leads),
    ]


def incident_table(
    alerts: Mapping[str, Bools], panel: Panel, events: Sequence[LinkEvent], labels: Labels, first: int
) -> list[str]:
    """Equations 11 to 15. `alerts` and `labels` cover the whole panel, and the test starts at `first`."""
    test = panel.steps(first)
    cases = Truth(test, events).cases
    is_significant = np.array([labels.significant[first:][c.steps, c.links].any() for c in cases], dtype=bool)
    labelled = replace(test, values={"anomalous": labels.anomalous[first:].astype(float)})
    excused = Truth(test, [*events, *events_from_labels(labelled, "anomalous")])
    rows = []
    for name, whole in alerts.items():
        matches = excused.match(Verdicts(np.zeros(whole[first:].shape), whole[first:]))
        lasted = run_lengths(matches.alert)
        delays_min = np.array([_delay_s(test, case, lasted) / 60 for case in cases])
        significant_min = delays_min[is_significant]
        false = _share(len(matches.false.link), len(find_spells(matches.alert).link))
        before = _share(int((significant_min < 0).sum()), len(significant_min))
        rows.append([name, *_detection(delays_min), false, *_detection(significant_min), before])
    header = (
        "DR",
        "Mean min",
        "Median min",
        "FAR",
        "DR(S)",
        "Mean min (S)",
        "Median min (S)",
        "Before report (S)",
    )
    return [
        f"The test has {len(cases)} reports, {is_significant.sum()} of them significant (S). Times run from "
        "the report to the end of the alert's first interval. FAR is the share of alerts that touch neither "
        "a report nor an anomaly.",
        format_table(("Method", *header), rows),
    ]


def _delay_s(panel: Panel, case: Case, lasted: Ints) -> float:
    """To the start of the earliest alert that is on during the report; negative if that came first."""
    lengths = lasted[case.steps, case.links]
    if not lengths.any():
        return np.nan
    began = (np.arange(case.steps.start, case.steps.stop)[:, None] - lengths + 1)[lengths > 0].min()
    return float(panel.start_s + (began + 1) * panel.interval_s - case.event.start_s)


def _detection(delays_min: Floats) -> list[str]:
    found = sorted(delays_min[~np.isnan(delays_min)].tolist())
    median = _with_interval(float(np.median(found)), median_interval(found), 0) if found else "-"
    return [_share(len(found), len(delays_min)), format_cell(ratio(sum(found), len(found)), None, 0), median]


def _share(count: int, total: int) -> str:
    return f"{count}/{total}, {format_cell(ratio(count, total), share_interval(count, total), 2)}"


def _drawn(values: Floats, digits: int) -> str:
    return _with_interval(float(values[0]), np.percentile(values[1:], [2.5, 97.5]).tolist(), digits)


def _with_interval(value: float, interval: Sequence[float] | None, digits: int) -> str:
    """Either end may be negative, so no dash joins them."""
    ends = f" ({interval[0]:.{digits}f} to {interval[1]:.{digits}f})" if interval else ""
    return f"{value:.{digits}f}{ends}"
