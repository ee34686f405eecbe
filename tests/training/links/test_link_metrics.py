import math
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import f1_score, precision_recall_curve, roc_auc_score

from wayside_edge.detectors.links.detector import Verdicts
from wayside_edge.detectors.links.panel import FLOW, Panel
from wayside_training.links.comparison import compare
from wayside_training.links.event_files import events_from_labels
from wayside_training.links.events import LinkEvent, mark_events
from wayside_training.links.metrics import Truth, measure, performance_index


def flat_panel(steps=288, links="ab"):
    return Panel(0.0, 300.0, tuple(links), {FLOW: np.ones((steps, len(links)))}, "UTC")


def alerts_at(panel, **steps):
    alert = np.zeros((len(panel), len(panel.links)), dtype=bool)
    for link, alerted in steps.items():
        alert[alerted, panel.links.index(link)] = True
    return Verdicts(alert.astype(float), alert)


def test_figures_of_a_case_worked_by_hand():
    panel = flat_panel()
    # Steps 10-13 on both links, and steps 100-101 on b.
    truth = Truth(panel, [LinkEvent(3060, 4000, ("a", "b")), LinkEvent(30_000, 30_600, ("b",))])
    verdicts = alerts_at(panel, a=[50, 51, 52, 287], b=[0, 11, 12, 13, 14])
    scores = measure(truth, verdicts)
    found = scores.overall
    assert (found.events, found.detected, found.false_alerts, found.dr) == (2, 1, 3, 0.5)
    assert found.far_of_intervals == 6 / 566
    assert found.far_of_alarms == 3 / 4
    assert found.false_per_link_day == pytest.approx(3 / (566 / 288))
    assert found.mean_time_to_detect_s == found.median_time_to_detect_s == 3600 - 3060
    assert found.performance_index == pytest.approx(0.51 * (6 / 566 + 0.001) * 9)
    assert performance_index(truth, verdicts) == found.performance_index
    assert [(link.dr, link.false_alerts) for link in scores.by_link.values()] == [(1, 2), (0, 1)]
    assert performance_index(truth, alerts_at(panel)) == math.inf


def test_auc_and_f1_agree_with_scikit_learn():
    rng, panel = np.random.default_rng(0), flat_panel()
    marks = rng.random((288, 2)) < 0.1
    score = np.round(rng.normal(size=marks.shape) + marks, 1)
    events = events_from_labels(replace(panel, values={"label": marks}), "label")
    assert (mark_events(panel, events) == marks).all()
    scores = measure(Truth(panel, events), Verdicts(score, score > 1))
    precision, recall, _ = precision_recall_curve(marks.ravel(), score.ravel())
    assert scores.overall.auc == pytest.approx(roc_auc_score(marks.ravel(), score.ravel()))
    assert scores.overall.f1 == pytest.approx(f1_score(marks.ravel(), score.ravel() > 1))
    assert scores.overall.best_f1 == pytest.approx(max(2 * precision * recall / (precision + recall + 1e-12)))
    assert scores.mean("auc") == pytest.approx(roc_auc_score(marks, score))


def test_giving_no_score_never_helps():
    panel = flat_panel(100, "a")
    truth = Truth(panel, [LinkEvent(0, 300, ("a",)), LinkEvent(18_000, 18_300, ("a",))])
    verdicts = alerts_at(panel, a=[0, 10])
    verdicts.score[50:] = np.nan
    found = measure(truth, verdicts).overall
    assert (found.dr, found.scored_share, found.far_of_intervals) == (0.5, 0.5, 1 / 49)
    assert found.auc == pytest.approx(48.5 / 49 / 2)


def test_events_that_nobody_could_see_or_that_began_earlier_are_not_counted():
    panel = flat_panel()
    panel.values[FLOW][20:30] = np.nan
    events = [LinkEvent(6000, 7000, ("a",)), LinkEvent(-600, 600, ("a",)), LinkEvent(1e6, 2e6, ("a",))]
    truth = Truth(panel, events)
    found = measure(truth, alerts_at(panel, a=[0, 1])).overall
    assert (truth.unseen, found.events, found.false_alerts, found.dr) == (1, 0, 0, None)


def test_paired_tests_give_the_exact_p_values():
    panel = flat_panel(links="abcdef")
    truth = Truth(panel, [])
    noisy = alerts_at(panel, **{link: list(range(n + 1)) for n, link in enumerate(panel.links)})
    dr, far, _ = compare(measure(truth, noisy), measure(truth, alerts_at(panel, a=[0, 1, 2])))
    assert (dr.links, dr.wilcoxon_p) == (0, None)
    assert (far.higher, far.lower) == (5, 1)
    assert far.sign_p == pytest.approx(2 * 7 / 64)
    # The one negative difference ties for the lowest rank: 3 of 64 sign patterns are as extreme.
    assert far.wilcoxon_p == pytest.approx(2 * 3 / 64)
