"""What the dashboard makes of nodes' messages."""

import json

import pytest

from support.dashboards import UNPLACED, Desk, alert, announcement, segments
from support.models import speed_rule
from support.traffic import START_S, feed, incident_traffic, point, straight_site
from wayside_edge.node.health import LAST_WILL
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import Road, Site
from wayside_tools.dashboard import alert_history as stories
from wayside_tools.dashboard import speeds
from wayside_tools.dashboard import state as board

UP = {"status": "up"}


@pytest.fixture
def desk():
    desk = Desk()
    desk.hear("health", UP)
    desk.hear("segments", segments())
    return desk


def columns(desk, span_s=1800):
    found = desk.board.speeds("test", "main", span_s)["columns"]
    return [(start_s - START_S, end_s - START_S, speeds_kmh[0]) for start_s, end_s, speeds_kmh in found]


def names(desk):
    return [site["name"] for site in desk.board.state(None)["sites"]]


def test_it_reads_what_the_pipeline_writes(desk):
    pipeline = Pipeline(straight_site(), speed_rule())
    desk.hear("segments", pipeline.segments())
    sent = feed(pipeline, incident_traffic(headway_s=7.0))
    for one in sent:
        desk.hear("alerts", one.as_json().encode())
    desk.hear("segments", pipeline.segments())
    [story] = desk.alerts()
    assert [one["evidence"] for one in story["messages"]] == [one.evidence for one in sent]
    assert (story["phase"], story["kind"], desk.states()) == ("ended", "precursor", {"clear"})
    assert desk.board.state(None)["skipped"]["count"] == 0


@pytest.mark.parametrize(
    ("mishap", "status"),
    [
        (lambda desk: desk.hear("health", LAST_WILL), "down"),
        (lambda desk: setattr(desk, "now_s", 20), "silent"),
        (lambda desk: desk.board.set_broker_fault("gone"), "unreachable"),
        (lambda desk: desk.board.start_over(), "waiting"),
        (lambda desk: (setattr(desk, "now_s", 40), desk.hear("health", UP)), "up"),
        (lambda desk: (desk.hear("health", LAST_WILL), desk.hear("health", UP)), "up"),
    ],
)
def test_stale_segments_are_never_clear(desk, mishap, status):
    assert (desk.site()["status"], desk.states()) == ("up", {"clear"})
    mishap(desk)
    assert (desk.site()["status"], desk.states(), desk.site()["watching"]) == (status, {"unknown"}, False)
    assert {segment["speed_mps"] for segment in desk.site()["segments"]} == {None}


def test_a_retained_up_is_not_believed_until_the_node_speaks():
    desk = Desk()
    desk.hear("health", UP, retained=True)
    desk.hear("segments", segments(), retained=True)
    assert (desk.site()["status"], desk.states()) == ("waiting", {"unknown"})
    desk.now_s = 20
    assert (desk.site()["status"], desk.states()) == ("silent", {"unknown"})
    desk.hear("health", UP)
    assert (desk.site()["status"], desk.states()) == ("up", {"clear"})


def test_sites_are_found_and_retired_and_vehicles_are_none(desk):
    desk.hear("health", UP | {"on_trail": True}, site="van")
    desk.hear("health", LAST_WILL, site="van")
    desk.hear("health", LAST_WILL, site="broken")
    desk.hear("segments", segments(), site="broken")
    assert names(desk) == ["broken", "test"]
    assert desk.site("broken")["status"] == "down"
    desk.hear("health", b"", site="broken")
    assert names(desk) == ["test"]


def test_a_named_site_is_shown_even_if_silent_and_others_never():
    desk = Desk(only=["wanted"])
    desk.hear("segments", segments())
    desk.now_s = 20
    assert (names(desk), desk.site("wanted")["status"]) == (["wanted"], "silent")


def test_an_announcement_gives_the_shape_in_metres(desk):
    bend = Road("main", 2, 100.0, (point(0), point(1000), point(1000, 500)))
    desk.hear("site", announcement(Site("test", (bend,))))
    [shape] = desk.board.shapes("test")
    expected = [[0, 0, 0], [0, 1000, 1000], [500, 1000, 1500]]
    assert shape["points"] == [pytest.approx(one, abs=0.5) for one in expected]
    desk.hear("site", b"")
    assert desk.board.shapes("test") == []


