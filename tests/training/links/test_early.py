from dataclasses import replace

import numpy as np
import pytest
import torch

from support.link_models import FIRST, corridor, fitted_early
from support.link_traffic import MONDAY_S, check_detector_contract, commuter_panel
from wayside_edge.detectors.links.methods.early.speeds import (
    PastSpeeds,
    hold,
    recurrent_kmh,
    slots_of,
    slowdown_kmh,
)
from wayside_edge.detectors.links.methods.early.windows import HORIZONS, WINDOW_STEPS, Windows
from wayside_edge.detectors.links.panel import DAY_S, FLOW, SPEED, Panel
from wayside_edge.errors import InputError
from wayside_training.links.evaluation import known_before
from wayside_training.links.fitting import fit_links
from wayside_training.links.methods.early import Options, prepare
from wayside_training.links.methods.early.examples import split_examples
from wayside_training.links.methods.early.networks import EarlyNetwork, Shape
from wayside_training.links.methods.early.thresholds import best_threshold
from wayside_training.links.metrics import Truth, measure

NAN = np.nan
PANEL, EVENTS = corridor()
KNOWN = known_before(PANEL, EVENTS, FIRST, None)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    (path := tmp_path_factory.mktemp("early") / "network.csv").write_text("link,next\na,b\nb,c\n")
    return path


def test_gaps_are_filled_from_the_past_for_a_while():
    held = hold(np.array([[NAN, 1, NAN, NAN, NAN, 2]]).T, 2)
    np.testing.assert_array_equal(held[:, 0], [NAN, 1, 1, 1, NAN, 2])


def test_slowdown_is_against_the_known_links_upstream():
    speeds = np.array([[100, 80, 30], [NAN, 80, 90], [NAN, NAN, 30]])
    found = slowdown_kmh(speeds, np.array([[-1, -1], [0, -1], [1, 0]]), 105.0)
    np.testing.assert_array_equal(found, [[5, 20, 60], [NAN, 25, 0], [NAN, NAN, 75]])


def test_recurrent_speed_skips_reports_and_outlives_the_fit():
    # One value a day, which is the day's number. Day 7 had a report, and the fit ends with day 20.
    panel = Panel(MONDAY_S, DAY_S, ("a",), {SPEED: np.arange(50.0)[:, None]}, "UTC")
    past = PastSpeeds(int(slots_of(panel)[0]), np.where(np.arange(21) == 7, NAN, np.arange(21.0))[:, None])
    found = recurrent_kmh(panel, panel.get(SPEED), past)[:, 0]
    np.testing.assert_allclose(found[[0, 3, 5, 6, 21, 22, 43]], [NAN, 1, NAN, 5, 7, 8, 29])
    alone = panel.steps(43)
    assert recurrent_kmh(alone, alone.get(SPEED), past)[0, 0] == (1 + 8 + 15) / 3


def test_recurrent_speed_follows_the_wall_clock():
    # London's clocks go forward on 29 March.
    panel = Panel(MONDAY_S + 21 * DAY_S, 3600.0, ("a",), {SPEED: np.zeros((240, 1))}, "Europe/London")
    hours = panel.time_of_day_s[:, None] / 3600
    found = recurrent_kmh(panel, hours, PastSpeeds(0, np.full((1, 1), NAN)), 200)
    np.testing.assert_array_equal(found, hours[200:])


def test_features_never_see_the_future_and_use_further_columns(network):
    data = prepare(*KNOWN, Options(network=network))
    reference, links = data.reference, np.arange(3)
    assert (reference.classes, reference.conditions) == (["speed_truck_kmh"], ["rain_mm"])
    np.testing.assert_allclose(reference.class_ratio, 0.8)
    gappy = np.where(np.random.default_rng(1).random((len(PANEL), 3)) < 0.4, NAN, PANEL.get(SPEED))
    panel = replace(PANEL, values={**PANEL.values, SPEED: gappy, FLOW: gappy * 20})
    whole = Windows.of(panel, reference)
    for step in (0, 3, 500, 501, 502, FIRST + 50):
        steps, live = np.full(3, step), Windows.of(panel.steps(0, step + 1), reference, step)
        np.testing.assert_array_equal(live.rows(steps, links), whole.rows(steps, links))
    np.testing.assert_array_equal(whole.around(2).rows(steps[:1], links[:1]), whole.rows(steps, links)[2:])


