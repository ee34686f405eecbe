"""`dftb` and its baselines `snd` and `mcmaster`, on made-up traffic."""

import argparse
from dataclasses import fields, replace

import numpy as np
import pytest
from scipy import stats

from support.link_traffic import MONDAY_S, check_detector_contract, commuter_panel, with_incident
from wayside_edge.detectors.links.panel import DAY_S, DENSITY, FLOW, OCCUPANCY, SPEED, Panel
from wayside_edge.errors import InputError
from wayside_training.links.events import LinkEvent, mark_events
from wayside_training.links.fitting import fit_links, method_module
from wayside_training.links.metrics import Truth, measure, performance_index
from wayside_training.links.tuning import Tuner

each_method = pytest.mark.parametrize("method", ["dftb", "snd", "mcmaster"])
HOUR_S = 3600


def one_link(days=14, interval_s=300.0, seed=0):
    return commuter_panel(days, interval_s, ("a",), seed)


def with_columns(panel, *names):
    return replace(panel, values={name: panel.get(name) for name in names})


def blanked(panel, steps):
    return replace(panel, values={n: np.where(steps[:, None], np.nan, v) for n, v in panel.values.items()})


def changed(panel, steps, flow=1.0, speed=1.0):
    factors = {FLOW: flow, SPEED: speed}
    values = {name: panel.get(name) * np.where(steps[:, None], by, 1) for name, by in factors.items()}
    return replace(panel, values=values)


def during(panel, day, from_h, until_h):
    hour = (panel.time_s - MONDAY_S - day * DAY_S) / HOUR_S
    return (hour >= from_h) & (hour < until_h)


def incident_day(interval_s=300.0):
    return with_incident(one_link(2, interval_s, seed=1), "a", MONDAY_S + 35 * HOUR_S)


@each_method
@pytest.mark.parametrize("interval_s", [60.0, 420.0, 3600.0])
@pytest.mark.slow
def test_an_incident_is_found_at_any_interval(method, interval_s):
    bundle = fit_links(method, one_link(10, interval_s))
    panel, event = incident_day(interval_s)
    check_detector_contract(bundle, panel)
    found = measure(Truth(panel, [event]), bundle.detect(panel)).overall
    assert found.mean_time_to_detect_s <= max(180, interval_s)
    assert found.far_of_intervals < 0.03
    assert found.auc > 0.97


@each_method
def test_weekdays_with_long_gaps_are_enough(method):
    panel = one_link(28, 900.0)
    gaps = (panel.weekday >= 5) | during(panel, 7, 0, 10 * 24) | (panel.time_of_day_s < 6 * HOUR_S)
    bundle, week = fit_links(method, blanked(panel, gaps)), one_link(7, 900.0, seed=1)
    verdicts = bundle.detect(week)
    assert np.isfinite(verdicts.score).all()
    assert verdicts.alert[(week.weekday < 5) & (week.time_of_day_s >= 6 * HOUR_S)].mean() < 0.02
    panel, event = incident_day(900.0)
    assert bundle.detect(panel).alert[mark_events(panel, [event])].all()


@pytest.mark.parametrize(
    ("method", "columns", "word"),
    [
        ("dftb", (FLOW, SPEED), "vehicles/km"),
        ("dftb", (FLOW, OCCUPANCY), "occupancy"),
        ("mcmaster", (FLOW, SPEED), "vehicles/km"),
        ("mcmaster", (FLOW, SPEED, OCCUPANCY), "occupancy"),
        ("snd", (FLOW, DENSITY), "km/h"),
        ("snd", (FLOW,), "vehicles/h"),
    ],
)
def test_each_method_works_from_the_columns_there_are(method, columns, word):
    bundle = fit_links(method, with_columns(one_link(5), *columns))
    panel, event = incident_day()
    panel, step = with_columns(panel, *columns), panel.step_at(event.start_s)
    assert bundle.detect(panel).alert[step, 0]
    assert word in bundle.explain(panel, step, "a")


