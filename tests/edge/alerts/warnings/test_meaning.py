"""What drivers are warned of, as alerts and queues come and go."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from support.traffic import START_S, point, straight_site
from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.claims import Claim
from wayside_edge.alerts.warnings.meaning import Danger, WarningChooser
from wayside_edge.site import Zone
from wayside_edge.traffic.segments import Segments

ALERT = Alert(
    "a-1-000017", "new", START_S, "main", 950, *point(950), "unclassified", 0.9, "micro",
    since=START_S, cause="blocked_lane", queue_tail_m=None, queue_length_m=0, evidence="",
)  # fmt: skip
QUEUED = replace(ALERT, queue_tail_m=800, queue_length_m=150)
TAIL = Danger.END_OF_QUEUE


class Road:
    def __init__(self, daily_queues=False, **settings):
        self.segments = Segments(straight_site(**settings))
        self.chooser, self.time_s = WarningChooser(self.segments, daily_queues), START_S

    def after(self, seconds, *alerts, slow=(), heard=True, claims=()):
        """The warnings after this long with these alerts open, and these stretches slow."""
        middle_m, known = self.segments.middle_m, self.segments.real & heard
        congested = known & (sum((from_m < middle_m) & (middle_m < to_m) for from_m, to_m in slow) > 0)
        for _ in range(seconds // 5):
            self.time_s += 5
            chosen = self.chooser.choose(
                alerts, claims, SimpleNamespace(known=known, congested=congested), self.time_s
            )
        return {number: (one.danger, round(one.position_m)) for number, one in chosen.items()}


@pytest.mark.parametrize(
    ("fields", "danger"),
    [
        ({"cause": None}, Danger.SLOW_TRAFFIC),
        ({"cause": "slowdown", "kind": "transient"}, Danger.SLOW_TRAFFIC),
        ({"cause": "slowdown", "kind": "precursor"}, Danger.GROWING_JAM),
        ({"cause": "stopped_vehicle"}, Danger.STOPPED_VEHICLE),
        ({"cause": "blocked_lane"}, Danger.OBSTACLE),
        ({"cause": "crash"}, Danger.CRASH),
        ({"cause": "wrong_way", "id": "a-1-065553"}, Danger.WRONG_WAY),
    ],
)
def test_without_a_queue_the_warning_is_of_the_cause(fields, danger):
    # The standing vehicle's own segment is no queue.
    assert Road().after(5, replace(ALERT, **fields), slow=[(900, 1000)]) == {17: (danger, 950)}


def test_the_warning_follows_the_tail_and_outlasts_the_cause_and_the_alert():
    road = Road()
    assert road.after(5, QUEUED, slow=[(800, 1000)]) == {17: (TAIL, 800)}
    assert road.after(5, QUEUED, slow=[(700, 1000)]) == {17: (TAIL, 700)}
    # The lane is free again, and the queue dissolves from its head.
    assert road.after(60, ALERT, slow=[(400, 600)]) == {17: (TAIL, 400)}
    assert road.after(600, slow=[(200, 300)]) == {17: (TAIL, 200)}
    assert road.after(5, slow=[(0, 100)]) == {17: (Danger.JAM, 0)}
    assert road.after(25) == {17: (Danger.JAM, 0)}
    assert road.after(5) == {}


def test_after_its_queue_an_obstacle_is_named_again_only_once_it_has_proved_to_stay():
    road = Road()
    road.after(60, QUEUED, slow=[(700, 1000)])
    assert road.after(30, QUEUED) == road.after(560, ALERT) == {17: (Danger.SLOW_TRAFFIC, 950)}
    assert road.after(10, ALERT) == {17: (Danger.OBSTACLE, 950)}


def test_a_vehicle_that_still_says_it_stands_is_named_again_at_once():
    road, stopped = Road(), replace(ALERT, cause="stopped_vehicle", detectors=["events"])
    assert road.after(60, stopped, slow=[(700, 1000)]) == {17: (TAIL, 700)}
    assert road.after(30, stopped) == {17: (Danger.STOPPED_VEHICLE, 950)}


def test_silence_does_not_clear_a_queue():
    road = Road()
    assert road.after(5, QUEUED, heard=False) == {17: (TAIL, 800)}
    assert road.after(295, heard=False) == {17: (TAIL, 800)}
    assert road.after(5, heard=False) == {}


def test_the_tail_is_found_beyond_a_stretch_where_nobody_reports():
    road = Road()
    heard = (road.segments.middle_m < 300) | (road.segments.middle_m > 800)
    assert road.after(5, QUEUED, slow=[(200, 1000)], heard=heard) == {17: (TAIL, 200)}


def test_a_queue_neither_hides_a_wrong_way_driver_nor_joins_an_alert_that_is_far_from_it():
    wrong_way = replace(ALERT, cause="wrong_way")
    assert Road().after(5, wrong_way, slow=[(500, 1000)]) == {17: (Danger.WRONG_WAY, 950)}
    assert Road().after(5, ALERT, slow=[(100, 400), (1200, 1500)]) == {17: (Danger.OBSTACLE, 950)}


def test_a_doubted_alert_warns_nobody():
    road, doubted = Road(), replace(QUEUED, doubted=True)
    assert road.after(5, doubted) == {}
    assert road.after(5, QUEUED, slow=[(800, 1000)]) == {17: (TAIL, 800)}
    assert road.after(5, doubted, slow=[(800, 1000)]) == {}


def test_a_merged_alert_leaves_the_tail_to_its_heir():
    road, other = Road(), replace(QUEUED, id="a-1-000018")
    road.after(5, QUEUED, other, slow=[(500, 1000)])
    assert road.after(5, other, slow=[(500, 1000)]) == {18: (TAIL, 500)}


def test_a_queue_without_an_alert_is_warned_of_only_on_request_and_once_it_lasts():
    assert Road().after(600, slow=[(500, 1000)]) == {}
    road = Road(daily_queues=True)
    assert road.after(600, slow=[(500, 600)]) == {}
    assert road.after(25, slow=[(500, 700)]) == road.after(5) == road.after(25, slow=[(500, 700)]) == {}
    ((number, warning),) = road.after(10, slow=[(500, 700)]).items()
    assert (number > 60_000, warning) == (True, (TAIL, 500))
    assert road.after(5, slow=[(300, 1000)]) == {number: (TAIL, 300)}
    assert road.after(5, ALERT, slow=[(300, 1000)]) == {17: (TAIL, 300)}


def test_each_daily_queue_has_its_own_warning():
    warnings = Road(daily_queues=True).after(60, slow=[(100, 400), (1000, 1300)])
    assert sorted(warnings.values(), key=lambda one: one[1]) == [(TAIL, 100), (TAIL, 1000)]


def test_a_queue_at_a_signal_is_warned_of_once_it_leaves_the_zone():
    road = Road(daily_queues=True, zones=(Zone("main", 690, 1000, "signal"),))
    assert road.after(120, slow=[(700, 1000)]) == {}
    assert list(road.after(5, slow=[(500, 1000)]).values()) == [(TAIL, 500)]


def test_the_tail_of_a_neighbours_queue_is_warned_of_where_it_is():
    claim = Claim("b", "b-000017", START_S, "main", 2400, 1200, "blocked_lane", True)
    warnings = Road().after(60, slow=[(100, 400), (1200, 1500)], claims=[claim])
    assert list(warnings.values()) == [(TAIL, 1200)]


@pytest.mark.parametrize(("at_m", "warned_m"), [(4000, []), (3000, [1500]), (700, [700]), (-100, [])])
def test_a_neighbours_wrong_way_driver_is_warned_of_until_it_has_passed(at_m, warned_m):
    claim = Claim("b", "b-000017", START_S, "main", at_m, at_m, "wrong_way", False)
    assert list(Road().after(5, claims=[claim]).values()) == [(Danger.WRONG_WAY, one) for one in warned_m]


def test_a_wrong_way_driver_that_has_left_for_the_site_upstream_is_no_danger_here():
    assert Road().after(5, replace(ALERT, cause="wrong_way", position_m=-400)) == {}
