from dataclasses import replace

import numpy as np
import pytest

from support.models import speed_rule
from support.single_vehicles import (
    LEFT_LANE_M,
    RIGHT_LANE_M,
    SHOULDER_M,
    after,
    cruising,
    oncoming,
    only_alert,
    rule_alerts,
    saying,
    stopping,
    stream,
    two_way_site,
    with_new_id,
    without_headings,
)
from support.traffic import LENGTH_M, START_S, alerts_for, drive, merged, point, reports_at, straight_site
from wayside_edge.ingest.reports import Flag
from wayside_edge.site import Zone

PASSING = stream()


def southbound(reports, right_m):
    """The same drive the other way, along a line this far to the right."""
    (south, west), (north, east) = point(0), point(LENGTH_M, right_m)
    return replace(
        reports,
        lat=south + north - reports.lat,
        lon=west + east - reports.lon,
        heading_deg=reports.heading_deg + 180,
    )


@pytest.mark.parametrize("stop_s", [200.0, 201.7, 203.4])
@pytest.mark.parametrize(("flags", "within_s"), [(0, 20), (Flag.HAZARD, 8), (Flag.DISABLED, 8)])
@pytest.mark.slow
def test_a_stopped_vehicle_is_found_in_time(stop_s, flags, within_s):
    alerts = rule_alerts(PASSING, stopping(stop_s=stop_s, flags=flags))
    opened = only_alert(alerts)
    assert stop_s < opened.time <= stop_s + within_s
    assert (opened.cause, opened.position_m, opened.witnesses) == ("stopped_vehicle", 800, 1)
    assert not opened.doubted
    assert (alerts[-1].state, alerts[-1].end_reason) == ("end", "recovered")


@pytest.mark.parametrize(
    "change",
    [
        without_headings,
        lambda reports: with_new_id(reports, 207, 901),
        lambda reports: with_new_id(reports, 260, 901),
        lambda reports: after(reports, 200),
        lambda reports: without_headings(after(reports, 200)),
        lambda reports: reports[::5],
        lambda reports: replace(
            reports, heading_deg=np.where(reports.speed_mps == 0, np.arange(len(reports)) * 77.0 % 360, 0)
        ),
    ],
    ids=["no heading", "new id", "new id later", "stands at first", "both", "0.2 Hz", "heading wanders"],
)
@pytest.mark.slow
def test_it_is_found_whatever_its_reports_are_like(change):
    opened = only_alert(rule_alerts(PASSING, change(stopping(right_m=SHOULDER_M)), site=two_way_site()))
    assert opened.time <= 220
    assert (opened.road, opened.witnesses) == ("main", 1)


def test_a_probe_that_reports_once_a_minute_is_found_by_its_second_standing_report():
    assert only_alert(rule_alerts(PASSING, stopping(every_s=60.0, stand_s=150))).time == 285


def test_such_probes_show_that_traffic_passes():
    passing = stream(headway_s=20.0, every_s=40.0)
    assert only_alert(rule_alerts(passing, stopping())).time <= 250


def test_alone_in_a_lane_it_waits_for_the_next_vehicle():
    # The other passes 800 m at 260.4 s.
    assert 260 < only_alert(rule_alerts(stopping(), cruising(1, 230))).time <= 270
    assert not rule_alerts(stopping())


@pytest.mark.parametrize(("right_m", "flags"), [(SHOULDER_M, 0), (RIGHT_LANE_M, Flag.HAZARD)])
def test_one_that_pulls_over_or_shows_its_lights_needs_no_other(right_m, flags):
    assert only_alert(rule_alerts(stopping(right_m=right_m, flags=flags))).time <= 220


