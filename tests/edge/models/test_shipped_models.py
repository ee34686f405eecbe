"""What the shipped default model must do with the plainest cases, on traffic unlike its training runs."""

import numpy as np
import pytest

from support.traffic import START_S, alerts_for, drive, incident_traffic, merged, reports_at
from wayside_edge.models.bundle import SHIPPED_FOLDER, load_bundle
from wayside_sim.scenarios.drivers import HELD_OUT_MODEL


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


def test_a_vehicle_that_stops_on_the_shoulder_is_called_so_and_is_transient(model):
    time_s = np.arange(400.0, 900)
    speed_mps = np.clip(28 - 3 * (time_s - 420), 0, 28)
    along_m = 100 + np.cumsum(speed_mps) - speed_mps / 2
    last = alerts_for(merged(drive(), reports_at(9999, time_s, along_m, speed_mps, 5)), model)[-1]
    assert (last.cause, last.kind, last.queue_length_m) == ("stopped_vehicle", "transient", 0)
    assert last.position_m == pytest.approx(along_m[-1], abs=100)
