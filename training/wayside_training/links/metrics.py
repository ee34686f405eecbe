"""The one evaluator of link methods.

    truth = Truth(test_panel, events)
    scores = measure(truth, verdicts)  # scores.overall.dr, scores.by_link["a"].auc, scores.mean("auc")
    cost = performance_index(truth, verdicts)  # quick, for choosing thresholds

`verdicts` has the panel's shape, as from `bundle.detect(whole_panel, first_test_step)`.
"""

import math
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.links.detector import Verdicts
from wayside_edge.detectors.links.panel import DAY_S
from wayside_training.links.matching import Matches, Truth
from wayside_training.vehicles.figures import Interval, median_interval, rate_interval, ratio, share_interval

__all__ = ["LinkFigures", "LinkScores", "Truth", "measure", "performance_index"]

# Equation 8 of Kalair and Connaughton. They keep a perfect DR or FAR from making the product zero.
DR_CEILING, FAR_FLOOR = 1.01, 0.001


@dataclass(frozen=True)
class LinkFigures:
    """Shares run from 0 to 1. A figure is None where nothing was there to measure it on."""

    events: int
    detected: int
    # An alert is an unbroken run of alerted steps on one link.
    false_alerts: int
    # Scored, and free of events.
    link_days: float
    # Of the measured steps.
    scored_share: float | None
    dr: float | None
    dr_interval: Interval | None
    # Alerted steps among those free of events, as in Kalair and in Evans.
    far_of_intervals: float | None
    # False / (false + detected), as for vehicle messages.
    far_of_alarms: float | None
    far_of_alarms_interval: Interval | None
    false_per_link_day: float | None
    false_per_link_day_interval: Interval | None
    mean_time_to_detect_s: float | None
    median_time_to_detect_s: float | None
    median_time_to_detect_interval_s: Interval | None
    # With the time in minutes. Lower is better.
    performance_index: float | None
    # These three are over steps, not events.
    auc: float | None
    f1: float | None
    # With the threshold picked on these very labels, so it is no forecast of performance.
    best_f1: float | None


@dataclass(frozen=True)
class LinkScores:
    overall: LinkFigures
    # An event counts for its nearest link, whichever of its links detected it.
    by_link: dict[str, LinkFigures]
    matches: Matches

    def mean(self, figure: str) -> float | None:
        """Over the links that have this figure."""
        values = [value for link in self.by_link.values() if (value := getattr(link, figure)) is not None]
        return ratio(sum(values), len(values))


def measure(truth: Truth, verdicts: Verdicts) -> LinkScores:
    matches, links = truth.match(verdicts), truth.panel.links
    by_link = {link: _figures(truth, verdicts, matches, range(n, n + 1)) for n, link in enumerate(links)}
    return LinkScores(_figures(truth, verdicts, matches, range(len(links))), by_link, matches)


def performance_index(truth: Truth, verdicts: Verdicts) -> float:
    """Lower is better; infinite if nothing is detected."""
    matches = truth.match(verdicts)
    index = _index(matches.delays_s, _far_of_intervals(matches.alert, matches.scored_free))
    return math.inf if index is None else index


def _figures(truth: Truth, verdicts: Verdicts, matches: Matches, links: range) -> LinkFigures:
    columns = np.s_[:, links.start : links.stop]
    score, judged, alert = verdicts.score[columns], truth.judged[columns], matches.alert[columns]
    in_event, free = matches.in_event[columns], matches.scored_free[columns]
    cases_s = [s for case, s in zip(matches.cases, matches.delays_s, strict=True) if case.links[0] in links]
    delays_s = sorted(s for s in cases_s if not math.isnan(s))
    events, detected = len(cases_s), len(delays_s)
    false = int(((matches.false.link >= links.start) & (matches.false.link < links.stop)).sum())
    link_days = int(free.sum()) * truth.panel.interval_s / DAY_S
    far = _far_of_intervals(alert, free)
    auc, best_f1 = _over_thresholds(score[in_event], score[free])
    hits, positives = int((alert & in_event).sum()), int(in_event.sum())
    return LinkFigures(
        events=events,
        detected=detected,
        false_alerts=false,
        link_days=link_days,
        scored_share=ratio(int((judged & ~np.isnan(score)).sum()), int(judged.sum())),
        dr=ratio(detected, events),
        dr_interval=share_interval(detected, events),
        far_of_intervals=far,
        far_of_alarms=ratio(false, false + detected),
        far_of_alarms_interval=share_interval(false, false + detected),
        false_per_link_day=ratio(false, link_days),
        false_per_link_day_interval=rate_interval(false, link_days),
        mean_time_to_detect_s=ratio(sum(delays_s), detected),
        median_time_to_detect_s=float(np.median(delays_s)) if delays_s else None,
        median_time_to_detect_interval_s=median_interval(delays_s),
        performance_index=_index(cases_s, far),
        auc=auc,
        f1=2 * hits / (positives + int(alert.sum())) if positives else None,
        best_f1=best_f1,
    )


def _far_of_intervals(alert: Bools, free: Bools) -> float | None:
    return ratio(int((alert & free).sum()), int(free.sum()))


def _index(cases_s: list[float], far: float | None) -> float | None:
    delays_s = [s for s in cases_s if not math.isnan(s)]
    if not delays_s or far is None:
        return None
    minutes = sum(delays_s) / len(delays_s) / 60
    return (DR_CEILING - len(delays_s) / len(cases_s)) * (far + FAR_FLOOR) * minutes


def _over_thresholds(in_event: Floats, free: Floats) -> tuple[float | None, float | None]:
    """AUC and the best F1. No threshold finds a step without a score."""
    if not len(in_event):
        return None, None
    found, free = np.sort(in_event[~np.isnan(in_event)]), np.sort(free)
    below, not_above = np.searchsorted(free, found, "left"), np.searchsorted(free, found, "right")
    hits = len(found) - np.searchsorted(found, found, "left")
    f1 = 2 * hits / (len(in_event) + hits + len(free) - below)
    return ratio(float((below + not_above).sum()) / 2, len(in_event) * len(free)), float(f1.max(initial=0))
