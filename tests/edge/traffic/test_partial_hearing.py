"""Feeds as they are in the field: without headings, with rare reports, and with stretches unheard."""

from dataclasses import replace

import numpy as np
import pytest

from support.models import speed_rule
from support.traffic import (
    LAT,
    NORTH_M_PER_DEG,
    START_S,
    alerts_for,
    drive,
    feed,
    incident_traffic,
    merged,
    point,
    reports_at,
    straight_site,
)
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import Road
from wayside_edge.traffic.coverage import Stretch, read_coverage
from wayside_edge.traffic.monitor import Monitor
from wayside_edge.traffic.tallies import Tally
from wayside_tools.doctor.placement import diagnose_placement


def two_way(apart_m=12.0):
    site = straight_site()
    return replace(
        site, roads=(*site.roads, Road("back", 2, 100.0, (point(1500, -apart_m), point(0, -apart_m))))
    )


def along_m(reports):
    return (reports.lat - LAT) * NORTH_M_PER_DEG


def without_headings(reports):
    return replace(reports, heading_deg=np.full(len(reports), np.nan))


def every(reports, period_s):
    return reports[(reports.time_s.astype(int) + 7 * reports.vehicle) % period_s == 0]


def totals(site, reports, name):
    """One tally, summed over all ticks, by road."""
    monitor = Monitor(site)
    monitor.add(reports)
    total = sum(tick.history.series(name, 1)[0] for tick in monitor.ticks(reports.time_s[-1] + 5))
    return np.bincount(monitor.segments.road, total)


def states(reports, site=None):
    feed(pipeline := Pipeline(site or straight_site(), speed_rule()), reports)
    return [segment["state"] for segment in pipeline.segments()["segments"]], pipeline


@pytest.mark.parametrize("rate_hz", [1, 10])
@pytest.mark.slow
def test_a_feed_without_headings_gives_the_same_alert_on_the_same_carriageway(rate_hz):
    reports = incident_traffic(rate_hz=rate_hz, duration_s=520)
    # Nearer to the other carriageway's centerline than to its own.
    reports = replace(reports, lon=reports.lon - (point(0, 5.0)[1] - point(0)[1]))
    told, untold = (
        alerts_for(one, speed_rule(), two_way())[0] for one in (reports, without_headings(reports))
    )
    assert (untold.road, untold.position_m) == ("main", pytest.approx(told.position_m, abs=30))
    assert untold.time == pytest.approx(told.time, abs=5)


def test_without_headings_oncoming_and_crossing_traffic_stays_off_the_road():
    time_s = np.arange(50.0)
    oncoming = reports_at(1, time_s, 1450 - 28 * time_s, 28, -7)
    crossing = reports_at(2, time_s, 700, 2, -50 + 2 * time_s)
    assert totals(straight_site(), without_headings(oncoming), Tally.VEHICLE_S)[0] == 0
    assert totals(straight_site(), without_headings(crossing), Tally.VEHICLE_S)[0] <= 4


def test_a_stopped_vehicle_whose_heading_wanders_stays_on_its_carriageway():
    rng, time_s = np.random.default_rng(0), np.arange(200.0)
    speed_mps = np.clip(28 - 3 * (time_s - 10), 0, 28)
    heading_deg = np.where(speed_mps > 0, 0, rng.uniform(0, 360, len(time_s)))
    # On the median, half way between the centerlines.
    stopping = reports_at(
        1, time_s, 300 + np.cumsum(speed_mps), speed_mps, rng.normal(-6, 1, 200), heading_deg
    )
    assert totals(two_way(), stopping, Tally.STOPPED_S).tolist() == pytest.approx([180, 0], abs=2)


@pytest.mark.parametrize("period_s", [10, 31, 60])
@pytest.mark.slow
def test_rare_reports_show_a_queue_as_a_queue(period_s):
    reports = every(drive(700, headway_s=1.5, slowdowns=[(300, 900, 900, 3.0)]), period_s)
    found, pipeline = states(reports)
    assert set(found[7:9]) <= {"congested", "anomaly"}
    assert "congested" not in found[:4] + found[11:]
    assert "clear" in found[:4]
    coverage = read_coverage(pipeline.monitor.segments, pipeline.monitor.history)
    assert (coverage.too_sparse, coverage.unheard) == (["main"], [])
    assert "too sparse" in coverage.problems[0]
    assert any("too sparse" in finding.text for finding in diagnose_placement(straight_site(), reports))


def test_the_first_reports_that_a_node_hears_are_not_called_sparse():
    _, pipeline = states(reports_at(np.arange(40), 4.0, np.linspace(0, 1400, 40), 25))
    pipeline.advance(START_S + 5)
    assert pipeline.monitor.history.windows[-1][Tally.SPOTS].sum() > 30
    assert read_coverage(pipeline.monitor.segments, pipeline.monitor.history).problems == []


def test_a_leap_tells_how_long_the_way_between_two_reports_took():
    leaping = reports_at(1, [0.0, 50.0], [200, 1200], 25)
    assert totals(straight_site(), leaping, Tally.LEAPS)[0] == pytest.approx(10, abs=0.01)
    # 1,000 m at 25 m/s would take 40 s, and ten segments each get log(1 + 10 / 3).
    assert totals(straight_site(), leaping, Tally.LEAP_DELAY)[0] == pytest.approx(14.66, abs=0.05)


def test_an_unheard_stretch_is_unknown_though_vehicles_come_out_of_it_and_is_named():
    reports = drive(400)
    reports = reports[(along_m(reports) < 598) | (along_m(reports) > 902)]
    found, pipeline = states(reports)
    assert found == ["clear"] * 6 + ["unknown"] * 3 + ["clear"] * 6
    coverage = read_coverage(pipeline.monitor.segments, pipeline.monitor.history)
    assert (coverage.unheard, coverage.too_sparse, coverage.problems) == ([Stretch("main", 600, 900)], [], [])
    texts = [finding.text for finding in diagnose_placement(straight_site(), reports)]
    assert any("not heard from 600 to 900 m" in text for text in texts)


def test_the_segment_past_a_queue_that_nobody_leaves_is_not_clear():
    flowing = drive(200)
    flowing = flowing[along_m(flowing) > 28 * (flowing.time_s - START_S - 160) + 600]
    time_s = np.arange(160.0, 200)
    waiting = [reports_at(900 + number, time_s, 590 - 20 * number, 0) for number in range(8)]
    found, _ = states(merged(flowing, *waiting))
    assert set(found[4:6]) <= {"congested", "anomaly"}
    assert found[6:8] == ["unknown", "unknown"]


def test_a_queue_on_a_ramp_beside_the_road_is_not_the_roads():
    time_s = np.arange(100.0, 200)
    waiting = [reports_at(900 + number, time_s, 590 - 30 * number, 0, 10) for number in range(3)]
    conditions = states(merged(drive(200), *waiting))[1].monitor.conditions()
    assert (conditions.known.sum(), conditions.congested.sum(), conditions.standing.max()) == (15, 0, 0)


@pytest.mark.parametrize(("pause_s", "resumed"), [(20, True), (600, False)])
def test_recent_traffic_is_taken_up_after_a_short_restart_only(pause_s, resumed):
    before, after = Monitor(straight_site()), Monitor(straight_site())
    before.add(drive(200))
    list(before.ticks(START_S + 200))
    after.restore_recent(before.recent_state())
    after.wake(START_S + 200 + pause_s)
    expected = before.history.recent * resumed
    np.testing.assert_allclose(after.history.recent, expected, rtol=2e-3, atol=1e-3)
