"""What the shipped network remembers, through restarts, pauses and a change of model."""

import msgpack
import numpy as np
import pytest

from support.models import speed_rule
from support.traffic import START_S, feed, incident_traffic, straight_site
from wayside_edge.detectors.vehicles.memory import RememberingScorer
from wayside_edge.models.bundle import load_bundle
from wayside_edge.pipeline import Pipeline
from wayside_edge.traffic.segments import Segments

SEGMENTS = Segments(straight_site())


@pytest.fixture(scope="module")
def model():
    return load_bundle()


@pytest.fixture
def inputs(model):
    values = np.resize(model.test_inputs, (SEGMENTS.slots, model.test_inputs.shape[1]))
    return values * SEGMENTS.real[:, None]


def after_a_minute(model, inputs):
    scorer = RememberingScorer(model.graph, SEGMENTS)
    first, *_ = [scorer(time_s, inputs) for time_s in range(0, 60, 5)]
    return scorer, first


def test_a_restored_scorer_goes_on_as_if_it_had_never_stopped(model, inputs):
    scorer, first = after_a_minute(model, inputs)
    restored = RememberingScorer(model.graph, SEGMENTS)
    restored.prepare_restore(msgpack.unpackb(msgpack.packb(scorer.snapshot())), {"main": 0})()
    scores = scorer(60, inputs)
    assert scores != pytest.approx(first, abs=0.1)
    assert restored(60, inputs) == pytest.approx(scores, abs=0.01, rel=0.01)


@pytest.mark.parametrize("time_s", [600, -600])
def test_nothing_is_remembered_across_a_long_pause_or_a_jump_of_the_clock(model, inputs, time_s):
    scorer, first = after_a_minute(model, inputs)
    assert scorer(time_s, inputs) == pytest.approx(first)


def test_an_input_that_is_no_number_spoils_only_its_own_tick(model, inputs):
    scorer, _ = after_a_minute(model, inputs)
    scorer(60, np.full_like(inputs, np.nan))
    assert scorer(65, inputs)[SEGMENTS.real, -1].min() > 0


def test_state_opens_under_another_model_which_starts_with_nothing_remembered(model):
    reports, pipeline = incident_traffic(headway_s=10), Pipeline(straight_site(), model)
    (opened, *_) = feed(pipeline, reports[reports.time_s < START_S + 520])
    other = Pipeline(straight_site(), speed_rule())
    other.restore(pipeline.snapshot())
    assert [alert.id for alert in other.open_alerts()] == [opened.id]
    assert other.snapshot()["detectors"]["micro"]["memory"] is None


def test_an_alert_goes_on_when_a_new_model_takes_over_in_its_midst(model):
    reports, pipeline = incident_traffic(headway_s=10), Pipeline(straight_site(), model)
    alerts = feed(pipeline, reports[reports.time_s < START_S + 520])
    pipeline.switch_model(model)
    alerts += feed(pipeline, reports[reports.time_s >= START_S + 520])
    assert len({alert.id for alert in alerts}) == 1
    assert (alerts[-1].end_reason, alerts[-1].time > START_S + 650) == ("recovered", True)
