"""Several sites' pipelines on one road, against one node that hears it all."""

from dataclasses import replace
from functools import cache

import msgpack
import numpy as np
import pytest

from support.corridors import OVERLAPPING, TOUCHING, WITH_GAPS, along_m, between, row_of_sites
from support.models import speed_rule
from support.traffic import (
    LAT,
    LON,
    START_S,
    alerts_for,
    drive,
    feed,
    merged,
    point,
    reports_at,
    shifted,
    straight_site,
)
from wayside_edge.site import Road, Zone
from wayside_tools.replay.site_group import SiteGroup

pytestmark = pytest.mark.slow


@cache
def traffic(position_m):
    return drive(720, 7.0, slowdowns=[(330, 520, position_m, 5.0)], length_m=2400)


@cache
def long_queue():
    """Vehicles crawl before 2,300 m, and queue further and further back, until they do from 500 m."""
    batches, grid_m = [], np.arange(-80.0, 2480)
    for vehicle, entry_s in enumerate(np.arange(-90, 660, 7.0)):
        speed_mps = np.full(len(grid_m), 28.0)
        for tail_m, slow_mps in ((2100, 5), (np.clip(2100 - 8 * (entry_s - 330), 500, 2100), 13)):
            outside_m = np.maximum(np.maximum(tail_m - grid_m, grid_m - 2300), 0)
            speed_mps = np.minimum(speed_mps, np.sqrt(slow_mps**2 + 5 * outside_m) if entry_s > 260 else 28)
        passed_s = entry_s + np.cumsum(1 / speed_mps)
        time_s = np.arange(np.ceil(max(passed_s[0], 0)), min(passed_s[-1], 660))
        values = (np.interp(time_s, passed_s, one) for one in (grid_m, speed_mps))
        batches += [reports_at(vehicle, time_s, *values)] if len(time_s) else []
    return merged(*batches)


def opened(alerts):
    return [alert for alert in alerts if alert.state == "new"]


def states(pipeline):
    return [segment["state"] for segment in pipeline.segments()["segments"]]


@pytest.mark.parametrize(
    ("stretches_m", "position_m"),
    [(TOUCHING, 900), (OVERLAPPING, 900), (WITH_GAPS, 1050)],
)
def test_an_incident_at_a_border_is_one_alert_as_from_one_node(stretches_m, position_m):
    whole = alerts_for(traffic(position_m), speed_rule(), straight_site(length_m=2400))
    alerts = feed(SiteGroup(row_of_sites(stretches_m), speed_rule()), traffic(position_m))
    assert len({alert.id for alert in alerts}) == 1
    assert [(one.state, one.end_reason) for one in alerts if one.state != "update"] == [
        ("new", None),
        ("end", "recovered"),
    ]
    assert alerts[0].time == pytest.approx(whole[0].time, abs=15)
    assert alerts[-1].time == pytest.approx(whole[-1].time, abs=30)
    assert along_m(alerts[0]) == pytest.approx(along_m(whole[0]), abs=150)
    start_m = stretches_m["abc".index(alerts[0].id[0])][0]
    assert [one.position_m + start_m for one in alerts] == pytest.approx(list(map(along_m, alerts)), abs=2)


def test_a_queue_through_four_sites_is_one_alert_with_its_whole_length():
    stretches_m = ((0, 600), (600, 1200), (1200, 1800), (1800, 2400))
    alerts = feed(SiteGroup(row_of_sites(stretches_m), speed_rule()), long_queue())
    assert {alert.id for alert in alerts} == {"d-000001"}
    assert 1800 + alerts[-1].queue_tail_m == pytest.approx(500, abs=200)
    assert alerts[-1].queue_length_m == alerts[-1].position_m - alerts[-1].queue_tail_m