def test_a_notice_and_its_senders_own_reports_are_one_witness():
    notice = saying(
        reports_at(900, np.arange(202.0, 250), 801, 0, RIGHT_LANE_M), Flag.NOTICE | Flag.STATIONARY
    )
    cancelled = saying(reports_at(900, 250.0, 801, 0, RIGHT_LANE_M), Flag.NOTICE | Flag.CANCELLED)
    alone = rule_alerts(PASSING, notice, cancelled)
    assert only_alert(alone).time <= 210
    assert alone[-1].end_reason == "recovered"
    assert alone[-1].time <= 275
    assert {alert.witnesses for alert in rule_alerts(PASSING, notice, stopping())} == {1}


def test_one_that_waits_behind_it_and_drives_on_does_not_excuse_it():
    follower = stopping(901, 202, 790, stand_s=4)
    assert only_alert(rule_alerts(PASSING, stopping(), follower)).time <= 220


def test_a_queue_that_has_dissolved_excuses_nothing():
    earlier = stopping(901, 110, 1100, LEFT_LANE_M, stand_s=1)
    assert only_alert(rule_alerts(PASSING, earlier, stopping())).time <= 220


@pytest.mark.parametrize("creeps", [False, True])
def test_one_slow_passer_is_enough_unless_it_crept_to_its_stop(creeps):
    since_s = np.arange(-24.0, 100)
    speed_mps = np.clip(-0.5 * since_s, 0, None)
    creeping = reports_at(900, 200 + since_s, 800 - speed_mps**2, speed_mps, RIGHT_LANE_M)
    # It passes at 210 s.
    onlooker = cruising(1, 200, from_m=700, speed_mps=10.0)
    alerts = rule_alerts(creeping if creeps else stopping(), onlooker)
    assert [alert.time for alert in alerts[:1]] == ([] if creeps else [215])


@pytest.mark.parametrize(
    ("headway_s", "another_stands", "alerted"), [(1.5, False, True), (1.5, True, False), (10.0, False, False)]
)
@pytest.mark.slow
def test_slow_traffic_ahead_explains_a_stop_unless_many_are_heard_and_none_stands(
    headway_s, another_stands, alerted
):
    passing = stream(240, headway_s, from_m=600, speed_mps=12.0)
    crawling = cruising(800, 170, from_m=950, speed_mps=4.0)
    other = [stopping(901, 195, 900, stand_s=60)] * another_stands
    alerts = rule_alerts(passing, crawling, stopping(stand_s=40), *other)
    assert any(alert.position_m == 800 and alert.time <= 220 for alert in alerts) == alerted


def test_confidence_ranks_a_senders_word_first_and_grows_while_it_stands():
    told = [rule_alerts(PASSING, stopping(stand_s=150, flags=f)) for f in (0, Flag.HAZARD, Flag.DISABLED)]
    plain, lights, disabled = (alerts[0].confidence for alerts in told)
    assert plain < lights < disabled
    assert told[0][-1].confidence > lights
    assert only_alert(rule_alerts(PASSING, stopping(flags=Flag.HARD_BRAKE))).confidence == plain


def test_two_that_stop_together_are_one_alert_with_two_witnesses():
    pair = (stopping(flags=Flag.HAZARD), stopping(901, at_m=785, flags=Flag.HAZARD))
    assert only_alert(rule_alerts(PASSING, *pair)).witnesses == 2


def test_an_alert_outlasts_a_senders_silence_and_then_says_that_it_does_not_know():
    last = rule_alerts(stream(600), stopping(drives_on=False))[-1]
    assert last.end_reason == "no_data"
    assert 400 < last.time < 500


def test_the_lane_is_given_only_where_positions_are_good():
    traffic = merged(PASSING, stopping(flags=Flag.HAZARD))
    assert only_alert(rule_alerts(traffic)).lane == 0
    assert only_alert(rule_alerts(PASSING, stopping(right_m=SHOULDER_M))).lane is None
    errors_m = np.random.default_rng(0).normal(0, 1.5, 1000) * (np.arange(1000) != 900)
    blurred = replace(traffic, lon=traffic.lon + errors_m[traffic.vehicle] / 68_678)
    assert only_alert(rule_alerts(blurred)).lane is None


