"""The decision, driven with scores written by hand."""

from dataclasses import fields, replace

import numpy as np
import pytest

from support.models import speed_rule
from support.traffic import point, straight_site
from wayside_edge.alerts.manager import AlertManager
from wayside_edge.detectors.vehicles.findings import VehicleDetector
from wayside_edge.detectors.vehicles.incidents import Decision, Incident
from wayside_edge.detectors.vehicles.recurrence import Recurrence
from wayside_edge.detectors.vehicles.tracker import IncidentTracker
from wayside_edge.site import Road, Zone
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.history import History
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import Tally

SEGMENTS = Segments(straight_site(length_m=3000))
DECISION = Decision(threshold=0.5, persistence=3, classify_after_s=20.0, merge_m=400.0)
ONES = np.ones(SEGMENTS.slots)
FLOWING = replace(
    Conditions(*(ONES * 0 for _ in fields(Conditions))),
    known=SEGMENTS.real,
    watched=SEGMENTS.real,
    speed_mps=ONES * 28,
    normal_speed_mps=ONES * 28,
    vehicles_nearby=ONES * 10,
    flow_share=ONES,
    listened_s=200.0,
    congested=ONES < 0,
    passages=ONES,
)


class Scene:
    def __init__(self, decision=DECISION, **settings):
        self.segments = Segments(replace(SEGMENTS.site, **settings))
        self.detector = VehicleDetector(replace(speed_rule(), decision=decision), self.segments)
        self.tracker, self.manager = self.detector.finder.tracker, AlertManager(self.segments.site)
        self.history = History(SEGMENTS.slots, 0)
        self.time_s = 0.0

    def play(self, samples, outputs_at=None, queue_m=None, **conditions):
        scores, congested = np.zeros((SEGMENTS.slots, 2)), ONES < 0
        for position_m, outputs in (outputs_at or {}).items():
            scores[SEGMENTS.slot_at(0, position_m)] = outputs
        if queue_m:
            congested[SEGMENTS.span(0, *queue_m)] = True
        now, alerts = replace(FLOWING, congested=congested, **conditions), []
        for _ in range(samples):
            self.time_s += 5
            findings = self.detector.findings(
                self.tracker.update(self.time_s, scores, now), now, self.history
            )
            alerts += self.manager.review(self.time_s, {"micro": findings})
        return alerts


def test_persistence_counts_consecutive_samples():
    scene, high = Scene(), {850: (0, 0.9)}
    assert scene.play(2, high) + scene.play(1) + scene.play(2, high) == []
    (alert,) = scene.play(1, high)
    assert (alert.state, alert.kind, alert.position_m, alert.time) == ("new", "unclassified", 850, 30)


@pytest.mark.parametrize(
    ("log_odds", "passages", "samples"), [(3, 1, 3), (3, 9, 3), (1, 1, 8), (3, 0.2, 9), (3, 0, 27)]
)
def test_conviction_takes_more_vehicles_for_a_weaker_score(log_odds, passages, samples):
    high, scene = {850: (0, 1 / (1 + np.exp(-log_odds)))}, Scene(replace(DECISION, conviction=8.0))
    assert scene.play(samples - 1, high, passages=ONES * passages) == []
    assert len(scene.play(1, high, passages=ONES * passages)) == 1


def test_either_output_raises_the_alarm():
    assert len(Scene().play(3, {850: (0.9, 0.2)})) == 1


def test_equation_3_weights_each_likelihood_by_its_share():
    incident = Incident(0, 0, 0, 0)
    for outputs in [(0.8, 0.5), (0.4, 1.0)]:
        incident.weigh_kind(*outputs)
    assert incident.kind_support == pytest.approx([0.2 * 0.1 + 0.6 * 0.6, 0.8 * 0.4 + 0.4 * 0.4])


@pytest.mark.parametrize(("later", "kind"), [((0.9, 1.0), "precursor"), ((0.4, 1.0), "transient")])
def test_the_kind_is_decided_over_eta_and_then_stays(later, kind):
    scene = Scene()
    scene.play(3, {850: (0.1, 1.0)})
    assert scene.play(3, {850: later}) == []
    assert [(alert.state, alert.kind) for alert in scene.play(1, {850: later})] == [("update", kind)]
    assert scene.play(50, {850: (1 - later[0], 1.0)}) == []


def test_a_long_queue_is_one_alert_at_its_head_with_its_tail():
    scene = Scene()
    alerts = scene.play(5, {2050: (1, 1)})
    alerts += scene.play(10, {2050: (1, 1), 1450: (0.8, 0.8), 950: (0.8, 0.8)}, queue_m=(850, 2050))
    assert {alert.id for alert in alerts} == {"test-000001"}
    assert (alerts[-1].position_m, alerts[-1].queue_tail_m, alerts[-1].queue_length_m) == (2050, 800, 1250)


