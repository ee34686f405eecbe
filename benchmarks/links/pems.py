"""Every detector against the highway patrol's reports in Orange County, beside chance."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from benchmarks.links.datasets import pems_d12_orange

from wayside_edge.detectors.links.panel import DAY_S
from wayside_tools.files.link_data.local_times import format_moment
from wayside_training.links.comparison import compare
from wayside_training.links.evaluation import Split, try_method
from wayside_training.links.events import LinkEvent
from wayside_training.links.metrics import LinkFigures, LinkScores, Truth, measure
from wayside_training.links.summary import HEADER as FIGURES_HEADER
from wayside_training.links.summary import PAIRED_HEADER, figure_cells, paired_rows
from wayside_training.text_tables import format_cell, format_table

# The longest line of stations in the data. All 81 take three times as long.
CORRIDOR = "SR57-S"
METHODS = ("auto", "dftb", "snd", "mcmaster", "rcid", "raid")
# As in Kalair and Connaughton, these are tuned to the reports of the fitting period, and also tried untuned.
TUNED = ("dftb", "snd", "mcmaster")
# Three weeks, as in that paper. The week that is left is the test.
FITTING_DAYS = 21
WEEK_S = 7 * DAY_S
_SHOWN = ("Detected", "DR", "FAR, % of intervals", "False/link-day", "Mean min", "PI", "AUC")


def measure_all(folder: Path) -> str:
    data = pems_d12_orange(folder)
    panel = data.panel.select(data.corridors[CORRIDOR])
    split = Split(panel.step_at(panel.start_s + FITTING_DAYS * DAY_S))
    test = panel.steps(split.first_test_step)
    trials = {method: try_method(method, panel, [], split) for method in METHODS}
    trials |= {f"{method}, tuned": try_method(method, panel, data.reports, split) for method in TUNED}
    parts = [
        f"{CORRIDOR}: {len(panel.links)} stations, {test.measured.any(axis=0).sum()} working in the test. "
        f"Fitted to {FITTING_DAYS} days, tested from {format_moment(test.start_s, test.zone)}."
    ]
    scores: dict[str, dict[str, LinkScores]] = {}
    for title, events in (("All reports", data.reports), ("Collisions", data.collisions)):
        truth, chance = Truth(test, events), Truth(test, a_week_later(events))
        scores[title] = {name: measure(truth, trial.verdicts) for name, trial in trials.items()}
        rows = [
            _row(name, scores[title][name].overall, measure(chance, trial.verdicts).overall)
            for name, trial in trials.items()
        ]
        parts += [
            f"{title}: {len(truth.cases)}, besides {truth.unseen} at which no station measured anything. "
            f"Chance is {len(chance.cases)} reports moved a week later.",
            format_table(("Method", *_SHOWN, "Chance DR", "Chance AUC"), rows),
        ]
    found = scores["All reports"]
    pairs = [("dftb, tuned", "snd, tuned"), ("dftb, tuned", "mcmaster, tuned")]
    tests = [(a, b, paired) for a, b in pairs for paired in compare(found[a], found[b])]
    parts += [
        "Paired tests across stations, on all reports:",
        format_table(PAIRED_HEADER, paired_rows(tests)),
    ]
    times = [(name, f"{trial.fit_s:.1f}", f"{trial.detect_s:.1f}") for name, trial in trials.items()]
    return "\n\n".join([*parts, format_table(("Method", "Fitting, s", "Detecting, s"), times)])


def a_week_later(events: Sequence[LinkEvent]) -> list[LinkEvent]:
    """The same places, weekdays and hours: what a method finds there is recurring congestion, or luck."""
    return [replace(event, start_s=event.start_s + WEEK_S, end_s=event.end_s + WEEK_S) for event in events]


def _row(name: str, found: LinkFigures, chance: LinkFigures) -> list[str]:
    cells = dict(zip(FIGURES_HEADER, figure_cells(found), strict=True))
    by_chance = format_cell(chance.dr, chance.dr_interval, 2), format_cell(chance.auc, None, 3)
    return [name, *(cells[column] for column in _SHOWN), *by_chance]