def test_nodes_that_are_cut_off_carry_on_say_so_and_join_their_alerts_afterwards():
    group, reports = SiteGroup(row_of_sites(), speed_rule()), traffic(900)
    health = group.pipelines[0].corridor.health
    assert feed(group, between(reports, 0, 300)) == []
    assert health()["b"]["state"] == "up"
    group.cut = {("a", "b"), ("b", "a")}
    apart = feed(group, between(reports, 300, 450))
    assert [alert.id for alert in opened(apart)] == ["a-000001", "b-000001"]
    assert health()["b"]["state"] == "late"
    group.cut = set()
    together = feed(group, between(reports, 450, 720))
    assert [(one.id, one.end_reason, one.merged_into) for one in together if one.state != "update"] == [
        ("b-000001", "merged", "a-000001"),
        ("a-000001", "recovered", None),
    ]
    assert health()["b"]["state"] == "up"


def test_a_node_takes_over_when_the_one_that_alerted_goes_down():
    group, reports = SiteGroup(row_of_sites(), speed_rule()), traffic(900)
    (first,) = opened(feed(group, between(reports, 0, 420)))
    owner, other = ("a", "b") if first.id[0] == "a" else ("b", "a")
    group.cut = {(owner, other)}
    assert [alert.id[0] for alert in opened(feed(group, between(reports, 420, 480)))] == [other]


def test_nodes_that_restart_raise_no_second_alert():
    group, reports = SiteGroup(row_of_sites(), speed_rule()), traffic(900)
    alerts = feed(group, between(reports, 0, 420))
    successor = SiteGroup(row_of_sites(), speed_rule())
    for old, new in zip(group.pipelines, successor.pipelines, strict=True):
        new.restore(msgpack.unpackb(msgpack.packb(old.snapshot())))
    alerts += feed(successor, between(reports, 420, 720))
    assert [(one.id, one.state) for one in alerts if one.state != "update"] == [
        (alerts[0].id, "new"),
        (alerts[0].id, "end"),
    ]


def test_the_cause_is_drawn_by_the_site_that_it_lies_in_and_is_not_learned_as_normal():
    group = SiteGroup(row_of_sites(), speed_rule())
    alerts = feed(group, drive(1000, 7.0, slowdowns=[(330, 1000, 900, 5.0)], length_m=2400))
    drawn = [state for pipeline in group.pipelines for state in states(pipeline)]
    assert drawn[int(along_m(alerts[-1]) // 100)] == "anomaly"
    for pipeline, segment in ((group.pipelines[0], 7), (group.pipelines[1], 0)):
        assert pipeline.segments()["segments"][segment]["normal_speed_mps"] == pytest.approx(28, abs=1)


def test_a_neighbours_ignore_zone_is_respected():
    a, b, c = row_of_sites()
    sites = [a, replace(b, zones=(Zone("main", 0, 400, "ignore"),)), c]
    assert feed(SiteGroup(sites, speed_rule()), between(traffic(1080), 0, 450)) == []


@pytest.mark.parametrize(("looking_m", "roads"), [(650, ["main"]), (250, ["main", "back"])])
def test_onlookers_across_a_border_raise_no_alert_and_a_slowdown_further_off_does(looking_m, roads):
    one_way = drive(480, 7.0, slowdowns=[(390, 480, 2500 - looking_m, 5.0)], length_m=2400, seed=1)
    back = replace(
        one_way,
        vehicle=one_way.vehicle + 1000,
        lat=point(2400)[0] - (one_way.lat - LAT),
        lon=one_way.lon + point(0, -20)[1] - LON,
        heading_deg=one_way.heading_deg + 180,
    )
    sites = [
        replace(site, roads=(*site.roads, Road("back", 2, 100.0, (point(end_m, -20), point(start_m, -20)))))
        for site, (start_m, end_m) in zip(row_of_sites(), TOUCHING, strict=True)
    ]
    alerts = feed(SiteGroup(sites, speed_rule()), merged(between(traffic(980), 0, 480), back))
    assert [alert.road for alert in opened(alerts)] == roads


def test_years_without_traffic_are_skipped():
    reports = merged(drive(60, 7.0), shifted(between(traffic(900), 0, 420), 86400.0 * 3000))
    (alert,) = opened(feed(SiteGroup(row_of_sites(), speed_rule()), reports))
    assert 330 < alert.time - START_S - 86400.0 * 3000 < 420
