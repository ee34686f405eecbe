"""The context-aware forecasts, from fitting to what the node says."""

import argparse
from dataclasses import fields, replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from support.link_traffic import MONDAY_S, check_detector_contract, commuter_panel, with_incident
from wayside_edge.detectors.links.panel import DAY_S, FLOW, OCCUPANCY, SPEED
from wayside_edge.errors import InputError
from wayside_training.links.contexts import Context, Occurrence
from wayside_training.links.fitting import fit_links
from wayside_training.links.methods import rcid
from wayside_training.links.methods.rcid.forecast import usable_steps
from wayside_training.links.methods.rcid.forest import QuantileForest, Shape
from wayside_training.links.methods.rcid.search import Search
from wayside_training.links.methods.rcid.timetable import Timetable

MONDAY = datetime(2026, 3, 2)
HOUR_S = 3600
# The last is after the fitted four weeks, and the first on a Friday.
MATCH_DAYS = [0, 1, 3, 8, 9, 14, 17, 22, 23, 32]
MATCHES = Context(
    "the match",
    [Occurrence(MONDAY + timedelta(day, hours=19), MONDAY + timedelta(day, hours=21)) for day in MATCH_DAYS],
)


def at(day, hour):
    return MONDAY_S + day * DAY_S + hour * HOUR_S


@pytest.fixture(scope="module")
def town():
    """The crowd leaves by the link "stadium" for an hour after each match."""
    panel = commuter_panel(days=42, interval_s=900.0, links=("stadium", "elsewhere"))
    flow = panel.get(FLOW).copy()
    for day in MATCH_DAYS:
        flow[panel.step_at(at(day, 21)) : panel.step_at(at(day, 22)), 0] += 1500
    return replace(panel, values={FLOW: flow, SPEED: panel.get(SPEED)})


@pytest.fixture(scope="module")
def bundle(town):
    return fit_links("rcid", town.steps(0, town.step_at(at(28, 0))), contexts=[MATCHES], horizon_days=7)


def test_percentiles_are_those_of_the_values_in_the_matching_leaves():
    rng = np.random.default_rng(0)
    features, asked = rng.random((300, 3)), rng.random((25, 3))
    values = np.round(40 * features[:, 0] + rng.exponential(5, 300))
    quantiles = QuantileForest(features, values, Shape(5, 2), trees=7)
    percents = [0, 2.5, 50, 97.5, 100]
    for row, found in zip(asked, quantiles.percentiles(asked, percents), strict=True):
        trees = quantiles.forest.estimators_
        pooled = np.concatenate([values[tree.apply(features) == tree.apply(row[None])] for tree in trees])
        np.testing.assert_allclose(found, np.percentile(pooled, percents))


def test_folds_hold_whole_days(town):
    timetable = Timetable(town, town.day[-1] + 1, [])
    fold = Search(timetable, timetable.cells(town), town.get(FLOW)[:, 0]).fold.reshape(42, -1)
    assert (fold == fold[:, :1]).all()
    assert sorted(np.bincount(fold[:, 0])) == [8, 8, 8, 9, 9]


@pytest.mark.slow
def test_keeps_the_contract(bundle, town):
    check_detector_contract(
        bundle, with_incident(town, "stadium", at(32, 8))[0].steps(town.step_at(at(28, 0)))
    )


def test_a_match_is_an_alert_only_without_its_context(bundle, town):
    crowd = slice(town.step_at(at(32, 21)), town.step_at(at(32, 22)))
    plain = fit_links("rcid", town.steps(0, town.step_at(at(28, 0))).select(["stadium"]))
    assert plain.detect(town).alert[crowd, 0].any()
    assert not bundle.detect(town).alert[crowd, 0].any()
    assert bundle.explain(town, crowd.start + 1, "stadium").endswith(": busy, as expected after the match.")
    assert "match" not in bundle.explain(town, town.step_at(at(31, 21)), "stadium")


def test_a_context_is_kept_only_where_it_matters(bundle):
    assert bundle.fitted.arrays["uses"].tolist() == [[True], [False]]


def test_alerts_from_the_third_step_outside(bundle, town):
    panel, event = with_incident(town, "elsewhere", at(29, 12), 2 * HOUR_S)
    first = panel.step_at(event.start_s)
    assert bundle.detect(panel).alert[first : first + 8, 1].tolist() == [False] * 2 + [True] * 6
    assert "below the expected" in bundle.explain(panel, first + 2, "elsewhere")


