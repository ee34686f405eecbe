"""What the dashboard makes of nodes' messages, and when it stops believing them."""

import pytest

from support.dashboards import UP, Dashboard, alert, segments
from support.models import speed_rule
from support.traffic import feed, incident_traffic, straight_site
from wayside_edge.node.health import LAST_WILL
from wayside_edge.pipeline import Pipeline
from wayside_tools.dashboard import control_room


@pytest.fixture
def dashboard():
    dashboard = Dashboard()
    dashboard.hear("health", UP)
    dashboard.hear("segments", segments())
    return dashboard


def names(dashboard):
    return [site["name"] for site in dashboard.state()["sites"]]


def test_it_reads_what_the_pipeline_writes(dashboard):
    pipeline = Pipeline(straight_site(), speed_rule())
    dashboard.hear("segments", pipeline.segments())
    sent = feed(pipeline, incident_traffic(headway_s=7.0))
    for one in sent:
        dashboard.hear("alerts", one.as_json().encode())
    dashboard.hear("segments", pipeline.segments())
    [past] = dashboard.history()
    assert [one["evidence"] for one in dashboard.messages()] == [one.evidence for one in sent]
    assert (past["phase"], past["kind"], dashboard.states()) == ("ended", "precursor", {"clear"})
    assert dashboard.state()["skipped"]["count"] == 0


@pytest.mark.parametrize(
    ("mishap", "status"),
    [
        (lambda dashboard: dashboard.hear("health", LAST_WILL), "down"),
        (lambda dashboard: setattr(dashboard, "now_s", 20), "silent"),
        (lambda dashboard: dashboard.room.set_broker_fault("gone"), "unreachable"),
        (lambda dashboard: dashboard.room.start_over(), "waiting"),
        (lambda dashboard: (setattr(dashboard, "now_s", 40), dashboard.hear("health", UP)), "up"),
        (lambda dashboard: (dashboard.hear("health", LAST_WILL), dashboard.hear("health", UP)), "up"),
    ],
)
def test_stale_segments_are_never_clear(dashboard, mishap, status):
    assert (dashboard.site()["status"], dashboard.states()) == ("up", {"clear"})
    mishap(dashboard)
    assert (dashboard.site()["status"], dashboard.states(), dashboard.site()["watching"]) == (
        status,
        {"unknown"},
        False,
    )
    assert dashboard.site()["stretches"] == [["main", 0, 1500, "unknown"]]
    assert {segment["speed_mps"] for segment in dashboard.site()["segments"]} == {None}


def test_a_retained_up_is_not_believed_until_the_node_speaks():
    dashboard = Dashboard()
    dashboard.hear("health", UP, retained=True)
    dashboard.hear("segments", segments(), retained=True)
    assert (dashboard.site()["status"], dashboard.states()) == ("waiting", {"unknown"})
    dashboard.now_s = 20
    assert (dashboard.site()["status"], dashboard.states()) == ("silent", {"unknown"})
    dashboard.hear("health", UP)
    assert (dashboard.site()["status"], dashboard.states()) == ("up", {"clear"})


def test_sites_are_found_and_retired_and_vehicles_are_none(dashboard):
    dashboard.hear("health", UP | {"on_trail": True}, site="van")
    dashboard.hear("health", LAST_WILL, site="van")
    dashboard.hear("health", LAST_WILL, site="broken")
    dashboard.hear("segments", segments(), site="broken")
    assert names(dashboard) == ["broken", "test"]
    assert dashboard.site("broken")["status"] == "down"
    dashboard.hear("health", b"", site="broken")
    assert names(dashboard) == ["test"]


def test_a_named_site_is_shown_even_if_silent_and_others_never():
    dashboard = Dashboard(only=["wanted"])
    dashboard.hear("segments", segments())
    dashboard.now_s = 20
    assert (names(dashboard), dashboard.site("wanted")["status"]) == (["wanted"], "silent")


@pytest.mark.parametrize(
    ("level", "value"),
    [
        *(
            (level, rubbish)
            for level in control_room.LEVELS
            for rubbish in (b"\xff\x00", b"[1]", b"{}", b"null")
        ),
        pytest.param("alerts", b"[" * 100_000, id="deep"),
        pytest.param("alerts", alert(evidence="x" * 2**20), id="huge"),
        pytest.param("alerts", b'{"time": ' + b"9" * 5000 + b"}", id="long number"),
        *(("alerts", alert(time=bad)) for bad in (float("nan"), 1e300, "noon", True, None, -1)),
        *(("alerts", alert(**{key: ["x", {}]})) for key in ("id", "kind", "evidence", "links", "lat")),
        ("open-alerts", {"alerts": [alert(), 7]}),
        ("segments", {"segments": [7]}),
        ("segments", {"segments": [{"road": "a", "start_m": 9, "end_m": 1, "state": "clear"}]}),
        ("segments", segments(["clear"] * 5001)),
        *(("health", UP | bad) for bad in ({"received": float("inf")}, {"model": 3}, {"links": []})),
    ],
)
def test_rubbish_is_counted_and_changes_nothing(dashboard, level, value):
    before = dashboard.state()
    for site in ("test", "other"):
        dashboard.hear(level, value, site)
    after = dashboard.state()
    assert after.pop("skipped")["count"] == 2
    assert after.items() <= before.items()


def test_sites_are_bounded(dashboard):
    for number in range(control_room.MAX_SITES + 9):
        dashboard.hear("health", UP, site=f"site-{number}")
    assert (len(names(dashboard)), dashboard.state()["skipped"]["count"]) == (control_room.MAX_SITES, 10)
