"""Short runs of the real SUMO."""

from dataclasses import replace

import numpy as np
import pytest

from wayside_edge.cli import main
from wayside_edge.site import Zone
from wayside_edge.traffic.placing import RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_sim.scenarios.drivers import HELD_OUT_MODEL, MODELS
from wayside_sim.scenarios.scenario import NOT_LOGGED, Feature, Incident, Spell
from wayside_sim.scenarios.suites import SUITES
from wayside_sim.scenarios.world import draw_scenario
from wayside_sim.sumo.labels import find_disruption_s
from wayside_sim.sumo.recording import START_TIME_S
from wayside_sim.sumo.simulate import simulate
from wayside_training.vehicles.runs import find_runs

BLOCK = Incident("blocked_lane", start_s=20, duration_s=220, position_m=600, lane=0)


def small(flow_vphpl, *incidents, model="Krauss", features=(), restlessness=0.0, **changes):
    scenario = draw_scenario("plain", 1, model)
    layout = replace(scenario.layout, lanes=2, speed_limit_kmh=100.0, length_m=900.0, features=features)
    scenario = replace(scenario, drivers=replace(scenario.drivers, restlessness=restlessness))
    demand = (Spell(0, 9999, flow_vphpl),)
    changes = {"duration_s": 260, "brake_taps": (), "opposite": None} | changes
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


@pytest.mark.slow
def test_a_queue_arrives_from_beyond_the_site_and_is_no_event(tmp_path):
    scenario = small(
        1700, duration_s=420, exit_restrictions=(Spell(0, 999, 1.0),), outages=(Spell(50, 80, 0.0),)
    )
    events, time_s, position_m, speed_mps = run(tmp_path, scenario)
    assert events == []
    assert speed_mps[(time_s > 380) & (position_m > 700)].mean() < 4
    assert not ((time_s >= 50) & (time_s < 80)).any()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_every_model_drives_a_road_with_ramps(tmp_path, model):
    ramps = (Feature("on-ramp", 250, 150, 0.2, 10, zipper=True), Feature("off-ramp", 650, 150, 0.2, 10, 60))
    _, _, position_m, speed_mps = run(tmp_path, small(700, model=model, features=ramps, duration_s=100))
    assert np.ptp(position_m) > 900
    assert 15 < speed_mps.mean() < 35


@pytest.mark.parametrize(("seconds", "vehicles", "expected"), [(60, 8, 30.0), (59, 8, None), (200, 7, None)])
def test_a_disruption_needs_enough_vehicles_for_long_enough(seconds, vehicles, expected):
    age_s = np.repeat(np.arange(30.0, 30 + seconds), vehicles)
    assert find_disruption_s(age_s, age_s * 0 + 100, age_s * 0 + 5, limit_mps=30) == expected


@pytest.mark.slow
def test_the_test_suite_shares_nothing_with_training_or_validation():
    train, validation, test = (SUITES[name]() for name in ("train", "validation", "test"))
    assert len({s.seed for s in train + validation + test}) == len(train + validation + test)
    assert not {s.layout for s in train + validation} & {s.layout for s in test}
    assert {s.drivers.model for s in test} - {s.drivers.model for s in train + validation} == {HELD_OUT_MODEL}

    def logged(scenario):
        return sum(incident.cause not in NOT_LOGGED for incident in scenario.incidents)

    def km_days(suite):
        return sum(s.layout.length_m * (1 + bool(s.opposite)) * s.duration_s for s in suite) / 86_400_000

    assert sum(map(logged, test)) >= 300
    assert km_days(s for s in test if not logged(s)) >= 20
    assert km_days(validation) >= 10


def test_the_other_carriageway_runs_the_other_way_and_its_drivers_look(tmp_path):
    scenario = small(400, replace(BLOCK, duration_s=400, position_m=300), duration_s=420)
    scenario = replace(scenario, opposite=small(900, duration_s=420, seed=2), separation_m=14.0)
    simulate(scenario, tmp_path)
    (found,) = find_runs([tmp_path])
    segments, reports = Segments(found.site), found.read_reports()
    assert segments.across_m(0, 200, 1, 700) == pytest.approx(
        14 - 2 * scenario.layout.centerline_offset_m, abs=0.5
    )
    assert [(event.road, event.lane) for event in found.events] == [("main", 0)]
    placed = RoadMap(segments).place(reports)
    assert len(np.unique(reports.vehicle[placed.rows] * 2 + placed.road)) == len(
        np.unique(reports.vehicle[placed.rows])
    )
    late = (placed.road == 1) & (reports.time_s[placed.rows] > START_TIME_S + 170)
    before_m = 900 - found.events[0].position_m - placed.position_m
    looking, earlier = (
        reports.speed_mps[placed.rows][late & (abs(before_m - m) < 30)].mean() for m in (20, 400)
    )
    assert looking < 0.95 * earlier


def test_a_light_stops_traffic_and_a_lay_by_holds_parked_senders_and_neither_is_an_event(tmp_path):
    features = (Feature("light", 300, 0, 0.5, cycle_s=60, zoned=True), Feature("lay-by", 700, 80, beside_m=6))
    simulate(small(400, Incident("parked", 10, 150, 740, None), features=features), tmp_path)
    (found,) = find_runs([tmp_path])
    reports = found.read_reports()
    stopped = RoadMap(Segments(found.site)).place(reports[reports.speed_mps == 0])
    at_light = stopped.position_m < 305
    assert (found.events, found.site.zones) == ([], (Zone("main", 100, 320, "signal"),))
    assert min(at_light.sum(), (~at_light).sum()) > 60
    assert np.median(stopped.right_m[~at_light]) == pytest.approx(3.5 + 6, abs=2.5)


def test_restless_drivers_slow_down_on_an_empty_road(tmp_path):
    spread = [run(tmp_path / str(r), small(100, restlessness=r, model="IDM"))[3] for r in (0, 30)]
    assert np.percentile(spread[1], 10) < np.percentile(spread[0], 10) - 1


def test_a_run_of_several_days_may_begin_after_its_incident(tmp_path):
    (event,), time_s, *_ = run(
        tmp_path, small(400, replace(BLOCK, duration_s=100), recorded_from_s=90, day_s=200)
    )
    assert (time_s.min(), event.start_s - START_TIME_S, time_s.max()) == (90, 90, 86400 + 59)


@pytest.mark.slow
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
