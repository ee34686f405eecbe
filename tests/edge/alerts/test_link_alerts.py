"""Link detectors in the pipeline: their alerts, merging, restarts, and records derived from vehicles."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest

from support.link_models import HOUR_S, LINKS, SITE, fitted, lives, monday, offline_alerts
from support.link_traffic import MONDAY_S, commuter_panel
from support.models import speed_rule, speed_rule_bundle
from support.traffic import START_S, alerts_for, drive, incident_traffic, point, shifted, write_csv
from wayside_edge.cli import main
from wayside_edge.detectors.links.panel import DAY_S, FLOW, SPEED
from wayside_edge.errors import InputError
from wayside_edge.ingest.reports import Reports
from wayside_edge.models.link_bundle import pack_link_bundle
from wayside_edge.node.health import Problems
from wayside_edge.node.warning_output import WarningOutput
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import LinkPlace, WarningSettings
from wayside_edge.site.site_file import parse_site
from wayside_edge.site.site_writer import dump_site
from wayside_tools.replay.link_records import play_panel
from wayside_tools.replay.reports import Backlog
from wayside_training.links.fitting import fit_links

# Vehicles crawl before 900 m, on link b, from 06:06:40 to 06:10:50.
TRAFFIC = incident_traffic(headway_s=7.0)


def watching(*bundles, site=SITE):
    pipeline = Pipeline(site, speed_rule())
    for bundle in bundles:
        pipeline.watch_links().set_model(bundle)
    return pipeline


def play(pipeline, panel, reports=None):
    return [alert.as_dict() for alert in play_panel(pipeline, Backlog([reports] if reports else []), panel)]


def restarted(pipeline, *bundles, site=SITE):
    successor = watching(*bundles, site=site)
    successor.restore(msgpack.unpackb(msgpack.packb(pipeline.snapshot())))
    return successor


def story(alerts, *fields):
    """What those fields say, each time that they change."""
    told = [tuple(alert[field] for field in fields) for alert in alerts]
    return [one for one, before in zip(told, [None, *told], strict=False) if one != before]


def test_an_alert_has_the_usual_life_and_the_detectors_words():
    panel = monday(("b", 9, 10))
    alerts = play(watching(fitted()), panel)
    assert lives(alerts) == offline_alerts(fitted(), panel)
    assert story(alerts, "id", "detector", "road", "position_m") == [("test-000001", "snd", "main", 750)]
    assert story(alerts, "state", "kind") == [
        ("new", "unclassified"),
        ("update", "precursor"),
        ("end", "precursor"),
    ]
    assert (alerts[0]["lat"], alerts[0]["lon"]) == pytest.approx(point(750), abs=1e-5)
    assert all(0 < alert["confidence"] < 1 for alert in alerts)


def test_a_slowdown_that_is_no_queue_is_transient():
    panel = monday()
    panel.values[SPEED][108:120, 1] = 60 + np.arange(12)
    assert story(play(watching(fitted()), panel), "kind") == [("unclassified",), ("transient",)]


def test_a_link_without_a_place_alerts_but_warns_no_driver():
    site = replace(SITE, denm=WarningSettings("vanetza-nap", 7))
    panel = monday(("elsewhere", 9, 10), ("a", 9, 10))
    opened = [a for a in play_panel(watching(fitted()), Backlog(), panel) if a.state == "new"]
    placed, unplaced = (json.loads(alert.as_json()) for alert in opened)
    assert [unplaced[field] for field in ("road", "position_m", "lat", "lon")] == ["elsewhere", 0, None, None]
    pipeline, sent = Pipeline(site, speed_rule()), []
    pipeline.alerts.open_alerts = lambda: opened
    WarningOutput(pipeline, Problems()).update(opened, placed["time"], lambda *m: not sent.append(m))
    assert len(sent) == 1


@pytest.mark.parametrize("starts_h", [(9, 9, 9), (9.5, 9.25, 9), (9, 9.25, 9.5)])
def test_neighbours_under_one_queue_are_one_alert_at_its_head(starts_h):
    incidents = [(link, start_h, 11) for link, start_h in zip("abc", starts_h, strict=True)]
    alerts = play(watching(fitted()), monday(*incidents))
    assert {alert["id"] for alert in alerts} == {"test-000001"}
    assert story(alerts[-1:], "state", "links", "link", "position_m") == [("end", ["a", "b", "c"], "c", 1200)]


def test_a_calm_link_parts_two_incidents():
    alerts = play(watching(fitted()), monday(("a", 9, 10), ("c", 9, 10)))
    assert [link for link, *_ in lives(alerts)] == ["c", "a"]


@pytest.mark.parametrize("link", ["b", "elsewhere"])
@pytest.mark.slow
def test_two_methods_make_one_alert_that_lasts_until_both_let_go(link):
    panel, bundles = monday((link, 9, 10)).select([link]), (fitted(), fitted("dftb"))
    alone = [
        one
        for bundle in bundles
        for one in offline_alerts(bundle, panel)
        if 9 < (one[1] - MONDAY_S) / HOUR_S < 10
    ]
    assert len(alone) == 2
    alerts = play(watching(*bundles), panel.steps(100, 130))
    ((_, opened_s, ended_s, _),) = lives(alerts)
    assert (opened_s, ended_s) == (min(one[1] for one in alone), max(one[2] for one in alone))
    assert (["dftb", "snd"],) in story(alerts, "detectors")


@pytest.mark.slow
def test_vehicles_join_a_links_alert_and_pinpoint_it():
    alerts = play(watching(fitted()), monday(("b", 5.5, 7), hours=8), TRAFFIC)
    assert story(alerts, "id", "detector") == [("test-000001", "snd")]
    assert story(alerts, "detectors") == [(["snd"],), (["micro", "snd"],), (["snd"],)]
    assert [alert["state"] for alert in alerts] == ["new", *["update"] * (len(alerts) - 2), "end"]
    assert alerts[-1]["position_m"] == alerts_for(TRAFFIC, speed_rule())[-1].position_m
    assert alerts[-1]["time"] == MONDAY_S + 7 * HOUR_S + 600


@pytest.mark.slow
def test_a_link_joins_the_vehicles_alert_and_outlasts_it():
    traffic = drive(1800, 7.0, slowdowns=[(400, 1500, 900, 5.0)])
    alerts = play(watching(fitted()), monday(("b", 6.1, 7), hours=8), traffic)
    assert story(alerts, "id", "detector") == [("test-000001", "micro")]
    assert story(alerts, "detectors") == [(["micro"],), (["micro", "snd"],), (["snd"],)]
    assert (alerts[-1]["state"], alerts[-1]["time"]) == ("end", MONDAY_S + 7 * HOUR_S + 600)


@pytest.mark.slow
def test_an_alert_that_no_link_joins_is_unchanged():
    alerts = play(watching(fitted()), monday(("elsewhere", 5.5, 7), hours=8), TRAFFIC)
    alone = [replace(alert, id="test-000002").as_dict() for alert in alerts_for(TRAFFIC, speed_rule())]
    assert [alert for alert in alerts if alert["detector"] == "micro"] == alone


def test_an_alert_ends_when_data_stops_and_a_stuck_sensor_is_no_data():
    silent, stuck = monday(("b", 9, 10)), monday(("b", 9, 12))
    for values in silent.values.values():
        values[114:200] = np.nan
    for values in stuck.values.values():
        values[108:, 1] = values[108, 1]
    # The twelfth equal count is the first to be masked. Either ends with the third interval without data.
    for panel, last_step in ((silent, 116), (stuck, 121)):
        last = play(watching(fitted()), panel)[-1]
        assert (last["state"], last["time"]) == ("end", MONDAY_S + 300 * (last_step + 1))
        assert "no usable data" in last["evidence"]


def test_the_segment_of_a_links_alert_is_never_clear():
    pipeline = watching(fitted())
    play(pipeline, monday(("b", 5.5, 7)).steps(0, 72))
    assert {segment["state"] for segment in pipeline.segments()["segments"]} == {"unknown"}
    play(pipeline, monday(("b", 5.5, 7)).steps(72, 73), drive(200, 7.0))
    states = [segment["state"] for segment in pipeline.segments()["segments"]]
    assert (states[7], states.count("clear")) == ("anomaly", len(states) - 1)


def test_a_restart_without_the_history_file_changes_no_alert():
    panel, pipeline = monday(("b", 9, 10), ("elsewhere", 9, 11)), watching(fitted())
    alerts = play(pipeline, panel.steps(0, 115))
    alerts += play(restarted(pipeline, fitted()), panel.steps(110))
    assert alerts == play(watching(fitted()), panel)


def test_a_restart_keeps_vehicles_and_links_in_one_alert():
    panel, pipeline = monday(("b", 5.5, 7), hours=8), watching(fitted())
    alerts = play(pipeline, panel.steps(0, 73), TRAFFIC[TRAFFIC.time_s < START_S + 550])
    opened = replace(pipeline.open_alerts()[0], state="new")
    assert pipeline.alerts.renumber([opened], 70)[0].id == "test-000071"
    later = play(restarted(pipeline, fitted()), panel.steps(73), TRAFFIC[TRAFFIC.time_s >= START_S + 550])
    assert alerts[-1]["detectors"] == ["micro", "snd"]
    assert story(later, "id", "state") == [("test-000071", "update"), ("test-000071", "end")]


def test_alerts_that_links_held_in_state_of_format_1_go_on_and_end_when_they_did_then():
    stored = Path(__file__).parents[2] / "stored" / "format-1-links" / "snapshot.msgpack"
    (pipeline := watching(fitted())).restore(msgpack.unpackb(stored.read_bytes()))
    assert [alert.detectors for alert in pipeline.open_alerts()] == [["micro", "snd"], ["snd"]]
    panel = monday(("b", 5.5, 7), ("elsewhere", 5.5, 7.5), hours=8)
    later = play(pipeline, panel.steps(73), TRAFFIC[TRAFFIC.time_s >= START_S + 550])
    assert [
        (one["id"], one["state"], one["time"] - MONDAY_S) for one in later if one["state"] != "update"
    ] == [
        ("test-000001", "end", 25800),
        ("test-000002", "end", 27600),
    ]


@pytest.mark.parametrize(
    ("methods", "links", "why"), [((), SITE.links, "no longer watches"), (("snd",), (), "site file")]
)
def test_an_alert_is_ended_if_its_model_or_place_is_gone(methods, links, why):
    play(pipeline := watching(fitted()), monday(("b", 9, 10)).steps(0, 115))
    successor = restarted(pipeline, *map(fitted, methods), site=replace(SITE, links=links))
    (alert,) = successor.advance(MONDAY_S + 115 * 300)
    assert (alert.id, alert.state, successor.open_alerts()) == ("test-000001", "end", [])
    assert why in alert.evidence


def test_a_detector_that_raises_is_reported_and_the_others_go_on(monkeypatch):
    broken = replace(fitted("dftb"))
    monkeypatch.setattr(broken.detector, "detect", lambda *_: 1 / 0)
    panel, pipeline = monday(("b", 9, 10)), watching(broken, fitted())
    assert lives(play(pipeline, panel)) == offline_alerts(fitted(), panel)
    (problem,) = pipeline.links.models["dftb"].problems(None)
    assert "ZeroDivisionError" in problem


def test_forecasts_are_reported_a_week_before_they_expire():
    bundle = replace(fitted(), fitted=replace(fitted().fitted, expires_s=MONDAY_S))
    model = watching(bundle).links.models["snd"]
    early, soon, over = (model.problems(MONDAY_S + days * DAY_S) for days in (-8, -6, 0))
    assert (early, "expire on 2026-03-02" in soon[0], "expired on" in over[0]) == ([], True, True)


def replay(folder, capsys, *arguments):
    (folder / "site.toml").write_text(dump_site(SITE))
    status = main(["replay", "--site", str(folder / "site.toml"), *map(str, arguments)])
    output = capsys.readouterr()
    return [json.loads(line) for line in output.out.splitlines()] if status == 0 else output.err


def test_derived_records_measure_the_traffic_and_skip_empty_minutes(tmp_path, capsys):
    traffic = drive(300, 6.0)
    path = write_csv(tmp_path / "traffic.csv", Reports.concatenate([traffic, shifted(traffic, 600)]))
    assert replay(tmp_path, capsys, path, "--link-records", tmp_path / "links.csv") == []
    with (tmp_path / "links.csv").open() as file:
        records = list(csv.DictReader(file))
    assert {record["link"] for record in records} == {"main", "a", "b", "c"}
    whole_road = [record for record in records if record["link"] == "main"]
    assert [record["time"][11:] for record in whole_road] == [
        f"06:{minute:02d}:00+00:00" for minute in (0, 1, 2, 3, 4, 10, 11, 12, 13)
    ]
    # A vehicle every 6 s at 28 m/s.
    for name, expected in (("flow_vph", 600), ("speed_kmh", 100.8), ("density_vpkm", 5.95)):
        for link in ("main", "b"):
            values = [float(record[name]) for record in records if record["link"] == link]
            assert np.mean(values) == pytest.approx(expected, rel=0.04)


@pytest.mark.slow
def test_replay_runs_link_models_on_derived_records_or_a_table(tmp_path, capsys):
    model, table = tmp_path / "snd.wayside", tmp_path / "links.csv"
    minutes = commuter_panel(14, 60.0, ("b",), start_s=MONDAY_S - 14 * DAY_S)
    model.write_bytes(pack_link_bundle(fit_links("snd", minutes, min_duration_s=120)))
    models = ("--model", model, "--model", speed_rule_bundle(tmp_path / "micro.wayside"))
    path = write_csv(tmp_path / "traffic.csv", TRAFFIC)
    merged = replay(tmp_path, capsys, path, *models, "--link-records", table)
    assert story(merged, "id") == [("test-000001",)]
    assert (["micro", "snd"],) in story(merged, "detectors")
    assert replay(tmp_path, capsys, path, *models, "--link-data", table) == merged
    assert story(replay(tmp_path, capsys, *models, "--link-data", table), "detector", "link") == [
        ("snd", "b")
    ]
    assert "are both snd models" in replay(tmp_path, capsys, path, *models, "--model", model)
    assert "are both vehicle models" in replay(tmp_path, capsys, path, *models, "--model=paper")
    assert "is an input" in replay(tmp_path, capsys, path, "--link-records", path)


def test_the_window_is_bounded():
    play(pipeline := watching(fitted()), monday(hours=72))
    window = pipeline.links.models["snd"].window
    assert (window.links, window.time_s[-1]) == (LINKS, MONDAY_S + 3 * DAY_S - 300)
    assert 288 <= len(window.values[FLOW]) < 300


def test_the_site_file_places_links():
    text = dump_site(SITE) + '[[links]]\nid = "loop"\nroad = "main"\nposition_m = 20\n'
    assert parse_site(text, "s").links == (*SITE.links, LinkPlace("loop", "main", 20, 20))
    for old, new, message in (
        ('"loop"', '"a"', "link 1 has the same id"),
        ("position_m = 20", "position_m = 2000", "must be a number from 0 to 1530"),
        ("position_m = 20", "start_m = 20", "end_m is missing"),
        ("position_m = 20", "start_m = 20\nend_m = 10", "before start_m"),
        ("position_m = 20", "", "either start_m and end_m, or one position_m"),
        ('"main"\nposition', '"side"\nposition', "road must be one of main"),
    ):
        with pytest.raises(InputError, match=f"^s, link 4 .*{message}"):
            parse_site(text.replace(old, new), "s")
