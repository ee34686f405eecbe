"""A warning's life on the air."""

from dataclasses import replace

from support.traffic import START_S
from wayside_edge.alerts.warnings.meaning import Danger, DriverWarning
from wayside_edge.alerts.warnings.schedule import Schedule

OBSTACLE = DriverWarning(Danger.OBSTACLE, "main", 900, False)
TAIL = DriverWarning(Danger.END_OF_QUEUE, "main", 300, False)


def test_a_warning_is_repeated_renewed_updated_and_cancelled():
    schedule, sent = Schedule(), {}
    for now_s in (half / 2 for half in range(500)):
        warnings = {17: OBSTACLE if now_s < 95 else TAIL} if now_s < 130 else {}
        for edition in schedule.update(warnings, START_S + now_s, now_s):
            sent[now_s] = edition
    assert list(sent) == list(range(190))
    editions = list(dict.fromkeys(sent.values()))
    assert [one.reference_ms / 1000 - START_S for one in editions] == [0, 20, 40, 60, 80, 95, 115, 130]
    assert [(one.number, one.count) for one in editions] == [(17, count) for count in range(8)]
    assert [(one.warning, one.cancelled) for one in sent.values()] == (
        [(OBSTACLE, False)] * 95 + [(TAIL, False)] * 35 + [(TAIL, True)] * 60
    )
    assert schedule.due_s == float("inf")


def test_a_cancelled_warning_can_come_back_at_once():
    schedule = Schedule()
    steps = enumerate([{1: OBSTACLE}, {}, {1: OBSTACLE}])
    sent = [
        one for step, warnings in steps for one in schedule.update(warnings, START_S + step / 10, step / 10)
    ]
    assert [one.cancelled for one in sent] == [False, True, False]


def test_the_reference_time_rises_whatever_the_clock_does():
    schedule = Schedule()
    sent = schedule.update({1: OBSTACLE}, START_S, 0.0)
    sent += schedule.update({1: replace(OBSTACLE, confirmed=True)}, START_S, 0.0)
    sent += schedule.update({1: replace(OBSTACLE, confirmed=True)}, START_S - 3600, 1.0)
    assert sent[0].reference_ms < sent[1].reference_ms < sent[2].reference_ms


def test_nothing_is_sent_on_a_clock_that_is_unset_or_has_stopped():
    schedule = Schedule()
    assert schedule.update({1: OBSTACLE}, 100.0, 0.0) == []
    assert len(schedule.update({1: OBSTACLE}, START_S, 1.0)) == 1
    assert schedule.update({1: OBSTACLE}, START_S, 61.0) == []
    assert schedule.due_s == float("inf")
