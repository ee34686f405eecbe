from dataclasses import replace

import numpy as np
import pytest

from support.single_vehicles import (
    LEFT_LANE_M,
    RIGHT_LANE_M,
    cruising,
    oncoming,
    only_alert,
    rule_alerts,
    saying,
    silent_model,
    stream,
    two_way_site,
    with_new_id,
    without_headings,
)
from support.traffic import LENGTH_M, START_S, feed, merged, reports_at, straight_site
from wayside_edge.ingest.reports import Flag
from wayside_edge.pipeline import Pipeline

TRAFFIC = merged(stream(300, right_m=RIGHT_LANE_M), oncoming(until_s=300))
SITES = pytest.mark.parametrize("site", [straight_site(), two_way_site()], ids=["one road", "both"])


def wrong_way(start_s=150.0, vehicle=900, **options):
    return cruising(vehicle, start_s, **{"from_m": 1400, "speed_mps": -20.0} | options)


@SITES
@pytest.mark.parametrize("start_s", [150.0, 151.7, 154.4])
def test_a_wrong_way_driver_is_found_in_time_and_followed(site, start_s):
    alerts = rule_alerts(TRAFFIC, wrong_way(start_s), site=site)
    opened = only_alert(alerts)
    assert opened.time <= start_s + 12
    assert (opened.cause, opened.road, opened.lane, opened.witnesses) == ("wrong_way", "main", 1, 1)
    assert len(alerts) > 6
    for alert in alerts[:-1]:
        assert alert.position_m == pytest.approx(max(1400 - 20 * (alert.time - start_s), 0), abs=25)
    assert alerts[-1].end_reason == "left_site"


@pytest.mark.parametrize(
    "change",
    [
        without_headings,
        lambda r: with_new_id(r, 153, 901),
        lambda r: with_new_id(r, 180, 901),
        lambda r: r[::5],
    ],
    ids=["no heading", "new id", "new id later", "0.2 Hz"],
)
def test_it_is_found_whatever_its_reports_are_like(change):
    assert only_alert(rule_alerts(TRAFFIC, change(wrong_way()), site=two_way_site())).time <= 162


def test_it_is_found_on_an_empty_road():
    assert only_alert(rule_alerts(wrong_way(), cruising(1, 4000))).time <= 162


def test_each_of_several_is_found():
    drivers = [wrong_way(start_s, 900 + start_s) for start_s in (60, 120, 180, 240)]
    opened = [alert.time for alert in rule_alerts(TRAFFIC, *drivers) if alert.state == "new"]
    assert opened == [65, 125, 185, 245]


def test_one_that_turns_round_or_comes_up_an_exit_ramp_is_found():
    before = cruising(900, 100, 0, RIGHT_LANE_M)
    assert only_alert(rule_alerts(TRAFFIC, before[before.time_s < START_S + 150], wrong_way())).time <= 162
    ramp = wrong_way(140, right_m=lambda since_s: np.interp(since_s, (0, 10), (20, RIGHT_LANE_M)))
    assert only_alert(rule_alerts(TRAFFIC, ramp)).time <= 162


def test_one_that_crosses_over_and_stays_is_found_later():
    crossing = wrong_way(right_m=lambda since_s: np.where(since_s < 10, -12, LEFT_LANE_M))
    assert 180 <= only_alert(rule_alerts(TRAFFIC, crossing, site=two_way_site())).time <= 195


def test_a_vehicles_notice_of_a_wrong_way_driver_is_taken_at_its_word():
    assert only_alert(rule_alerts(TRAFFIC, saying(wrong_way(), Flag.NOTICE | Flag.WRONG_WAY))).time == 155


@SITES
@pytest.mark.parametrize("new_id_s", [163, 999])
def test_a_position_that_drifts_across_is_no_wrong_way_driver(site, new_id_s):
    drifting = wrong_way(right_m=lambda since_s: np.interp(since_s, (10, 12, 26, 28), (-12, 0, 0, -12)))
    assert not rule_alerts(TRAFFIC, with_new_id(drifting, new_id_s, 901), site=site)


@pytest.mark.parametrize("right_m", [-7.0, 8.0])
def test_nor_is_a_road_alongside(right_m):
    assert not rule_alerts(stream(200), oncoming(right_m, until_s=200))


def test_nor_is_a_sender_whose_heading_is_wrong():
    driving = cruising(900, 150)
    assert not rule_alerts(TRAFFIC, replace(driving, heading_deg=driving.heading_deg + 180))


def test_nor_is_oncoming_traffic_with_poor_receivers():
    rng = np.random.default_rng(0)
    others = [wrong_way(2.0 * n, 500 + n, right_m=-8.25 + rng.normal(0, 2)) for n in range(150)]
    assert not rule_alerts(stream(300), *others)


@pytest.mark.parametrize("headway_s", [3.0, 40.0])
def test_a_road_drawn_backwards_is_one_problem_and_no_stream_of_alerts(headway_s):
    pipeline = Pipeline(straight_site(), silent_model())
    alerts = feed(pipeline, oncoming(0.0, headway_s=headway_s))
    # The first of sparse traffic cannot be told from a wrong-way driver.
    assert len({alert.id for alert in alerts}) <= (headway_s > 10)
    assert not pipeline.open_alerts()
    (problem,) = pipeline.events.problems()
    assert "'main' is drawn backwards" in problem


def test_a_road_drawn_rightly_is_no_problem():
    pipeline = Pipeline(two_way_site(10.0), silent_model())
    feed(
        pipeline,
        merged(oncoming(-8.25), reports_at(1, [0.0, 1.0], [0.0, 28.0], 28.0), wrong_way(from_m=LENGTH_M)),
    )
    assert pipeline.events.problems() == []
