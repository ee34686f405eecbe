"""The list of open alerts: their order, acknowledgement and mutes, and catching up after a break."""

import pytest

from support.dashboards import UNPLACED, UP, Dashboard, alert, segments
from support.traffic import START_S
from wayside_edge.node.health import LAST_WILL
from wayside_tools.dashboard import open_alerts
from wayside_tools.dashboard.control_room import ActionRefused
from wayside_tools.dashboard.storage.mutes import Stretch


@pytest.fixture
def dashboard(tmp_path):
    dashboard = Dashboard(tmp_path)
    dashboard.hear("health", UP)
    return dashboard


def listing(*alerts):
    return {"time": START_S, "alerts": alerts}


def test_the_most_urgent_of_all_sites_comes_first(dashboard):
    causes = ("slowdown", "blocked_lane", "stopped_vehicle", "crash", "wrong_way")
    for number, cause in enumerate(causes):
        dashboard.hear("alerts", alert(at_s=number, since_s=number, number=number, cause=cause), f"s{number}")
    assert dashboard.open("cause") == ["wrong_way", "crash", "blocked_lane", "stopped_vehicle", "slowdown"]
    for one in dashboard.state()["alerts"][:3]:
        dashboard.room.acknowledge(one["site"], one["key"])
    assert dashboard.open("cause") == ["wrong_way", "crash", "stopped_vehicle", "blocked_lane", "slowdown"]


def test_an_acknowledgement_lasts_until_the_alert_turns_out_worse(dashboard):
    dashboard.hear("alerts", alert(cause="blocked_lane"))
    dashboard.room.acknowledge("test", dashboard.key())
    dashboard = dashboard.restarted()
    dashboard.hear("alerts", alert("update", 30, cause="stopped_vehicle"))
    assert dashboard.open("acknowledged") == [True]
    dashboard.hear("alerts", alert("update", 60, cause="crash"))
    assert dashboard.open("acknowledged") == [False]


@pytest.mark.parametrize(("verdict", "kept"), [("wrong", None), ("right", "right")])
def test_an_alert_that_was_marked_wrong_is_news_again_if_it_turns_into_a_crash(dashboard, verdict, kept):
    dashboard.hear("alerts", alert(cause="blocked_lane"))
    dashboard.mark(1, verdict)
    for at_s, cause in ((30, "slowdown"), (60, "blocked_lane")):
        dashboard.hear("alerts", alert("update", at_s, cause=cause))
    assert dashboard.open("verdict") == [verdict]
    dashboard.hear("alerts", alert(number=2, cause="slowdown"))
    dashboard.hear("alerts", alert("update", 90, cause="crash"))
    dashboard = dashboard.restarted()
    assert (dashboard.open("cause"), dashboard.open("verdict")) == (["crash", "slowdown"], [kept, None])


def test_an_acknowledgement_follows_an_alert_that_joins_another(dashboard):
    dashboard.hear("alerts", alert())
    dashboard.hear("alerts", alert(id="next-000007"), "next")
    dashboard.room.acknowledge("test", dashboard.key())
    dashboard.hear("alerts", alert("end", 30, end_reason="merged", merged_into="next-000007"))
    assert (dashboard.open(), dashboard.open("acknowledged")) == (["next-000007"], [True])


def test_a_mute_covers_its_stretch_for_its_time_and_never_a_crash(dashboard):
    dashboard.room.mutes.add([Stretch("test", "main", 500, 900)], "Mowing", 15, START_S)
    dashboard = dashboard.restarted()
    others = ({"position_m": 950}, {"road": "other"}, {"cause": "crash"}, {"cause": "wrong_way"})
    for number, fields in enumerate(({}, *others), 1):
        dashboard.hear("alerts", alert(**{"number": number, "cause": "stopped_vehicle"} | fields))
    assert (dashboard.open()[-1], dashboard.open("quiet")) == ("test-000001", [None] * 4 + ["muted"])
    dashboard.wait(15 * 60)
    assert (dashboard.open("quiet"), dashboard.state()["mutes"]) == ([None] * 5, [])


