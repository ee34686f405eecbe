"""A vehicle's core, without a broker."""

from dataclasses import replace

import msgpack
import numpy as np
import pytest

from support.models import speed_rule
from support.traffic import START_S, drive, feed, merged, point, reports_at, straight_site
from wayside_edge.errors import InputError
from wayside_edge.ingest import formats
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.reports import Reports
from wayside_edge.node.site_announcement import decode_announcement, encode_announcement
from wayside_edge.onboard.onboard import Onboard
from wayside_edge.onboard.pose import Pose
from wayside_edge.onboard.relay import Relay
from wayside_edge.onboard.trail import draw_trail
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import Road, Site
from wayside_edge.site.centerline import Centerline
from wayside_edge.traffic.monitor import Monitor
from wayside_edge.traffic.tallies import Tally

ME = 9999


def stretch(name, from_m, to_m):
    return Site(name, (Road("main", 2, 100.0, (point(from_m), point(to_m))),))


def announce(site):
    return decode_announcement(encode_announcement(site, Pipeline(site, speed_rule()), 1))


def journey(onboard, traffic, start_s, seconds, from_m=0.0, range_m=600):
    """Drives north at 25 m/s, hearing all within range. Yields each second's position and warnings."""
    for second in range(seconds):
        along_m = from_m + 25.0 * second
        pose = Pose.of(reports_at(ME, start_s + second, along_m, 25), 0)
        now = traffic[traffic.time_s == pose.time_s]
        onboard.hear(now[np.hypot(*pose.offsets_m(now.lat, now.lon)) < range_m])
        yield along_m, onboard.move(pose)


@pytest.fixture(scope="module")
def queue():
    """Traffic crawls from 700 m to 900 m."""
    return drive(200, slowdowns=[(0, 200, 900, 4.0)])


@pytest.mark.parametrize("sites", [[straight_site()], []], ids=["announced", "own trail"])
def test_a_queue_ahead_is_one_warning_with_a_falling_distance(queue, sites):
    onboard = Onboard("car", speed_rule())
    for site in sites:
        onboard.learn_site(announce(site))
    heard = [(at_m, w) for at_m, ws in journey(onboard, queue, 100, 26) for w in ws if w["type"] == "queue"]
    assert onboard.on_trail == (not sites)
    assert len({warning["id"] for _, warning in heard}) == 1
    assert [warning["state"] for _, warning in heard[:2]] == ["new", "update"]
    assert heard[0][1]["distance_m"] > 300
    for along_m, warning in heard:
        assert along_m + warning["distance_m"] == pytest.approx(670, abs=110)


def test_the_detectors_alert_is_a_warning_too_and_ends_once_passed(queue):
    onboard = Onboard("car", speed_rule())
    onboard.learn_site(announce(straight_site()))
    warnings = [w for _, ws in journey(onboard, queue, 100, 55) for w in ws if w["type"] == "incident"]
    assert [warning["state"] for warning in warnings if warning["state"] != "update"] == ["new", "end"]


def test_free_traffic_and_a_queue_behind_or_oncoming_warn_of_nothing(queue):
    seconds = np.repeat(np.arange(200.0), 30)
    oncoming = reports_at(
        5000 + np.tile(np.arange(30), 200),
        seconds,
        1500 + np.tile(np.arange(30), 200) * 8 - seconds * 2,
        2,
        -9,
        180,
    )
    onboard = Onboard("car", speed_rule())
    assert not any(ws for _, ws in journey(onboard, merged(queue, oncoming), 100, 20, from_m=1050))


def test_it_moves_from_one_site_to_the_next_with_each_ones_model():
    onboard = Onboard("car", speed_rule())
    for site in (
        stretch("a", 0, 1500),
        stretch("b", 1500, 3000),
        stretch("wrong-way", 3000, 0),
        stretch("far", 9000, 9900),
    ):
        onboard.learn_site(announce(site))
    onboard.models["b"] = speed_rule(version=2)
    used = {
        at_m: list(onboard.whereabouts) for at_m, _ in journey(onboard, Reports.empty(), 0, 130, from_m=100)
    }
    assert [used[at_m] for at_m in (100, 1000, 1600, 3300)] == [["a"], ["a", "b"], ["b"], []]


def test_a_queue_on_the_next_site_is_seen_before_entering_it(queue):
    onboard = Onboard("car", speed_rule())
    onboard.learn_site(announce(stretch("next", 500, 1500)))
    along_m, warning = next((at_m, ws[0]) for at_m, ws in journey(onboard, queue, 100, 20) if ws)
    assert along_m < 400
    assert along_m + warning["distance_m"] == pytest.approx(700, abs=110)


