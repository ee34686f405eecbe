"""What the shipped default model must do with the plainest cases, on traffic unlike its training runs."""

from importlib.resources import files
from itertools import groupby

import numpy as np
import pytest

from support.shared_data import SHARED, needs_shared
from support.traffic import (
    LAT,
    NORTH_M_PER_DEG,
    START_S,
    alerts_for,
    drive,
    incident_traffic,
    merged,
    reports_at,
)
from wayside_edge.api import replay
from wayside_edge.models.bundle import SHIPPED_FOLDER, load_bundle
from wayside_edge.site.site_file import load_site
from wayside_sim.scenarios.drivers import HELD_OUT_MODEL
from wayside_tools.files.events import read_events


@pytest.fixture(scope="module")
def model():
    return load_bundle()


@pytest.mark.parametrize("method", ["default", "paper"])
def test_it_is_small_and_has_never_seen_the_held_out_drivers(method):
    bundle = load_bundle(method)
    assert bundle.method == method
    assert (SHIPPED_FOLDER / f"{method}.wayside").stat().st_size < 1_000_000
    assert HELD_OUT_MODEL not in bundle.provenance["simulated_drivers"]


def test_free_flow_and_a_place_that_is_always_a_little_slower_raise_nothing(model):
    assert alerts_for(drive(900, slowdowns=[(-100, 900, 900, 20.0)]), model) == []


@pytest.mark.parametrize("headway_s", [3, 40])
@pytest.mark.slow
def test_a_sudden_crawl_is_one_alert_at_the_right_place(model, headway_s):
    alerts = alerts_for(incident_traffic(headway_s=headway_s), model)
    assert {alert.id for alert in alerts} == {"test-000001"}
    assert 400 < alerts[0].time - START_S < 650
    assert alerts[0].position_m == pytest.approx(850, abs=150)


@pytest.mark.slow
def test_a_mild_slowdown_that_lasts_half_an_hour_gets_no_all_clear_before_its_end(model):
    alerts = alerts_for(drive(2800, headway_s=12, slowdowns=[(600, 2400, 900, 18.0)]), model)
    assert {alert.id for alert in alerts} == {"test-000001"}
    assert alerts[0].time - START_S < 720
    assert (alerts[-1].end_reason, 2400 < alerts[-1].time - START_S < 2560) == ("recovered", True)


def test_a_vehicle_that_stops_on_the_shoulder_is_called_so_and_is_transient(model):
    time_s = np.arange(400.0, 900)
    speed_mps = np.clip(28 - 3 * (time_s - 420), 0, 28)
    along_m = 100 + np.cumsum(speed_mps) - speed_mps / 2
    last = alerts_for(merged(drive(), reports_at(9999, time_s, along_m, speed_mps, 5)), model)[-1]
    assert (last.cause, last.kind, last.queue_length_m) == ("stopped_vehicle", "transient", 0)
    assert last.position_m == pytest.approx(along_m[-1], abs=100)


def heard_within(reports, from_m, to_m):
    along_m = (reports.lat - LAT) * NORTH_M_PER_DEG
    return reports[(along_m >= from_m) & (along_m <= to_m)]


@pytest.mark.parametrize("heard_m", [(500, 1300), (750, 1100)])
def test_a_crawl_is_found_where_one_mast_hears_it(model, heard_m):
    first = alerts_for(heard_within(incident_traffic(headway_s=10), *heard_m), model)[0]
    assert 400 < first.time - START_S < 650
    assert first.position_m == pytest.approx(850, abs=150)


def test_one_driver_who_brakes_hard_and_recovers_raises_nothing(model):
    alone = drive(1500, headway_s=500, slowdowns=[(900, 1300, 900, 6.0)])
    assert alone.speed_mps.min() < 7
    assert alerts_for(alone, model) == []


@needs_shared
@pytest.mark.slow
def test_real_drives_raise_nothing():
    folder = SHARED / "data/v2x/trajectories/i24-drives"
    assert list(replay(folder / "trajectories.csv.gz", folder / "site.toml")) == []


def test_the_demos_blocked_lane_is_one_alert_that_lasts_as_long_as_it_does():
    folder = files("wayside_sim.demo_traffic")
    alerts = list(replay(folder / "trajectories.csv.gz", folder / "site.toml"))
    (event,) = read_events(folder / "events.csv", load_site(folder / "site.toml"))
    assert {(alert["id"], alert["road"]) for alert in alerts} == {("demo-000001", "main")}
    assert event.start_s < alerts[0]["time"] < event.start_s + 120
    assert {alert["lane"] for alert in alerts} <= {None, event.lane}
    assert [alert["end_reason"] for alert in alerts if alert["state"] == "end"] == ["recovered"]
    assert alerts[-1]["time"] > event.end_s
    causes = [cause for cause, _ in groupby(alert["cause"] for alert in alerts)]
    assert causes in (["blocked_lane"], ["stopped_vehicle", "blocked_lane"])


def test_it_has_a_threshold_for_each_sensitivity(model):
    assert model.decision.thresholds["high"] < model.decision.threshold < model.decision.thresholds["low"]