def test_two_places_are_two_alerts():
    alerts = Scene().play(3, {450: (0, 0.8), 2050: (0, 0.9)})
    assert [(alert.id, alert.position_m) for alert in alerts] == [("test-000001", 2050), ("test-000002", 450)]


def test_a_lull_does_not_end_it_but_passing_vehicles_do():
    scene, high = Scene(), {850: (0, 0.9)}
    alerts = scene.play(10, high) + scene.play(10) + scene.play(10, high) + scene.play(20)
    assert [alert.state for alert in alerts] == ["new", "update", "end"]


def test_without_vehicles_it_ends_late_and_says_why():
    scene, silent = Scene(), {"known": ONES < 0, "watched": ONES < 0, "passages": ONES * 0}
    scene.play(10, {850: (0, 0.9)})
    assert scene.play(119, **silent) == []
    (alert,) = scene.play(1, **silent)
    assert alert.state == "end"
    assert "Too few vehicles" in alert.evidence


@pytest.mark.parametrize("silent_samples", [100, 118])
def test_an_outage_is_no_all_clear(silent_samples):
    scene, high = Scene(), {850: (0, 0.9)}
    scene.play(10, high)
    outage = scene.play(silent_samples, known=ONES < 0, watched=ONES < 0, passages=ONES * 0)
    # The score needs some samples to come back.
    assert outage + scene.play(6) + scene.play(10, high) == []


def test_a_transient_that_grows_a_lasting_queue_becomes_a_precursor():
    scene, worse = Scene(replace(DECISION, escalate_after_s=60.0)), {850: (1, 1)}
    assert scene.play(10, {850: (0, 0.9)})[-1].kind == "transient"
    alerts = scene.play(20, worse) + scene.play(11, worse, queue_m=(450, 850))
    assert {alert.kind for alert in alerts} == {"transient"}
    assert [alert.kind for alert in scene.play(1, worse, queue_m=(450, 850))] == ["precursor"]


def test_at_a_daily_bottleneck_only_a_vehicle_that_stops_before_the_queue_is_news():
    recurrence, stopped = Recurrence(), Incident(0, 2050, 0, 1, queued_s=1200, cause="stopped_vehicle")
    for day in range(2):
        recurrence.remember(replace(stopped, opened_s=day * 86400))
    assert recurrence.expects(replace(stopped, opened_s=2 * 86400, queued_s=5))
    assert not recurrence.expects(replace(stopped, opened_s=2 * 86400, queued_s=0))


def test_no_data_is_never_an_alert():
    assert Scene().play(50, {850: (1, 1)}, known=ONES < 0, watched=ONES < 0) == []


@pytest.mark.parametrize(("minutes", "alerted"), [(40, [1, 1, 0, 0]), (10, [1, 1, 1, 1])])
def test_only_a_long_queue_at_the_same_time_each_day_stops_being_news(minutes, alerted):
    scene, new = Scene(), []
    for day in range(4):
        scene.time_s = day * 86400 + 600 * day
        alerts = scene.play(minutes * 12, {2050: (1, 1)}, queue_m=(1250, 2050)) + scene.play(30)
        new.append(sum(alert.state == "new" for alert in alerts))
    assert new == alerted
    scene.time_s += 6 * 3600
    assert scene.play(3, {2050: (1, 1)}, queue_m=(1250, 2050))


def test_it_lasts_as_long_as_its_queue_though_the_head_leaves_the_cause():
    scene = Scene()
    scene.play(30, {2050: (1, 1)}, queue_m=(850, 2050))
    alerts = scene.play(30, queue_m=(850, 1850)) + scene.play(200, queue_m=(650, 1350))
    assert [(alert.state, alert.queue_tail_m) for alert in alerts] == [("update", 600)]
    (end,) = scene.play(1)
    assert (end.state, end.end_reason) == ("end", "recovered")


@pytest.mark.parametrize("sign", ["slow", "standing", "just started"])
def test_a_low_score_alone_is_no_all_clear(sign):
    scene, at = Scene(), SEGMENTS.slot_at(0, 2950)
    scene.play(10, {2950: (0, 0.9)})
    here = np.arange(SEGMENTS.slots) == at
    conditions = {
        "slow": {"speed_mps": np.where(here, 16.0, 28.0)},
        "standing": {"standing": here * 1.0},
        "just started": {"listened_s": 50.0},
    }
    assert scene.play(100, **conditions[sign]) == []
    assert [alert.end_reason for alert in scene.play(1)] == ["recovered"]


def test_rain_does_not_hold_it_open():
    scene = Scene()
    scene.play(10, {850: (0, 0.9)})
    assert [alert.end_reason for alert in scene.play(20, speed_mps=ONES * 18)] == ["recovered"]


