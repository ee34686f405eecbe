import msgpack
import numpy as np
import pytest

from support.shared_data import SHARED, needs_shared
from support.single_vehicles import (
    SHOULDER_M,
    after,
    cruising,
    saying,
    silent_model,
    stopping,
    stream,
    with_new_id,
)
from support.traffic import START_S, alerts_for, feed, merged, reports_at, shifted, straight_site
from wayside_edge.detectors.events import samples, stopped_vehicles
from wayside_edge.ingest.reports import Flag
from wayside_edge.pipeline import Pipeline
from wayside_edge.site.site_file import load_site
from wayside_tools.files.trajectories import read_trajectories

EVENTS = merged(stream(), stopping(right_m=SHOULDER_M), cruising(901, 190, 1400, speed_mps=-20.0))


def new_pipeline():
    return Pipeline(straight_site(), silent_model())


def restarted(pipeline):
    fresh = new_pipeline()
    fresh.restore(msgpack.unpackb(msgpack.packb(pipeline.snapshot())))
    return fresh


def test_reports_that_come_one_second_at_a_time_give_the_alerts_of_a_replay(monkeypatch):
    monkeypatch.setattr(samples, "THIN_EVERY_REPORTS", 20)
    pipeline, alerts = new_pipeline(), []
    for second in range(int(EVENTS.time_s[-1] - START_S) + 1):
        pipeline.add(EVENTS[np.floor(EVENTS.time_s - START_S) == second])
        alerts += pipeline.advance(START_S + second)
    assert len({alert.id for alert in alerts}) == 2
    assert alerts == alerts_for(EVENTS, silent_model())


def test_alerts_go_on_through_a_restart_and_end_when_the_vehicles_have_gone():
    pipeline = new_pipeline()
    opened = {alert.id for alert in feed(pipeline, EVENTS[EVENTS.time_s < START_S + 225])}
    later = feed(restarted(pipeline), after(EVENTS, 235))
    assert len(opened) == 2
    assert {alert.id for alert in later} == opened
    assert [alert.end_reason for alert in later if alert.state == "end"] == ["left_site", "recovered"]


def test_a_learned_lay_by_survives_a_restart():
    pipeline = new_pipeline()
    feed(pipeline, stopping(right_m=10.0))
    assert not feed(restarted(pipeline), shifted(stopping(right_m=6.5, flags=Flag.HAZARD), 86400))


@pytest.mark.parametrize(
    ("first_stood_s", "at_m", "flags", "later_s", "found_s"),
    [
        (30, 800, Flag.HAZARD, 7200, (90, 100)),
        (30, 800, Flag.DISABLED, 7200, (0, 8)),
        (30, 1100, Flag.HAZARD, 7200, (0, 8)),
        (30, 800, Flag.HAZARD, 90000, (0, 8)),
        (120, 800, Flag.HAZARD, 7200, (0, 8)),
    ],
    ids=["the same place", "says so", "elsewhere", "the next day", "after a real stop"],
)
def test_where_a_vehicle_only_paused_the_next_must_stand_longer(first_stood_s, at_m, flags, later_s, found_s):
    pipeline = new_pipeline()
    assert feed(pipeline, stopping(stand_s=first_stood_s, flags=Flag.HAZARD))
    second = shifted(stopping(901, at_m=at_m, stand_s=150, flags=flags), later_s)
    opened = next(alert for alert in feed(restarted(pipeline), second) if alert.state == "new")
    assert found_s[0] <= opened.time - (START_S + later_s + 200) <= found_s[1]


def test_damaged_state_is_refused():
    snapshot = new_pipeline().snapshot()
    snapshot["detectors"]["events"]["main"]["scenes"] = [{"key": "a"}]
    with pytest.raises(ValueError, match="damaged"):
        new_pipeline().restore(snapshot)


def test_a_clock_that_steps_back_does_not_stop_the_rules():
    pipeline = new_pipeline()
    feed(pipeline, shifted(stream(100), 7200))
    pipeline.advance(START_S)
    assert feed(pipeline, with_new_id(stopping(flags=Flag.HAZARD), 0, 3))[0].time <= START_S + 208


@pytest.mark.slow
def test_a_flood_of_made_up_crashes_makes_a_bounded_number_of_alerts(monkeypatch):
    monkeypatch.setattr(stopped_vehicles, "MAX_SCENES", 3)
    count = np.arange(3000)
    flood = saying(reports_at(count, count / 100, count * 37 % 1500, 0.0), Flag.AIRBAG)
    assert len({alert.id for alert in alerts_for(flood, silent_model()) if alert.cause == "crash"}) == 3


@pytest.mark.parametrize(
    ("vehicles", "calm", "speed_mps", "marked"),
    [(3, 0, 28.0, True), (3, 2, 28.0, True), (3, 20, 28.0, False), (2, 0, 28.0, False), (3, 0, 1.0, False)],
)
def test_several_hard_brakes_mark_a_place_and_raise_no_alert(vehicles, calm, speed_mps, marked):
    drives = [cruising(n, 10.0 * n, 800 - 10 * speed_mps, speed_mps=speed_mps)[:20] for n in range(vehicles)]
    braking = [saying(one, Flag.HARD_BRAKE * np.isin(np.arange(20), (9, 10))) for one in drives]
    braking += [cruising(100 + n, 1.0 * n, 520, speed_mps=28.0)[:20] for n in range(calm)]
    pipeline = new_pipeline()
    assert not [alert for alert in feed(pipeline, merged(*braking)) if "events" in alert.detectors]
    places_m = pipeline.monitor.segments.start_m[pipeline.events.hard_braking]
    assert places_m.round(-1).tolist() == [700, 800, 900] * marked


@pytest.mark.slow
@needs_shared
def test_real_drives_that_come_to_a_stop_raise_no_alert():
    folder = SHARED / "data/v2x/trajectories/i24-drives"
    site = load_site(folder / "site.toml")
    reports = read_trajectories(folder / "trajectories.csv.gz", site).reports
    stopping_vehicles = np.unique(reports.vehicle[reports.speed_mps < 1])
    assert len(stopping_vehicles)
    for vehicle in stopping_vehicles:
        assert not alerts_for(reports[reports.vehicle == vehicle], silent_model(), site)
