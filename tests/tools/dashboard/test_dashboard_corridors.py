"""Roads joined across sites, and their time-space diagram."""

from math import cos, pi, sin

import pytest

from support.dashboards import UP, Dashboard, alert, road, segments
from support.traffic import START_S, point
from wayside_edge.site import Road
from wayside_tools.dashboard import speeds, views
from wayside_tools.dashboard.diagram import time_space_diagram


@pytest.fixture
def dashboard():
    return Dashboard()


def chains(dashboard):
    return [
        [(piece["site"], piece["road"], round(piece["offset_m"], -1)) for piece in corridor["pieces"]]
        for corridor in views.corridors(dashboard.room)
    ]


def test_sites_that_touch_overlap_or_leave_a_gap_make_a_corridor_in_each_direction(dashboard):
    for name, start_m, end_m in (("c", 1400, 2300), ("a", 0, 800), ("d", 2600, 3400), ("b", 800, 1600)):
        dashboard.add_site(name, road(start_m, end_m, -10, "up"), road(end_m, start_m, 10, "down"))
    dashboard.add_site("far", road(0, 1500, 5000))
    dashboard.hear("segments", segments(), "unannounced")
    assert chains(dashboard) == [
        [("d", "down", 0), ("c", "down", 1100), ("b", "down", 1800), ("a", "down", 2600)],
        [("a", "up", 0), ("b", "up", 800), ("c", "up", 1400), ("d", "up", 2600)],
        [("far", "main", 0)],
        [("unannounced", "main", 0)],
    ]
    revision = dashboard.state()["roads_revision"]
    dashboard.hear("health", b"", "b")
    assert dashboard.state()["roads_revision"] != revision
    assert chains(dashboard)[1] == [("a", "up", 0), ("c", "up", 1400), ("d", "up", 2600)]


def test_a_ring_is_cut_once(dashboard):
    circle = [point(1000 * sin(step * pi / 30), 1000 * cos(step * pi / 30)) for step in range(61)]
    for number in range(4):
        dashboard.add_site(
            f"r{number}", Road("ring", 2, 100.0, tuple(circle[15 * number : 15 * number + 16]))
        )
    assert chains(dashboard) == [[(f"r{number}", "ring", 1570 * number) for number in range(4)]]


def test_an_announcement_of_another_length_gives_no_shape(dashboard):
    dashboard.add_site("test", road(marker_posts=((0, 33.4),)))
    [piece] = views.corridors(dashboard.room)[0]["pieces"]
    assert piece["points"][-1] == pytest.approx([*point(1500), 1500], abs=0.1)
    assert [round(reading, 2) for _, reading in piece["readings"]] == [33.4, 34.9]
    dashboard.hear("segments", segments(["clear"] * 9))
    [piece] = views.corridors(dashboard.room)[0]["pieces"]
    assert (piece["points"], piece["length_m"]) == ([], 900)


def test_the_diagram_crosses_sites_and_leaves_gaps_and_dead_nodes_unknown(dashboard):
    for name, start_m in (("a", 0), ("b", 1300), ("c", 3000)):
        dashboard.add_site(name, road(start_m, start_m + 1500))
    for dashboard.now_s in range(0, 300, 5):
        dashboard.hear("segments", segments(["clear"] * 12 + ["congested"] * 3, dashboard.now_s), "a")
        dashboard.hear("segments", segments(["unknown"] + ["clear"] * 14, dashboard.now_s), "b")
        if dashboard.now_s < 100:
            dashboard.hear("segments", segments(at_s=dashboard.now_s), "c")
    dashboard.hear("alerts", alert(at_s=50, since_s=50, position_m=200), "b")
    speed_kmh = dashboard.speed_at("a/main")
    assert [speed_kmh(50, at_m) for at_m in (600, 1350, 1450, 1600, 2900, 3500)] == [90, 36, 36, 90, None, 90]
    assert [speed_kmh(200, at_m) for at_m in (1600, 3500)] == [90, None]
    [track] = time_space_diagram(dashboard.room, "a/main", 1800)["tracks"]
    assert [(at_s - START_S, round(at_m)) for at_s, at_m in track["points"][::2]] == [(50, 1500), (295, 1500)]


def test_a_long_corridor_hides_neither_a_short_queue_nor_an_unknown_segment(dashboard):
    states = ["clear"] * 2000
    states[502], states[1502] = "anomaly", "unknown"
    dashboard.hear("segments", segments(states))
    assert [dashboard.speed_at()(-2, at_m) for at_m in (10_250, 50_250, 150_250)] == [90, 18, None]


def test_a_fast_replay_fills_the_diagram_and_an_outage_leaves_a_gap(dashboard):
    for dashboard.now_s, at_s, state in ((0, 0, "clear"), (1, 60, "congested"), (61, 120, "clear")):
        dashboard.hear("segments", segments([state] * 15, at_s))
    assert [dashboard.speed_at()(at_s, 50) for at_s in (-3, 5, 55, 90, 118)] == [90, 36, 36, None, 90]


def test_a_wrong_time_costs_no_history_and_hides_no_other_site(dashboard):
    for name, start_m in (("a", 0), ("b", 1500), ("c", 3000)):
        dashboard.add_site(name, road(start_m, start_m + 1500))
        for at_s in (0, 5, 1e8, 10):
            dashboard.hear("segments", segments(at_s=at_s), name)
    dashboard.hear("segments", segments(at_s=1e8), "c")
    assert [dashboard.speed_at("a/main")(at_s, 50) for at_s in (-3, 2, 7)] == [90, 90, 90]


def test_a_long_period_is_thinned_without_hiding_a_short_queue(dashboard):
    dashboard.hear("health", UP)
    for tick in range(1, speeds.MAX_COLUMNS + 101):
        dashboard.hear("segments", segments(["anomaly" if tick == 1000 else "clear"], 5 * tick))
    assert [dashboard.speed_at(span_s=10_800)(at_s, 50) for at_s in (4950, 4998, 5050)] == [90, 18, 90]
    assert time_space_diagram(dashboard.room, "test/main", 10**6)["period_s"][0] == START_S + 500