@pytest.mark.parametrize("flag", [Flag.AIRBAG, Flag.NOTICE | Flag.STATIONARY | Flag.CRASH])
def test_a_crash_is_told_at_the_next_tick(flag):
    crash = saying(reports_at(900, 203.0, 800, 12.0 * (flag == Flag.AIRBAG), 1.0, 0.0), flag)
    opened = only_alert(rule_alerts(PASSING, crash))
    assert (opened.time, opened.cause, opened.position_m) == (205, "crash", 800)


def test_a_vehicle_that_spins_as_it_crashes_stays_on_its_carriageway():
    reports = stopping(right_m=LEFT_LANE_M, drives_on=False)
    spun = reports.time_s >= START_S + 198
    reports = saying(replace(reports, heading_deg=170.0 * spun), Flag.AIRBAG * spun)
    alerts = rule_alerts(stream(right_m=RIGHT_LANE_M), reports, site=two_way_site(10.0))
    assert only_alert(alerts).time == 200
    assert {(alert.road, alert.cause) for alert in alerts} == {("main", "crash")}


def test_an_airbag_flag_that_is_stuck_raises_one_short_alert():
    alerts = rule_alerts(PASSING, saying(cruising(900, 100), Flag.AIRBAG))
    assert alerts[-1].time - only_alert(alerts).time < 45


def test_the_model_and_a_rule_share_one_alert_with_the_more_specific_cause():
    slowed = drive(600, slowdowns=[(200, 450, 900, 5.0)])
    stopped = stopping(stop_s=330, at_m=905, right_m=SHOULDER_M, flags=Flag.DISABLED)
    alerts = alerts_for(merged(slowed, stopped), speed_rule())
    assert only_alert(alerts).detector == "micro"
    both = [alert for alert in alerts if alert.detectors == ["events", "micro"]]
    assert (both[0].cause, both[0].position_m) == ("stopped_vehicle", 905)


@pytest.mark.parametrize("heard_from_s", [0, 200])
def test_a_sender_that_traffic_drives_through_is_doubted(heard_from_s):
    ghost = after(stopping(flags=Flag.HAZARD), heard_from_s)
    alerts = rule_alerts(PASSING, stream(first=100, right_m=RIGHT_LANE_M), ghost)
    doubted = next(alert for alert in alerts if alert.doubted)
    assert doubted.time <= (205 if heard_from_s else 220)
    assert "doubted" in doubted.evidence


def test_it_stays_doubted_when_the_model_believes_it():
    traffic = merged(drive(400), stopping(stand_s=200, flags=Flag.HAZARD))
    last = [alert for alert in alerts_for(traffic, speed_rule()) if alert.detectors == ["events", "micro"]][
        -1
    ]
    assert (last.doubted, last.cause) == (True, "stopped_vehicle")


def test_one_that_traffic_goes_round_is_not_doubted():
    def swerve(since_s):
        return np.interp(since_s, (26, 29, 31, 33), (RIGHT_LANE_M, LEFT_LANE_M, LEFT_LANE_M, RIGHT_LANE_M))

    alerts = rule_alerts(stream(right_m=swerve), stopping(flags=Flag.HAZARD))
    assert alerts
    assert not any(alert.doubted for alert in alerts)


@pytest.mark.parametrize(
    "traffic",
    [
        [saying(stopping(stand_s=1), Flag.HARD_BRAKE)],
        [stopping(right_m=10.0, flags=Flag.HAZARD)],
        [after(stopping(right_m=10.0), 200)],
        [stopping(flags=Flag.ROADWORKS)],
        [stopping(right_m=9.0, from_right_m=9.0)],
        [stopping(right_m=5.5, from_right_m=5.5)],
        [stopping(1000, 180, 900, SHOULDER_M, 10), stopping(right_m=SHOULDER_M, at_m=880)],
    ],
    ids=[
        "hard brake",
        "lay-by",
        "parked at first",
        "roadworks",
        "frontage road",
        "on-ramp",
        "off-ramp queue",
    ],
)
@pytest.mark.slow
def test_what_is_no_incident_beside_free_traffic(traffic):
    assert not rule_alerts(PASSING, *traffic)