@pytest.mark.slow
def test_after_six_hours_it_ends_as_permanent_and_does_not_come_back():
    scene = Scene()
    alerts = scene.play(6 * 720 + 100, {850: (0, 0.9)}) + scene.play(30)
    assert [(alert.state, alert.end_reason) for alert in alerts[2:]] == [("end", "permanent")]
    assert "still there" in alerts[-1].evidence


def test_a_silenced_daily_queue_does_not_hide_an_incident_in_it():
    scene, daily = Scene(), {2050: (1, 1)}
    for day in range(3):
        scene.time_s = day * 86400
        alerts = scene.play(300, daily, queue_m=(850, 2050)) + (scene.play(30) if day < 2 else [])
    assert alerts == []
    (alert,) = scene.play(3, daily | {1350: (1, 1)}, queue_m=(850, 2050))
    assert (alert.state, alert.position_m) == ("new", 1350)


def test_one_vehicle_alone_opens_nothing():
    assert Scene().play(50, {850: (1, 1)}, vehicles_nearby=ONES) == []


def test_sensitivity_picks_the_bundles_threshold_or_steps_from_its_only_one():
    own = replace(DECISION, thresholds={"low": 0.9, "high": 0.1})

    def alerted(decision, score):
        names = ("low", "normal", "high")
        return [bool(Scene(decision, sensitivity=name).play(3, {850: (0, score)})) for name in names]

    assert (alerted(own, 0.8), alerted(own, 0.2)) == ([False, True, True], [False, False, True])
    assert (alerted(DECISION, 0.8), alerted(DECISION, 0.2)) == ([True] * 3, [False] * 3)


def test_at_a_signal_only_a_queue_that_does_not_get_through_alerts():
    scene = Scene(zones=(Zone("main", 700, 900, "signal"),))
    assert scene.play(100, {850: (1, 1)}, queue_m=(650, 850)) == []
    assert scene.play(1, {850: (1, 1)}, queue_m=(650, 850), flow_share=ONES * 0.2)


def test_a_higher_score_gives_a_higher_confidence():
    confidences = [Scene().play(3, {850: (0, score)})[0].confidence for score in (0.6, 0.9, 0.99, 0.999)]
    assert confidences == sorted(set(confidences))


def test_the_same_score_gives_more_confidence_once_it_has_lasted():
    scene, high = Scene(), {850: (0, 0.8)}
    (opened,) = scene.play(3, high)
    scene.play(30, high)
    assert scene.tracker.open[0].confidence > opened.confidence + 0.1


def test_the_cause_holds_against_a_near_tie_and_a_lane_needs_a_clear_lead():
    incident, causes = Incident(0, 0, 0, 0, passages=5), []
    for outputs in [[0.55, 0.45, 0], [0.3, 0.7, 0], [0.7, 0.3, 0], [0.3, 0.7, 0]] + [[0, 1, 0]] * 3:
        incident.weigh_cause([*outputs, 0.1, 0, 0.9, 0], 1.0)
        causes.append(incident.cause)
    assert causes == ["blocked_lane"] * 4 + ["stopped_vehicle"] * 3
    assert (incident.lane(3), replace(incident, passages=1).lane(3)) == (2, None)
    assert replace(incident, side_support=[1, 0, 2, 0]).lane(3) is None


def test_a_slowdown_across_from_an_incident_is_onlookers_and_a_stopped_vehicle_there_is_not():
    back = Road("back", 2, 100.0, (point(3000, -15), point(0, -15)))
    segments = Segments(replace(SEGMENTS.site, roads=(*SEGMENTS.site.roads, back)))
    flowing = Conditions(
        *(np.resize(v[4:5], segments.slots) if np.ndim(v) else v for v in vars(FLOWING).values())
    )

    def silenced(causes, first_causes=(1, 0, 0)):
        tracker, scores = IncidentTracker(segments, DECISION, 5.0), np.zeros((segments.slots, 6))
        for road, position_m, outputs in ((0, 850, first_causes), (1, 2150, causes)):
            scores[segments.slot_at(road, position_m)] = [0, 0.9, 0, *outputs]
            for _ in range(3):
                found = tracker.update(0, scores, flowing)
        return [incident.silenced for incident in found]

    assert (silenced([0, 0, 1]), silenced([0, 1, 0])) == ([None, "onlookers"], [None, None])
    # The onlookers were noticed before the blocked lane.
    assert silenced([1, 0, 0], first_causes=[0, 0, 1]) == [None, None]


def test_what_one_driver_does_is_not_said_of_several():
    def words(vehicles):
        scene, slot = Scene(), SEGMENTS.slot_at(0, 850)
        scene.history.windows[2, [Tally.WHOLE_PASSAGES, Tally.MOVING_LEFT], slot] = vehicles
        return scene.play(3, {850: (0, 0.9)})[0].evidence

    assert "changing lane" in words(4)
    assert "changing lane" not in words(1)