@each_method
def test_unfit_links_are_named_and_skipped(method, caplog):
    panel = commuter_panel(3, 900.0, ("short", "good", "stuck"))
    for values in panel.values.values():
        values[20:, 0], values[:, 2] = np.nan, 50
    assert fit_links(method, panel).fitted.links == ("good",)
    assert "'short': it has 20 intervals" in caplog.text
    assert "'stuck': it has the same" in caplog.text


@pytest.mark.parametrize("method", ["dftb", "mcmaster"])
def test_flow_alone_is_refused(method):
    with pytest.raises(InputError, match="a flow and a speed, density or occupancy"):
        fit_links(method, with_columns(one_link(3), FLOW))


@each_method
def test_a_quiet_lane_with_one_speed_and_empty_nights_is_fitted(method):
    panel = one_link(5)
    counts = np.random.default_rng(0).poisson(np.maximum(panel.get(FLOW) - 600, 0) / 400)
    panel = replace(panel, values={FLOW: 12.0 * counts, DENSITY: 0.15 * counts, OCCUPANCY: 0.1 * counts})
    verdicts = fit_links(method, with_columns(panel, FLOW) if method == "snd" else panel).detect(panel)
    assert np.isfinite(verdicts.score).all()
    assert verdicts.alert.mean() < 0.02


@each_method
def test_every_option_has_a_flag_without_a_default(method):
    module, parser = method_module(method), argparse.ArgumentParser()
    module.add_arguments(parser.add_argument_group())
    assert vars(parser.parse_args([])) == dict.fromkeys(field.name for field in fields(module.Options))


@each_method
def test_events_tune_away_alerts_on_harmless_slowdowns(method):
    def troubled(seed):
        panel, events = one_link(12, seed=seed), []
        for day in range(0, 12, 3):
            panel = changed(panel, during(panel, day + 1, 9 + day, 9.5 + day), speed=0.6)
        for day in range(0, 12, 3):
            panel, event = with_incident(panel, "a", MONDAY_S + day * DAY_S + (10 + day / 2) * HOUR_S, 600)
            events.append(event)
        return panel, events

    options = {"time_of_day": False} if method == "dftb" else {}
    (panel, events), (later, later_events) = troubled(0), troubled(1)
    truth = Truth(later, later_events)
    plain, tuned = (fit_links(method, panel, known, **options).detect(later) for known in ((), events))
    assert measure(truth, tuned).overall.dr == 1
    assert performance_index(truth, tuned) < 0.7 * performance_index(truth, plain)


def test_tuning_needs_three_events_and_never_picks_a_standing_alert():
    panel = one_link(1)
    events = [LinkEvent(MONDAY_S + h * HOUR_S, MONDAY_S + h * HOUR_S + 600, ("a",)) for h in (5, 10, 15)]
    marks = mark_events(panel, events)[:, 0]
    alerts = {"late": during(panel, 0, 5.05, 5.1), "always": np.ones_like(marks), "right": marks}

    def best(events, others):
        return Tuner(panel, events, np.ones_like(marks)).best("late", others, alerts.get)

    assert best(events, ["always", "right"]) == "right"
    assert best(events, ["always"]) == "late"
    assert best(events[:2], ["right"]) == "late"


def test_time_of_day_tells_a_noon_queue_from_the_daily_one():
    def queued(panel, steps):
        return changed(panel, steps, speed=0.5)

    panel = one_link(5)
    panel = queued(panel, (panel.time_of_day_s >= 14 * HOUR_S) & (panel.time_of_day_s < 17 * HOUR_S))
    day = one_link(1, seed=1)
    noon, daily = during(day, 0, 11, 12), during(day, 0, 14, 17)
    day = queued(day, noon | daily)
    timed, plain = (fit_links("dftb", panel, time_of_day=on).detect(day).alert for on in (True, False))
    assert timed[noon].all()
    assert timed[daily].mean() < 0.1
    assert not plain[noon].any()