def test_the_trail_follows_a_bend_and_not_the_road_that_crosses_it():
    radius_m, angle = 600.0, np.linspace(0.1, 1.5, 40)
    bend = reports_at(
        np.arange(40), 0, radius_m * np.sin(angle), 25, radius_m * (1 - np.cos(angle)), np.degrees(angle)
    )
    crossing = reports_at(np.arange(50, 70), 0, 200, 15, np.linspace(-300, 300, 20), 90)
    site = draw_trail([Pose.of(reports_at(ME, 0, 0, 25), 0)], merged(bend, crossing))
    assert Centerline(site.roads[0]).length_m == pytest.approx(1.5 * radius_m, abs=40)


def test_an_announcement_carries_roads_and_normals_but_no_settings():
    site = straight_site(topics=("private/#",))
    feed(pipeline := Pipeline(site, speed_rule()), drive(300))
    announcement = decode_announcement(encode_announcement(site, pipeline, 7))
    assert (announcement.site, announcement.model_version) == (straight_site(), 7)
    assert announcement.normal[Tally.PASSAGES].max() > 10


@pytest.mark.parametrize(
    "change",
    [
        {"format_version": 2},
        {"site": "name = 1"},
        {"site": 3},
        {"normal": b"short"},
        {"normal": bytes(1 << 20)},
    ],
)
def test_a_damaged_announcement_is_refused(change):
    message = msgpack.unpackb(
        encode_announcement(straight_site(), Pipeline(straight_site(), speed_rule()), 1)
    )
    with pytest.raises(InputError, match="announcement"):
        decode_announcement(msgpack.packb(message | change))


def relayed_by(relay, own, heard):
    payload = relay.compose(Pose.of(own, 0), own, heard)
    return payload, Intake("receive", 60).take([(own.time_s[0], payload)] if payload else [], own.time_s[0])


@pytest.mark.parametrize("first_id", [100, 1 << 60])
def test_a_head_relays_what_is_ahead_within_its_budget_and_only_once(first_id):
    own, relay = reports_at(ME, 10, 0, 25), Relay(693)
    ahead = reports_at(first_id + np.arange(50), 9, np.linspace(20, 290, 50), 10)
    others = merged(reports_at(1, 9, -50, 25), reports_at(2, 9, 100, 25, -8, 180))
    payload, passed_on = relayed_by(relay, own, merged(ahead, others))
    assert len(payload) <= 693
    assert (passed_on.vehicle[0], passed_on.pooled[0], passed_on.pooled[-1]) == (ME, False, True)
    assert set(passed_on.vehicle[1:]) <= set(ahead.vehicle)
    assert len(passed_on) == 51 or first_id > 1 << 32
    assert not set(relayed_by(relay, replace(own, time_s=own.time_s + 1), ahead)[1].vehicle[1:]) & set(
        passed_on.vehicle
    )


def test_a_subcluster_stays_pooled_over_a_second_hop():
    ahead = reports_at(np.arange(50), 9, np.linspace(300, 590, 50), 10)
    _, first_hop = relayed_by(Relay(693), reports_at(ME, 10, 280, 25), ahead)
    payload, second_hop = relayed_by(Relay(2313), reports_at(ME + 1, 11, 0, 25), first_hop)
    assert set(second_hop.vehicle[second_hop.pooled]) == set(first_hop.vehicle[first_hop.pooled])
    assert len(formats.decode(payload)) == 52


@pytest.mark.parametrize(("head_m", "relays"), [(-100, False), (-250, True), (100, True)])
def test_a_vehicle_leaves_relaying_to_a_head_just_behind_it(head_m, relays):
    relay, own = Relay(2313), reports_at(ME, 10, 0, 25)
    relay.note_head(Pose.of(own, 0), Pose.of(reports_at(1, 10, head_m, 25), 0))
    ahead = reports_at(2, 9, 200, 25)
    assert (relayed_by(relay, own, ahead)[0] is not None) == relays
    assert relayed_by(relay, reports_at(ME, 14, 100, 25), reports_at(2, 13, 300, 25))[0]


def test_vehicles_heard_both_directly_and_relayed_count_once():
    traffic, relay, copies = drive(60, headway_s=1), Relay(693), []
    for second in range(1, 60):
        own = reports_at(ME, second, -300, 0)
        copies.append(relayed_by(relay, own, traffic[traffic.time_s < own.time_s[0]])[1])

    def passages(reports):
        monitor = Monitor(straight_site())
        monitor.add(reports)
        assert len(list(monitor.ticks(START_S + 60))) == 12
        return monitor.history.series(Tally.PASSAGES, 12).sum(axis=0)

    assert Reports.concatenate(copies).pooled.mean() > 0.5
    assert passages(merged(*copies, traffic)) == pytest.approx(passages(traffic), rel=1e-4)