def test_a_dashboard_that_joins_late_has_the_open_alerts_at_once(dashboard):
    dashboard.hear("open-alerts", listing(alert("update", 90, place="A12, km 3.4")), retained=True)
    assert (dashboard.open("place"), dashboard.open("phase")) == (["A12, km 3.4"], ["open"])


def test_after_a_restart_the_nodes_list_says_what_is_still_open(dashboard):
    for number in (1, 2, 3):
        dashboard.hear("alerts", alert(number=number))
    dashboard = dashboard.restarted()
    assert dashboard.open("phase") == ["unsure"] * 3
    dashboard.hear("open-alerts", listing(alert(), alert("update", 40, number=2)), retained=True)
    dashboard.wait()
    assert dashboard.open("phase") == ["open", "open", "unsure"]
    dashboard.hear("health", UP)
    dashboard.hear("alerts", alert(number=4))
    dashboard.wait()
    assert (dashboard.open(), dashboard.open("time")[1]) == (
        [f"test-00000{n}" for n in (1, 2, 4)],
        START_S + 40,
    )
    assert dashboard.history(text="test-000003")[0]["phase"] == "lapsed"


def test_an_old_list_does_not_reopen_what_has_ended(dashboard):
    dashboard.hear("alerts", alert("end", 60))
    dashboard.hear("open-alerts", listing(alert("update", 30)), retained=True)
    dashboard.wait()
    assert dashboard.open() == []


def test_the_alert_of_a_dead_node_stays_until_an_operator_closes_it(dashboard):
    dashboard.hear("alerts", alert())
    with pytest.raises(ActionRefused, match="cannot be heard"):
        dashboard.room.close_alert("test", dashboard.key())
    dashboard.hear("health", LAST_WILL)
    dashboard.hear("open-alerts", listing(alert()), retained=True)
    dashboard.wait(3600)
    assert dashboard.open("phase") == ["unsure"]
    dashboard.room.close_alert("test", dashboard.key())
    dashboard.wait()
    assert dashboard.open() == []
    dashboard.hear("health", UP)
    dashboard.wait()
    assert dashboard.open("phase") == ["open"]


@pytest.mark.parametrize(
    ("state", "phase"), [("anomaly", "open"), ("clear", "lapsed"), ("unknown", "unsure")]
)
def test_without_a_list_the_road_says_whether_an_alert_still_holds(dashboard, state, phase):
    dashboard.hear("alerts", alert())
    dashboard.hear("alerts", alert(number=2, **UNPLACED))
    dashboard.room.start_over()
    dashboard.hear("segments", segments(["clear"] * 8 + [state] + ["clear"] * 6, 300))
    assert {one["located"]: one["phase"] for one in dashboard.history()} == {True: phase, False: "unsure"}


def test_messages_that_come_again_change_nothing(dashboard):
    life = [alert(), alert("update", 30, kind="precursor"), alert("end", 90, kind="precursor")]
    for message in (*life, *life[1:], life[2]):
        dashboard.hear("alerts", message)
    assert [one["state"] for one in dashboard.messages()] == ["new", "update", "end"]
    assert dashboard.open() == []


def test_an_id_that_is_used_again_is_another_alert(dashboard):
    for state, at_s in (("new", 0), ("end", 60), ("end", 60), ("new", 600), ("new", 900), ("update", 930)):
        dashboard.hear("alerts", alert(state, at_s, since=None))
    found = [(one["phase"], one["since"] - START_S) for one in dashboard.history()]
    assert found == [("open", 900), ("lapsed", 600), ("ended", 0)]


def test_open_alerts_and_their_messages_are_bounded(dashboard, monkeypatch):
    monkeypatch.setattr(open_alerts, "MAX_OPEN", 3)
    for at_s in range(20):
        dashboard.hear("alerts", alert("update", at_s, evidence="x" * 5000))
    assert [one["time"] - START_S for one in dashboard.messages()] == [0, *range(9, 20)]
    assert len(dashboard.open("evidence")[0]) == 600
    for number in (2, 3, 4):
        dashboard.hear("alerts", alert(number=number))
    assert dashboard.open() == ["test-000002", "test-000003", "test-000004"]