def test_severity_is_one_at_the_worst_excursion_and_ranks_usual_traffic_too():
    panel, event = with_incident(one_link(), "a", MONDAY_S + 35 * HOUR_S)
    bundle = fit_links("dftb", panel, time_of_day=False, severity=0.9)
    verdicts, step = bundle.detect(panel), panel.step_at(event.start_s)
    assert verdicts.score.max() == pytest.approx(1)
    np.testing.assert_array_equal(verdicts.alert, verdicts.score > 0.9)
    inside = verdicts.score[verdicts.score < 0]
    assert len(inside) > 0.93 * len(panel)
    assert len(np.unique(inside)) > 0.99 * len(inside)
    assert "more crowded than is usual here." in bundle.explain(panel, step, "a")

    (ring,) = bundle.detector.contour(panel, 0, 0)
    on_ring = Panel(MONDAY_S, 300.0, ("a",), {DENSITY: ring[:, :1], FLOW: ring[:, 1:]}, "UTC")
    np.testing.assert_array_equal(ring[0], ring[-1])
    np.testing.assert_allclose(bundle.detect(on_ring).score, 0, atol=1e-6)


def test_unusually_free_traffic_raises_no_alert():
    bundle, day = fit_links("dftb", one_link(), time_of_day=False, severity=0), one_link(1, seed=1)
    steps = during(day, 0, 7, 9)
    day = changed(day, steps, speed=1.6)
    verdicts = bundle.detect(day)
    assert (verdicts.score[steps] > 0).all()
    assert not verdicts.alert[steps].any()
    assert "raises no alert" in bundle.explain(day, int(steps.argmax()), "a")


def test_the_duration_threshold_is_a_time_or_a_percentile_of_excursions():
    panel, _ = with_incident(one_link(), "a", MONDAY_S + 35 * HOUR_S, 2400)
    day, event = incident_day()
    for options, delay_s in [({"min_duration_s": 900}, 900), ({"duration_percentile": 100}, 2400)]:
        bundle = fit_links("dftb", panel, time_of_day=False, **options)
        check_detector_contract(bundle, day)
        assert measure(Truth(day, [event]), bundle.detect(day)).overall.mean_time_to_detect_s == delay_s


@pytest.mark.parametrize(
    ("form", "centre", "spread"),
    [
        ("sd", np.mean, stats.tstd),
        ("iqr", np.median, stats.iqr),
        ("mad", np.median, stats.median_abs_deviation),
    ],
)
def test_snd_follows_equation_seven(form, centre, spread):
    panel = one_link(21, 60.0)
    window = (panel.weekday == 1) & (panel.time_of_day_s // 900 == 33)
    speeds, step = panel.get(SPEED)[window, 0], int(window.argmax())
    bundle = fit_links("snd", panel, snd_form=form, spreads=2.0, speed_cap_kmh=95)
    quantity, low, expected, _ = bundle.detector.band(panel, 0)
    assert quantity == SPEED
    assert expected[step] == pytest.approx(centre(speeds))
    assert low[step] == pytest.approx(centre(speeds) - 2 * spread(speeds))
    assert low.max() == 95
    below = panel.get(SPEED)[:, 0] < low
    np.testing.assert_array_equal(bundle.detect(panel).alert[2:, 0], below[2:] & below[1:-1] & below[:-2])


def test_mcmaster_tells_the_four_states_apart():
    bundle = fit_links("mcmaster", one_link())
    states = {
        (3.0, 1600): "flowing freely",
        (5.0, 900): "congested",
        (25.0, 1500): "congested",
        (25.0, 3800): "bottleneck",
        (0.0, 0): "flowing freely",
    }
    occupancy, flow = np.array(list(states)).T[:, :, None]
    panel = Panel(MONDAY_S, 300.0, ("a",), {OCCUPANCY: occupancy, FLOW: flow}, "UTC")
    for step, words in enumerate(states.values()):
        assert words in bundle.explain(panel, step, "a")
        assert bundle.detect(panel).alert[step, 0] == (words == "congested")