def test_the_score_is_one_at_the_edges_of_a_band_that_holds_most_traffic(bundle, town):
    later = town.steps(town.step_at(at(28, 0)))
    quantity, low, expected, high = bundle.detector.band(later, 1)
    assert quantity == FLOW
    assert 0.88 < np.mean((low <= later.get(FLOW)[:, 1]) & (later.get(FLOW)[:, 1] <= high)) < 0.99
    for flow, score in [(low, 1), (high, 1), (expected, 0), ((expected + high) / 2, 0.5)]:
        panel = replace(later, values={FLOW: np.column_stack([flow, flow])})
        np.testing.assert_allclose(bundle.detect(panel).score[:, 1], score)


def test_scores_without_alerting_once_expired(bundle, town):
    assert bundle.fitted.expires_s == at(35, 0)
    panel, _ = with_incident(town, "elsewhere", at(34, 22), 4 * HOUR_S)
    verdicts, expiry = bundle.detect(panel), panel.step_at(at(35, 0))
    assert verdicts.alert[expiry - 1, 1]
    assert not verdicts.alert[expiry:].any()
    assert (verdicts.score[expiry : expiry + 8, 1] > 1).all()
    assert "expired on 2026-04-06" in bundle.explain(panel, expiry, "elsewhere")


def test_zeros_and_their_neighbours_are_faults(bundle, town):
    assert usable_steps(np.array([5, 5, 0, 5, 5, np.nan]), False).tolist() == [1, 0, 0, 0, 1, 0]
    assert usable_steps(np.array([5.0, 0, 5]), True).all()
    flow = town.get(FLOW).copy()
    flow[40:50] = 0
    dead = replace(town, values={FLOW: flow})
    assert np.flatnonzero(np.isnan(bundle.detect(dead).score[:, 0])).tolist() == list(range(40, 51))
    assert "fault of the sensor" in bundle.explain(dead, 45, "stadium")
    kept = fit_links("rcid", town.steps(0, 700).select(["stadium"]), keep_zeros=True)
    assert kept.detect(dead).alert[42:50, 0].all()


@pytest.mark.parametrize(("interval_s", "days", "quantity"), [(60.0, 3, FLOW), (3600.0, 14, SPEED)])
def test_other_intervals_and_speed_alone(interval_s, days, quantity):
    clean = commuter_panel(days + 7, interval_s, links=("a",))
    panel, event = with_incident(clean, "a", at(days + 4, 7), 4 * HOUR_S)
    panel = replace(panel, values={quantity: panel.get(quantity)})
    fitted = fit_links("rcid", panel.steps(0, panel.step_at(at(days, 0))))
    assert fitted.detector.band(panel, 0)[0] == quantity
    assert fitted.detect(panel).alert[panel.step_at(event.start_s) : panel.step_at(event.end_s)].any()
    # Three working days give no forecast for a Saturday.
    assert np.isnan(fitted.detect(panel).score[panel.step_at(at(5, 12)), 0]) == (days == 3)


def test_forecasts_follow_the_wall_clock_through_a_clock_change():
    hourly = commuter_panel(21, 3600.0, links=("a",))
    # London is on UTC until 29 March.
    fitted = fit_links("rcid", replace(hourly, zone="Europe/London"), horizon_days=14)
    summer = replace(hourly, zone="Europe/London", start_s=at(28, -1)).steps(0, 48)
    winter = replace(hourly, zone="Europe/London").steps(0, 48)
    np.testing.assert_array_equal(fitted.detector.band(summer, 0)[2], fitted.detector.band(winter, 0)[2])
    assert fitted.fitted.expires_s == datetime(2026, 4, 5, 23, tzinfo=UTC).timestamp()


def test_known_incidents_are_not_learned():
    panel, event = with_incident(commuter_panel(7, 3600.0, links=("a",)), "a", at(2, 10), 6 * HOUR_S)
    verdicts = fit_links("rcid", panel, [event], full_grid=True).detect(panel)
    assert verdicts.alert[panel.step_at(at(2, 14)), 0]


def test_refuses_what_it_cannot_fit(town):
    with pytest.raises(InputError, match="fewer than 3 days"):
        fit_links("rcid", town.steps(0, 150))
    with pytest.raises(InputError, match="flows or speeds"):
        fit_links("rcid", replace(town, values={OCCUPANCY: town.get(FLOW) / 100}))
    with pytest.raises(InputError, match="--horizon-days"):
        fit_links("rcid", town, horizon_days=10**6)


def test_each_option_has_a_flag_without_a_default():
    parser = argparse.ArgumentParser()
    rcid.add_arguments(parser.add_argument_group())
    assert vars(parser.parse_args([])) == dict.fromkeys(field.name for field in fields(rcid.Options))