def test_a_fast_replay_fills_the_diagram_and_an_outage_leaves_a_gap(desk):
    for desk.now_s, at_s, state in ((1, 60, "clear"), (2, 120, "congested"), (62, 180, "unknown")):
        desk.hear("segments", segments([state] * 15, at_s))
    assert columns(desk) == [(-5, 0, 90), (0, 60, 90), (60, 120, 36), (175, 180, None)]


def test_a_wrong_time_costs_no_history(desk):
    for at_s in (5, 1e8, 10):
        desk.hear("segments", segments(at_s=at_s))
    assert [end_s for _, end_s, _ in columns(desk)] == [0, 5, 10]


def test_a_long_period_is_thinned_without_hiding_a_short_queue(desk):
    for tick in range(1, speeds.MAX_COLUMNS + 101):
        desk.hear("segments", segments(["anomaly" if tick == 1000 else "clear"], 5 * tick))
    drawn = columns(desk, 10_800)
    assert len(drawn) <= 361
    assert [speed_kmh for *_, speed_kmh in drawn].count(18) == 1
    assert columns(desk, 10**6)[0][0] == 500


def test_messages_that_come_again_change_nothing(desk):
    life = [alert(), alert("update", 30, kind="precursor"), alert("end", 90, kind="precursor")]
    for message in (*life, *life[1:], life[2]):
        desk.hear("alerts", message)
    [story] = desk.alerts()
    assert [one["state"] for one in story["messages"]] == ["new", "update", "end"]


def test_an_id_that_is_used_again_is_another_alert(desk):
    for state, at_s in (("new", 0), ("end", 60), ("new", 600), ("update", 630)):
        desk.hear("alerts", alert(state, at_s, since=None))
    assert [(one["phase"], one["since"] - START_S) for one in desk.alerts()] == [("open", 600), ("ended", 0)]


@pytest.mark.parametrize(
    ("state", "phase"), [("anomaly", "open"), ("clear", "lapsed"), ("unknown", "unsure")]
)
def test_after_a_break_the_road_says_whether_an_alert_still_holds(desk, state, phase):
    desk.hear("alerts", alert())
    desk.hear("alerts", alert(number=2, **UNPLACED))
    desk.board.start_over()
    desk.hear("segments", segments(["clear"] * 8 + [state] + ["clear"] * 6, 300))
    assert [(one["phase"], one["located"]) for one in desk.alerts() if one["id"] == "test-000001"] == [
        (phase, True)
    ]
    assert [one["phase"] for one in desk.alerts() if not one["located"]] == ["unsure"]


@pytest.mark.parametrize(
    ("level", "value"),
    [
        *((level, rubbish) for level in board.LEVELS for rubbish in (b"\xff\x00", b"[1]", b"{}", b"null")),
        pytest.param("alerts", b"[" * 100_000, id="deep"),
        pytest.param("alerts", alert(evidence="x" * 2**20), id="huge"),
        pytest.param("alerts", b'{"time": ' + b"9" * 5000 + b"}", id="long number"),
        *(("alerts", alert(time=bad)) for bad in (float("nan"), 1e300, "noon", True, None, -1)),
        *(("alerts", alert(**{key: ["x", {}]})) for key in ("id", "kind", "evidence", "links", "lat")),
        ("segments", {"segments": [7]}),
        ("segments", {"segments": [{"road": "a", "start_m": 9, "end_m": 1, "state": "clear"}]}),
        ("segments", segments(["clear"] * 5001)),
        *(("health", UP | bad) for bad in ({"received": float("inf")}, {"model": 3}, {"links": []})),
    ],
)
def test_rubbish_is_counted_and_changes_nothing(desk, level, value):
    before = desk.board.state(None)
    for site in ("test", "other"):
        desk.hear(level, value, site)
    after = desk.board.state(None)
    assert after.pop("skipped")["count"] == 2
    assert after.items() <= before.items()


def test_memory_is_bounded_and_an_open_alert_outlasts_ended_ones(desk):
    for at_s in range(50):
        desk.hear("alerts", alert("update", at_s, evidence="x" * 5000))
    for number in range(2, stories.MAX_STORIES + 50):
        desk.hear("alerts", alert("end", number=number))
    for number in range(board.MAX_SITES + 9):
        desk.hear("health", UP, site=f"site-{number}")
    first, *others = desk.alerts()
    assert (first["id"], len(others)) == ("test-000001", stories.MAX_STORIES - 1)
    assert [one["time"] - START_S for one in first["messages"]] == [0, *range(39, 50)]
    assert len(json.dumps(first)) < 15_000
    assert (len(names(desk)), desk.board.state(None)["skipped"]["count"]) == (board.MAX_SITES, 10)
