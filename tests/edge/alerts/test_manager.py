"""The alert manager, driven with findings written by hand."""

from dataclasses import replace

import msgpack
import pytest

from support.traffic import straight_site
from wayside_edge.alerts.manager import AlertManager
from wayside_edge.detectors.interface import Finding, OnLink
from wayside_edge.site import Zone

SITE = straight_site(length_m=5000)


def model(position_m, key="1", **more):
    return Finding("micro", key, "main", position_m, 0.8, "Slow.", **{"cause": "blocked_lane"} | more)


def rule(position_m, cause="stopped_vehicle", **more):
    return Finding("events", "1", "main", position_m, 0.9, "It says so.", cause=cause, **more)


def link(start_m, end_m):
    on_link = OnLink(str(start_m), start_m, end_m, start_m - 1000, end_m + 1000, queued=True)
    return Finding("snd", on_link.id, "main", (start_m + end_m) / 2, 0.5, "Unusual.", link=on_link)


def over(finding, reason="recovered", **more):
    return replace(finding, end_reason=reason, evidence="Over.", **more)


class Scene:
    def __init__(self, site=SITE):
        self.manager, self.time_s = AlertManager(site), 1000.0

    def tick(self, *findings, step_s=5):
        self.time_s += step_s
        by_name = {
            name: [one for one in findings if one.detector == name] for name in ("micro", "events", "snd")
        }
        return self.manager.review(self.time_s, by_name)

    def restarted(self, site=SITE, changed_roads=()):
        successor = Scene(site)
        stored = msgpack.unpackb(msgpack.packb(self.manager.snapshot()))
        successor.manager.prepare_restore(stored, changed_roads)()
        successor.time_s = self.time_s
        return successor


def told(alerts, *fields):
    return [(int(one.id[-1]), one.state, *(getattr(one, name) for name in fields)) for one in alerts]


def test_a_rule_and_the_model_share_one_alert_with_the_more_specific_cause():
    scene, queue = Scene(), model(1900, queue_tail_m=1200, witnesses=4, kind="precursor")
    assert told(scene.tick(model(1900)), "cause") == [(1, "new", "blocked_lane")]
    alerts = scene.tick(queue, rule(2000, lane=1, witnesses=1))
    fields = ("cause", "position_m", "queue_length_m", "lane", "witnesses", "kind", "detectors", "detector")
    assert told(alerts, *fields) == [
        (1, "update", "stopped_vehicle", 2000, 800, 1, 4, "precursor", ["events", "micro"], "micro")
    ]
    assert told(scene.tick(queue, rule(2000, "crash")), "cause") == [(1, "update", "crash")]
    assert told(scene.tick(queue, over(rule(2000))), "cause") == [(1, "update", "blocked_lane")]
    assert told(scene.tick(over(queue, "no_data")), "end_reason") == [(1, "end", "no_data")]


def test_vehicles_that_wait_in_an_alerts_queue_leave_its_cause_alone():
    scene, queue = Scene(), model(1900, queue_tail_m=1200)
    waiting = rule(1880, may_be_waiting=True)
    alerts = scene.tick(queue) + scene.tick(queue, waiting, step_s=60) + scene.tick(queue, over(waiting))
    assert told(alerts, "cause", "detectors") == [(1, "new", "blocked_lane", ["micro"])]


def test_a_vehicle_that_stands_on_when_the_queue_has_gone_or_beyond_it_is_the_cause():
    queue, waiting = model(1900, queue_tail_m=1200), rule(1880, may_be_waiting=True)
    for later in ((model(1900), waiting), (queue, replace(waiting, position_m=2100))):
        scene = Scene()
        scene.tick(queue)
        assert told(scene.tick(*later), "cause") == [(1, "update", "stopped_vehicle")]


