"""Files written by released versions must keep opening. Add folders to tests/stored; never rewrite one."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from support.dashboards import Dashboard
from support.link_traffic import MONDAY_S
from support.traffic import START_S, feed
from wayside_edge.detectors.links.panel import Panel
from wayside_edge.detectors.vehicles.features import FeatureSettings, make_features
from wayside_edge.detectors.vehicles.wavelet import WaveletFilter
from wayside_edge.models.bundle import load_bundle
from wayside_edge.models.link_bundle import load_link_bundle
from wayside_edge.models.updates import ModelUpdates
from wayside_edge.node.alert_store import AlertStore
from wayside_edge.node.health import Problems
from wayside_edge.node.links.history_files import parse_history
from wayside_edge.pipeline import Pipeline
from wayside_edge.site.site_file import load_site
from wayside_edge.traffic.monitor import Monitor
from wayside_tools.files.trajectories import read_trajectories

# Six minutes of scripted traffic that crawls before 900 m from 280 s on, and the node that watched it.
STORED = Path(__file__).parents[1] / "stored" / "format-1"
SETTINGS = FeatureSettings(30.0, WaveletFilter("haar", 2, 16, 3.0))


def last_features(method, settings=SETTINGS):
    monitor = Monitor(load_site(STORED / "site.toml"))
    features = make_features(method, monitor.segments, settings)
    monitor.add(reports := read_trajectories(STORED / "traffic.wayrec.gz").reports)
    samples = [features.update(tick) for tick in monitor.ticks(reports.time_s[-1])]
    return [sample for sample in samples if sample is not None][-1]


def stored_pipeline():
    return Pipeline(load_site(STORED / "site.toml"), load_bundle(STORED / "model.wayside"))


def test_the_site_bundle_and_recording_give_their_alert():
    alert = feed(stored_pipeline(), read_trajectories(STORED / "traffic.wayrec.gz").reports)[0]
    assert (alert.id, alert.position_m) == ("test-000001", pytest.approx(800, abs=120))


@pytest.mark.parametrize("method", ["default", "paper"])
def test_a_method_still_computes_the_features_that_stored_bundles_were_trained_on(method):
    np.testing.assert_allclose(
        last_features(method), np.load(STORED / f"{method}-features.npy"), atol=0.01, rtol=0.01
    )


@pytest.mark.parametrize("revision", [2, 3])
def test_a_later_revision_of_the_features_stays_as_it_was(revision):
    settings = FeatureSettings(5.0, WaveletFilter("haar", 3, 32, 3.0), revision)
    stored = np.load(STORED.with_name(f"format-{revision}") / "default-features.npy")
    np.testing.assert_allclose(last_features("default", settings), stored, atol=0.01, rtol=0.01)


def test_a_site_file_of_format_2_opens_whole():
    site = load_site(STORED.with_name("format-2") / "site.toml")
    assert (site.sensitivity, site.neighbours) == ("high", ("a12-south",))
    assert [(zone.start_m, zone.end_m, zone.kind) for zone in site.zones] == [(600, 720, "parking")]
    assert (site.roads[0].label, site.roads[0].marker_posts) == ("A12 northbound", ((0, 33.4), (1400, 34.8)))


def test_node_state_opens_whole(tmp_path):
    shutil.copy(STORED / "state.sqlite", tmp_path)
    store = AlertStore(pipeline := stored_pipeline(), "test", tmp_path, problems := Problems())
    store.close()
    assert problems.current() == []
    assert [alert.id for alert in pipeline.open_alerts()] == ["test-000001"]
    assert '"state": "new"' in store.outbox.waiting[0].text
    assert pipeline.segments()["segments"][2]["normal_speed_mps"] == pytest.approx(28, abs=1)


def test_node_state_of_format_2_opens_whole(tmp_path):
    # The same traffic, and a vehicle on the shoulder at 150 m with its hazard lights on.
    shutil.copy(STORED.with_name("format-2") / "state.sqlite", tmp_path)
    store = AlertStore(pipeline := stored_pipeline(), "test", tmp_path, problems := Problems())
    store.close()
    assert problems.current() == []
    assert pipeline.advance(START_S + 375) == []
    assert [(alert.id, alert.detectors) for alert in pipeline.open_alerts()] == [
        ("test-000001", ["events", "micro"]),
        ("test-000002", ["micro"]),
    ]


@pytest.mark.parametrize("method", ["auto", "snd"])
def test_a_link_bundle_finds_the_incident_in_a_stored_history(method):
    # Four hours of one link, with an incident from 02:00 to 03:00.
    panel = parse_history((STORED / "link-history.zip").read_bytes())
    alert = load_link_bundle(STORED / f"{method}.wayside").detect(panel).alert[:, 0]
    alerted_h = (panel.time_s[alert] - MONDAY_S) / 3600
    assert 2 <= alerted_h.min() <= 2.5
    assert 2.75 <= alerted_h.max() <= 3.5


@pytest.mark.parametrize("terms", ["paper", "shapes"])
def test_a_reconcile_bundle_of_either_format_finds_a_drop(terms):
    # Both were fitted to a fortnight of this wave. The first was written before there were shapes.
    flow = np.tile(1200 - 600 * np.cos(2 * np.pi * np.arange(48)[:, None] / 24), 2)
    flow[34:38, 1] *= 0.3
    panel = Panel(MONDAY_S + 14 * 86_400, 3600.0, ("a", "b"), {"flow_vph": flow}, "UTC")
    bundle = load_link_bundle(STORED.with_name("format-2") / f"reconcile-{terms}.wayside")
    assert np.argwhere(bundle.detect(panel).alert).tolist() == [[35, 1], [36, 1], [37, 1]]


def test_a_return_to_the_previous_model_stays_in_force():
    key, folder = (
        "ed25519:WDpYb9miuq8cFUjQ9OkIDgI2eSC170HOKNT6takkOQk=",
        STORED.with_name("format-2") / "returned",
    )
    assert ModelUpdates(load_bundle("paper"), [key], folder, True, "test").bundle.version == 2


def test_marks_open_whole(tmp_path):
    shutil.copy(STORED / "marks.json", tmp_path)
    dashboard = Dashboard(tmp_path).restarted()
    assert dashboard.state()["storage"]["set_aside"] == []
    assert [
        (one["key"], one["phase"], one["verdict"], one["corrected_kind"]) for one in dashboard.history()
    ] == [
        (f"test-000002@{START_S + 100}", "lapsed", "wrong", None),
        (f"test-000001@{START_S}", "ended", "right", "transient"),
    ]
    assert (dashboard.history()[0]["links"], len(dashboard.messages(1))) == (["loop-7"], 2)


def test_the_dashboards_history_opens_whole(tmp_path):
    shutil.copy(STORED.with_name("format-2") / "history.sqlite", tmp_path)
    dashboard = Dashboard(tmp_path, webhook="http://127.0.0.1:9/")
    assert [
        (one["place"], one["phase"], one["verdict"], one["acknowledged"]) for one in dashboard.history()
    ] == [
        ("A12 northbound, km 34.2", "unsure", None, True),
        ("main, 850 m into test", "ended", "right", False),
    ]
    assert (dashboard.open("quiet"), dashboard.state()["webhook"]["waiting"]) == (["muted"], 3)
