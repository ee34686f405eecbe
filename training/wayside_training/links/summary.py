"""An evaluation of link methods as JSON-ready data and as tables."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from itertools import combinations
from typing import Any

from wayside_edge.detectors.links.panel import DAY_S, Panel
from wayside_tools.files.link_data.local_times import format_moment
from wayside_training.links.comparison import PairedTest, compare
from wayside_training.links.evaluation import Trial
from wayside_training.links.metrics import LinkFigures, LinkScores, Truth
from wayside_training.text_tables import format_cell
from wayside_training.vehicles.figures import Interval

HEADER = (
    "Detected",
    "DR",
    "FAR, % of intervals",
    "FAR, of alarms",
    "False/link-day",
    "Mean min",
    "Median min",
    "PI",
    "AUC",
    "F1",
    "Best F1",
    "Scored %",
)
RATES_HEADER = ("Alerts", "Alerts/link-day", "Intervals in alert, %", "Scored %")
PAIRED_HEADER = ("Difference", "Figure", "Links", "Higher", "Lower", "Mean", "Median", "Wilcoxon p", "Sign p")
# Each compared figure's name in a table, and the factor to its unit there.
_COMPARED = {
    "dr": ("DR", 1),
    "far_of_intervals": ("FAR, % of intervals", 100),
    "mean_time_to_detect_s": ("Mean min", 1 / 60),
}


@dataclass(frozen=True)
class Evaluation:
    panel: Panel
    first_test_step: int
    truth: Truth
    # Without labels no alert is known to be false, and only alert rates are given.
    labelled: bool
    # Both are by the name of the method or bundle.
    trials: dict[str, Trial]
    scores: dict[str, LinkScores]

    def moment(self, step: int) -> str:
        return format_moment(self.panel.start_s + step * self.panel.interval_s, self.panel.zone)

    def describe(self) -> str:
        truth = self.truth
        period = (
            f"Tested from {self.moment(self.first_test_step)} until {self.moment(len(self.panel))}, "
            f"in intervals of {self.panel.interval_s:g} s. Links: {len(self.panel.links):,}."
        )
        if not self.labelled:
            return f"{period} No events were given, so these are alert rates only."
        unseen = f", besides {truth.unseen:,} during which nothing was measured" if truth.unseen else ""
        return f"{period} Events: {len(truth.cases):,}{unseen}."

    def table(self, title: str, figures: Mapping[str, LinkFigures]) -> tuple[list[str], list[list[str]]]:
        header, cells = (HEADER, figure_cells) if self.labelled else (RATES_HEADER, _rate_cells)
        return [title, *header], [[name, *cells(found)] for name, found in figures.items()]

    def overall_table(self) -> tuple[list[str], list[list[str]]]:
        return self.table("Method", {name: scores.overall for name, scores in self.scores.items()})

    def paired_tests(self) -> list[tuple[str, str, PairedTest]]:
        """Alert rates alone do not say which method is better, and one link allows no test."""
        if not self.labelled or len(self.panel.links) < 2:
            return []
        return [
            (first, second, test)
            for first, second in combinations(self.scores, 2)
            for test in compare(self.scores[first], self.scores[second])
        ]

    def as_json(self) -> dict[str, Any]:
        figures = asdict if self.labelled else _rates
        return {
            "test_from": self.moment(self.first_test_step),
            "test_until": self.moment(len(self.panel)),
            "interval_s": self.panel.interval_s,
            "links": len(self.panel.links),
            "link_days": self.link_days,
            "events": len(self.truth.cases) if self.labelled else None,
            "unseen_events": self.truth.unseen if self.labelled else None,
            "results": [
                {
                    "method": name,
                    **figures(scores.overall),
                    "mean_of_links": {figure: scores.mean(figure) for figure in ("auc", "f1", "best_f1")},
                    "fit_s": self.trials[name].fit_s,
                    "detect_s": self.trials[name].detect_s,
                    "by_link": {link: figures(found) for link, found in scores.by_link.items()},
                }
                for name, scores in self.scores.items()
            ],
            "paired_tests": [{"first": a, "second": b, **asdict(test)} for a, b, test in self.paired_tests()],
        }

    @property
    def link_days(self) -> float:
        return int(self.truth.judged.sum()) * self.panel.interval_s / DAY_S


def figure_cells(found: LinkFigures) -> list[str]:
    """Under HEADER."""
    return [
        f"{found.detected} of {found.events}",
        format_cell(found.dr, found.dr_interval, 2),
        _scaled(found.far_of_intervals, None, 100, 2),
        format_cell(found.far_of_alarms, found.far_of_alarms_interval, 2),
        format_cell(found.false_per_link_day, found.false_per_link_day_interval, 2),
        _scaled(found.mean_time_to_detect_s, None, 1 / 60, 1),
        _scaled(found.median_time_to_detect_s, found.median_time_to_detect_interval_s, 1 / 60, 0),
        format_cell(found.performance_index, None, 4),
        format_cell(found.auc, None, 3),
        format_cell(found.f1, None, 2),
        format_cell(found.best_f1, None, 2),
        _scaled(found.scored_share, None, 100, 1),
    ]


def paired_rows(tests: Iterable[tuple[str, str, PairedTest]]) -> list[list[str]]:
    """Under PAIRED_HEADER."""
    rows = []
    for first, second, test in tests:
        name, factor = _COMPARED[test.figure]
        counts = map(str, (test.links, test.higher, test.lower))
        differences = (_scaled(d, None, factor, 2) for d in (test.mean_difference, test.median_difference))
        chances = ("-" if p is None else f"{p:.2g}" for p in (test.wilcoxon_p, test.sign_p))
        rows.append([f"{first} - {second}", name, *counts, *differences, *chances])
    return rows


def _rates(found: LinkFigures) -> dict[str, Any]:
    return {
        "alerts": found.false_alerts,
        "alerts_per_link_day": found.false_per_link_day,
        "alerts_per_link_day_interval": found.false_per_link_day_interval,
        "alerted_share": found.far_of_intervals,
        "scored_share": found.scored_share,
    }


def _rate_cells(found: LinkFigures) -> list[str]:
    return [
        str(found.false_alerts),
        format_cell(found.false_per_link_day, found.false_per_link_day_interval, 2),
        _scaled(found.far_of_intervals, None, 100, 2),
        _scaled(found.scored_share, None, 100, 1),
    ]


def _scaled(value: float | None, interval: Interval | None, factor: float, digits: int) -> str:
    ends = interval and (interval[0] * factor, interval[1] * factor)
    return format_cell(None if value is None else value * factor, ends, digits)
