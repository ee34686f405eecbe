"""`wayside simulate --site`."""

from dataclasses import replace

import numpy as np
import pytest

from support.traffic import point, straight_site
from wayside_edge.cli import main
from wayside_edge.site import Road, Site
from wayside_edge.site.site_writer import dump_site
from wayside_edge.traffic.placing import RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_sim.scenarios.own_roads import draw_on_site
from wayside_sim.scenarios.scenario import Incident, Spell
from wayside_sim.sumo.recording import START_TIME_S
from wayside_sim.sumo.simulate import simulate
from wayside_tools.doctor.placement import diagnose_placement
from wayside_training.vehicles.runs import find_runs

BEND = tuple(point(500 * np.sin(angle), 500 * np.cos(angle)) for angle in np.linspace(0, 2, 21))
SITE = Site("mine", (Road("out", 2, 100.0, (point(0), point(3000))), Road("round", 3, 80.0, BEND)))


def test_traffic_and_its_incident_lie_on_the_users_road(tmp_path):
    ((scenario, site),) = draw_on_site(SITE, "site", "round", "plain", range(1), "Krauss")
    stop = Incident("stopped_vehicle", start_s=5, duration_s=100, position_m=700, lane=0, seen_from_afar=True)
    scenario = replace(scenario, duration_s=120, demand=(Spell(0, 999, 600),), incidents=(stop,))
    simulate(scenario, tmp_path, site=site)
    (run,) = find_runs([tmp_path])
    assert run.site == Site("mine", SITE.roads[1:])
    reports, (event,) = run.read_reports(), run.events
    placed = RoadMap(Segments(SITE)).place(reports)
    assert (set(placed.road), event.road) == ({1}, "round")
    assert len(placed.rows) > 0.99 * len(reports)
    lanes_m = np.array([-3.5, 0, 3.5])
    assert np.percentile(np.abs(placed.right_m[:, None] - lanes_m).min(1), 80) < 0.2
    standing = reports.speed_mps[placed.rows] == 0
    assert placed.position_m[standing].max() == pytest.approx(event.position_m, abs=3)
    assert np.median(placed.right_m[standing]) == pytest.approx(3.5, abs=0.2)
    assert placed.position_m[reports.time_s[placed.rows] < START_TIME_S + 10].max() > 900
    assert not any(finding.is_fault for finding in diagnose_placement(run.site, reports))


@pytest.mark.parametrize("lanes", [1, 2, 4])
@pytest.mark.parametrize("length_m", [601, 901, 1500, 9000])
def test_the_mix_fits_any_road(lanes, length_m):
    site = Site("mine", (Road("a", lanes, 90.0, (point(0), point(length_m))),))
    scenarios = [scenario for scenario, _ in draw_on_site(site, "site", None, "mix", range(46), None)]
    assert ("two-incidents" in {scenario.name for scenario in scenarios}) == (length_m == 9000)
    for scenario in scenarios:
        layout = scenario.layout
        assert (layout.lanes, layout.speed_limit_kmh) == (lanes, 90)
        assert layout.length_m == pytest.approx(length_m, abs=1)
        assert bool(layout.features) == (
            scenario.name in ("bottleneck", "traffic-light", "ramp-queue", "lay-by")
        )
        assert all(one.position_m + one.length_m < length_m for one in layout.features)
        assert lanes > 1 or not any(one.kind.endswith("drop") for one in layout.features)
        for one in scenario.incidents:
            assert 0 < one.position_m + one.crawl_speed_mps * one.duration_s < length_m
            assert (one.lane or 0) < lanes


def test_roads_take_turns_and_each_gets_incidents():
    runs = draw_on_site(SITE, "site", None, "mix", range(4), None)
    assert [(site.roads[0].id, scenario.name) for scenario, site in runs] == [
        (road, name) for name in ("blocked-lane", "bottleneck") for road in ("out", "round")
    ]


@pytest.mark.parametrize(
    ("site", "options", "words"),
    [
        (straight_site(length_m=300), (), "needs 600 m"),
        (straight_site(length_m=50_000), (), "wayside site --bbox"),
        (straight_site(), ("--scenario", "two-incidents"), "needs 2,400 m"),
        (SITE, ("--road", "back"), "its roads are 'out', 'round'"),
        (SITE, ("--suite", "train"), "its own roads"),
        (SITE, (), "would replace it"),
    ],
)
def test_what_cannot_be_simulated_is_refused(tmp_path, capsys, site, options, words):
    (path := tmp_path / "site.toml").write_text(dump_site(site))
    assert main(["simulate", "--site", str(path), "--out", str(tmp_path), *options]) == 2
    assert words in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == [dump_site(site)]