def test_two_open_alerts_that_meet_become_the_older_one():
    scene = Scene()
    assert told(scene.tick(model(1000)) + scene.tick(model(1000), rule(1700))) == [(1, "new"), (2, "new")]
    assert told(scene.tick(model(1500), rule(1700)), "position_m", "end_reason", "merged_into") == [
        (1, "update", 1700, None, None),
        (2, "end", 1700, "merged", "test-000001"),
    ]
    assert told(scene.restarted().tick(over(model(1500)), over(rule(1700)))) == [(1, "end")]


def test_links_that_a_queue_grows_over_become_one_alert():
    scene, apart = Scene(), (link(3000, 3500), link(500, 1000))
    assert told(scene.tick(*apart)) == [(1, "new"), (2, "new")]
    assert told(scene.tick(*apart, link(1500, 2500)), "links") == [
        (1, "update", ["1500", "3000", "500"]),
        (2, "end", ["500"]),
    ]


def test_only_the_model_can_say_that_two_of_its_own_are_one():
    scene = Scene()
    assert told(scene.tick(model(1000), model(1200, "2"), link(900, 1300))) == [(1, "new"), (2, "new")]
    alerts = scene.tick(over(model(1000), "merged", merged_into="2"), model(1200, "2"))
    assert told(alerts[-1:], "merged_into") == [(2, "end", "test-000001")]
    assert told(scene.tick(over(model(1200, "2"))), "position_m") == [(1, "end", 1200)]


def test_a_wrong_way_driver_is_followed_closely_and_hides_nothing_that_it_passes():
    scene = Scene()
    scene.tick(model(3000))
    assert told(scene.tick(model(3000), rule(3100, "wrong_way"))) == [(2, "new")]
    assert told(scene.tick(model(3000), rule(2980, "wrong_way")), "position_m") == [(2, "update", 2980)]
    # Traffic that brakes for it is part of it, until the driver is far away.
    scene.tick(over(model(3000)), rule(2400, "wrong_way"))
    assert told(scene.tick(model(2200, "2"), rule(2300, "wrong_way"))) == [(2, "update")]
    assert told(scene.tick(model(2200, "2"), rule(1100, "wrong_way"))) == [(2, "update"), (3, "new")]


def test_an_alert_is_doubted_until_another_detector_agrees():
    scene, claim = Scene(), rule(2000, doubted=True)
    alerts = scene.tick(rule(2000)) + scene.tick(claim) + scene.tick(claim, model(1900))
    assert [alert.doubted for alert in alerts] == [False, True, False]


def test_an_end_is_not_dated_before_its_start_when_the_clock_steps_back():
    scene = Scene()
    (new,) = scene.tick(model(1000))
    (end,) = scene.tick(over(model(1000)), step_s=-600)
    assert end.time == end.since == new.time


def test_a_finding_that_vanishes_is_no_all_clear():
    scene = Scene()
    scene.tick(model(1000))
    assert told(scene.tick(), "end_reason") == [(1, "end", "detector_gone")]


@pytest.mark.parametrize("finding", [model(1000), rule(1000, "crash"), link(800, 1300)])
def test_an_ignore_zone_silences_every_detector_and_ends_what_was_open(finding):
    ignoring = replace(SITE, zones=(Zone("main", 900, 1200, "ignore"),))
    assert Scene(ignoring).tick(finding) == []
    scene = Scene(replace(SITE, zones=(Zone("main", 900, 1200, "parking"),)))
    assert told(scene.tick(finding)) == [(1, "new")]
    assert told(scene.restarted(ignoring).tick(finding), "end_reason") == [(1, "end", "ignored")]


def test_a_short_ignore_zone_does_not_silence_a_long_link():
    assert Scene(replace(SITE, zones=(Zone("main", 2400, 2600, "ignore"),))).tick(link(0, 5000))


def test_an_alert_on_a_redrawn_road_ends_where_it_was():
    scene = Scene()
    (new,) = scene.tick(model(4000))
    (end,) = scene.restarted(straight_site(length_m=1000), {"main"}).tick()
    assert (end.end_reason, end.lat, end.lon) == ("road_changed", new.lat, new.lon)