@pytest.mark.parametrize("change", [lambda reports: reports, without_headings, lambda r: after(r, 200)])
@pytest.mark.slow
def test_a_queue_on_a_carriageway_that_the_site_lacks_is_no_incident(change):
    standing = with_new_id(southbound(stopping(right_m=0.0, flags=Flag.HAZARD), -6.5), 230, 901)
    assert not rule_alerts(PASSING, oncoming(-6.5), change(standing))


def test_hazard_lights_at_the_tail_of_a_queue_are_no_incident():
    ahead = stopping(901, 170, 1050, LEFT_LANE_M)
    assert not rule_alerts(ahead, stopping(flags=Flag.HAZARD))


@pytest.mark.parametrize(("lane_m", "alerted"), [(RIGHT_LANE_M, False), (LEFT_LANE_M, True)])
def test_nor_are_they_behind_a_lane_that_crawls_while_the_next_one_runs(lane_m, alerted):
    crawling = cruising(901, 190, from_m=830, right_m=lane_m, speed_mps=3.0)
    assert bool(rule_alerts(PASSING, crawling, stopping(stand_s=12, flags=Flag.HAZARD))) == alerted


def test_one_that_rolls_past_at_a_crawl_shows_no_breakdown():
    assert not rule_alerts(stopping(stand_s=25), cruising(1, 200, from_m=765, speed_mps=4.0))


def test_stop_and_go_is_no_incident_though_the_next_lane_runs():
    time_s = np.arange(100.0, 400)
    speed_mps = np.maximum(6 * np.sin((time_s - 100) / 12), 0)
    assert not rule_alerts(
        PASSING, reports_at(900, time_s, 300 + speed_mps.cumsum(), speed_mps, RIGHT_LANE_M)
    )


def test_a_red_light_is_no_incident_even_without_a_zone():
    # At green, one that arrives at speed passes just before the first has moved off.
    assert not rule_alerts(stopping(stand_s=45), cruising(1, 213))


def test_a_lay_by_near_the_road_is_learned_from_those_who_park_clearly_in_it():
    near = stopping(right_m=6.5, stop_s=300, flags=Flag.HAZARD)
    assert rule_alerts(PASSING, near)
    assert not rule_alerts(PASSING, stopping(901, 60, 820, 10.0, 60), near)


@pytest.mark.parametrize(
    ("kind", "flags", "alerted"),
    [("parking", Flag.HAZARD, False), ("signal", Flag.HAZARD, False), ("signal", Flag.DISABLED, True)],
)
def test_zones(kind, flags, alerted):
    site = straight_site(zones=(Zone("main", 700, 850, kind),))
    assert bool(rule_alerts(PASSING, stopping(flags=flags), site=site)) == alerted


@pytest.mark.parametrize(("flags", "after_s"), [(0, 240), (Flag.HAZARD, 120)])
@pytest.mark.parametrize("headway_s", [2.5, 20.0])
@pytest.mark.slow
def test_at_a_signal_it_is_found_once_others_have_overtaken_it_for_minutes(flags, after_s, headway_s):
    site = straight_site(zones=(Zone("main", 700, 850, "signal"),))
    alerts = rule_alerts(stream(520, headway_s), stopping(stand_s=330, flags=flags), site=site)
    assert after_s < only_alert(alerts).time - 200 <= after_s + 60


def test_a_centerline_that_is_drawn_off_moves_the_shoulder_with_it():
    lanes = stream(right_m=LEFT_LANE_M + 4), stream(first=100, right_m=RIGHT_LANE_M + 4)
    opened = only_alert(rule_alerts(*lanes, stopping(right_m=SHOULDER_M + 4, from_right_m=RIGHT_LANE_M + 4)))
    assert "on the shoulder" in opened.evidence