@pytest.mark.parametrize("starts", [(100, 750, 900), (100, 200, 300)])
def test_parts_share_no_step_and_each_has_an_anomaly(starts):
    anomalous = np.isin(np.arange(1000), starts)[:, None]
    parts = split_examples(anomalous, np.ones_like(anomalous))
    for part, start in zip(parts, starts, strict=True):
        assert part.steps[part.targets[:, 2]].tolist() == [start - 3]
    for earlier, later in (parts[:2], parts[1:]):
        assert earlier.steps.max() + HORIZONS < later.steps.min() - WINDOW_STEPS + 1


def test_the_threshold_has_the_best_f1():
    scores, targets = np.array([0.1, 0.2, 0.3, 0.5, 0.6, 0.9]), np.array([0, 0, 0, 1, 0, 1], dtype=bool)
    assert best_threshold(scores, targets) == pytest.approx(0.4)


def test_teacher_forcing_is_the_same_decoder_and_cannot_peek():
    torch.manual_seed(0)
    model = EarlyNetwork(Shape(3, 4, 2), graph=True).eval()
    for weight in model.parameters():
        torch.nn.init.normal_(weight, std=0.2)
    rows = torch.rand(5, WINDOW_STEPS * 14 + 9)
    encoded, outputs = model.encode(rows), model(rows)
    torch.testing.assert_close(model.teach(*encoded, outputs).sigmoid(), outputs)
    other = model.teach(*encoded, outputs + 5 * (torch.arange(HORIZONS) == 2)).sigmoid()
    assert torch.isclose(other, outputs).all(dim=0).tolist() == [True] * 3 + [False] * 3
    assert not torch.allclose(model(torch.cat([rows[:, :-9], torch.zeros(5, 9)], 1)), outputs)


@pytest.mark.parametrize(
    ("encoder", "models", "model_of"), [("transformer", "auto", [0, 0, 0]), ("graph", "per-link", [2, 0, 1])]
)
@pytest.mark.slow
def test_the_exported_model_finds_later_incidents(encoder, models, model_of):
    bundle = fitted_early(encoder, models)
    assert bundle.fitted.arrays["model_of"].tolist() == model_of
    check_detector_contract(bundle, PANEL)
    verdicts = bundle.detect(PANEL, FIRST)
    figures = measure(Truth(PANEL.steps(FIRST), EVENTS), verdicts).overall
    assert (figures.detected, figures.events) == (8, 8)
    assert figures.far_of_intervals < 0.02
    least = bundle.detector.forecast(PANEL, FIRST).min(axis=-1)
    np.testing.assert_array_equal(verdicts.alert, least >= bundle.fitted.arrays["threshold"][model_of])


@pytest.mark.parametrize(
    ("panel", "events", "cause"),
    [
        (PANEL, [], "no events"),
        (PANEL.steps(0, 3 * 96), [], "too short: early needs 7 days of speeds, and it has 3,"),
        (PANEL.steps(0, 7 * 96 - 1), EVENTS, "it has 6.98,"),
        (replace(PANEL, values={FLOW: PANEL.get(FLOW)}), EVENTS, "no speeds"),
        (commuter_panel(8, 900.0, ("b", "c")), EVENTS, "too few events slow the traffic"),
        (PANEL, [replace(EVENTS[0], start_s=0, end_s=1)], "no event falls at a time"),
    ],
)
def test_unfit_data_is_explained(panel, events, cause):
    with pytest.raises(InputError, match=cause):
        fit_links("early", panel, events)
