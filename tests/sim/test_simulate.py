"""Short runs of the real SUMO."""

from dataclasses import replace

import numpy as np
import pytest

from wayside_edge.cli import main
from wayside_edge.traffic.placing import RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_sim.scenarios.drivers import HELD_OUT_MODEL, MODELS
from wayside_sim.scenarios.scenario import Feature, Incident, Spell
from wayside_sim.scenarios.suites import SUITES
from wayside_sim.scenarios.world import draw_scenario
from wayside_sim.sumo.labels import find_disruption_s
from wayside_sim.sumo.simulate import START_TIME_S, simulate
from wayside_training.vehicles.runs import find_runs

BLOCK = Incident("blocked_lane", start_s=20, duration_s=220, position_m=600, lane=0)


def small(flow_vphpl, *incidents, model="Krauss", features=(), **changes):
    scenario = draw_scenario("plain", 1, model)
    layout = replace(scenario.layout, lanes=2, speed_limit_kmh=100.0, length_m=900.0, features=features)
    demand = (Spell(0, 9999, flow_vphpl),)
    changes = {"duration_s": 260, "brake_taps": ()} | changes
    return replace(scenario, layout=layout, demand=demand, incidents=incidents, **changes)


def run(folder, scenario):
    """The run's events, and time, position and speed of the reports on the road."""
    simulate(scenario, folder)
    (found,) = find_runs([folder])
    reports = found.read_reports()
    placed = RoadMap(Segments(found.site)).place(reports)
    return (
        found.events,
        reports.time_s[placed.rows] - START_TIME_S,
        placed.position_m,
        reports.speed_mps[placed.rows],
    )


def test_the_same_block_is_a_precursor_in_heavy_traffic_and_transient_in_light(tmp_path):
    (heavy,), time_s, position_m, speed_mps = run(tmp_path / "heavy", small(1700, BLOCK))
    (light,), *_ = run(tmp_path / "light", small(200, BLOCK))
    assert (heavy.kind, light.kind, light.disruption_start_s) == ("precursor", "transient", None)
    assert heavy.start_s <= heavy.disruption_start_s < heavy.end_s
    behind_m = (heavy.position_m - position_m)[(time_s > 150) & (time_s < 230)]
    speed_mps = speed_mps[(time_s > 150) & (time_s < 230)]
    assert speed_mps[(behind_m > 0) & (behind_m < 200)].mean() < 8 < 15 < speed_mps[behind_m < -200].mean()


@pytest.mark.parametrize(("cause", "heard"), [("blocked_lane", False), ("stopped_vehicle", True)])
def test_only_a_breakdown_broadcasts(tmp_path, cause, heard):
    (event,), _, position_m, speed_mps = run(
        tmp_path, small(300, replace(BLOCK, cause=cause, seen_from_afar=True))
    )
    assert (((np.abs(position_m - event.position_m) < 5) & (speed_mps == 0)).sum() > 180) == heard


def test_a_distraction_slows_drivers_only_while_it_lasts(tmp_path):
    distraction = Incident("distraction", 100, 100, 600, None, False, 0, 1.0, 0.6, 200)
    _, time_s, position_m, speed_mps = run(tmp_path, small(600, distraction))
    there = (position_m > 550) & (position_m < 600)
    before, during, after = (
        speed_mps[there & (time_s > t) & (time_s < t + 80)].mean() for t in (0, 120, 215)
    )
    assert during / before == pytest.approx(0.6, abs=0.12)
    assert after / before > 0.85


def test_a_queue_arrives_from_beyond_the_site_and_is_no_event(tmp_path):
    scenario = small(
        1700, duration_s=420, exit_restrictions=(Spell(0, 999, 1.0),), outages=(Spell(50, 80, 0.0),)
    )
    events, time_s, position_m, speed_mps = run(tmp_path, scenario)
    assert events == []
    assert speed_mps[(time_s > 380) & (position_m > 700)].mean() < 4
    assert not ((time_s >= 50) & (time_s < 80)).any()


@pytest.mark.parametrize("model", MODELS)
def test_every_model_drives_a_road_with_ramps(tmp_path, model):
    ramps = (Feature("on-ramp", 250, 150, 0.2), Feature("off-ramp", 650, 150, 0.2))
    _, _, position_m, speed_mps = run(tmp_path, small(700, model=model, features=ramps, duration_s=100))
    assert np.ptp(position_m) > 900
    assert 15 < speed_mps.mean() < 35


@pytest.mark.parametrize(("seconds", "vehicles", "expected"), [(60, 8, 30.0), (59, 8, None), (200, 7, None)])
def test_a_disruption_needs_enough_vehicles_for_long_enough(seconds, vehicles, expected):
    age_s = np.repeat(np.arange(30.0, 30 + seconds), vehicles)
    assert find_disruption_s(age_s, age_s * 0 + 100, age_s * 0 + 5, limit_mps=30) == expected


def test_the_test_suite_shares_nothing_with_training():
    train, test = SUITES["train"](), SUITES["test"]()
    assert not {s.seed for s in train} & {s.seed for s in test}
    assert not {s.layout for s in train} & {s.layout for s in test}
    assert {s.drivers.model for s in test} - {s.drivers.model for s in train} == {HELD_OUT_MODEL}
    assert sum(len(s.incidents) for s in test) >= 200
    assert sum(s.duration_s for s in test if not s.incidents) >= 100 * 3600


def test_the_command_repeats_itself_and_resumes(tmp_path):
    def files(name):
        assert main(["simulate", "--scenario", "night", "--seed", "4", "--out", str(tmp_path / name)]) == 0
        return {
            path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in (tmp_path / name).iterdir()
        }

    first, other = files("a"), files("b")
    assert set(first) == {"site.toml", "trajectories.parquet", "events.csv", "scenario.json"}
    assert all(first[name][0] == other[name][0] for name in first)
    assert files("a") == first
