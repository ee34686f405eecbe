import json
import re
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from support.models import speed_rule, speed_rule_bundle
from support.traffic import (
    START_S,
    alerts_for,
    drive,
    feed,
    incident_traffic,
    merged,
    point,
    shifted,
    straight_site,
    write_csv,
)
from wayside_edge.cli import main
from wayside_edge.pipeline import Pipeline
from wayside_edge.site.site_writer import dump_site


@pytest.fixture(scope="module")
def traffic():
    return incident_traffic()


@pytest.fixture(scope="module")
def alerts(traffic):
    return alerts_for(traffic, speed_rule())


def states(pipeline):
    return [segment["state"] for segment in pipeline.segments()["segments"]]


def until(reports, time_s):
    return reports[reports.time_s < START_S + time_s], reports[reports.time_s >= START_S + time_s]


def restarted(pipeline, site=None):
    successor = Pipeline(site or straight_site(), speed_rule())
    successor.restore(msgpack.unpackb(msgpack.packb(pipeline.snapshot())))
    return successor


def test_one_incident_is_one_alert_with_a_life_cycle(alerts):
    assert {alert.id for alert in alerts} == {"test-000001"}
    assert [alert.state for alert in alerts] == ["new", *["update"] * (len(alerts) - 2), "end"]
    assert (alerts[0].kind, alerts[-1].kind) == ("unclassified", "precursor")
    assert 400 < alerts[0].time - START_S < 450 < 650 < alerts[-1].time - START_S
    for alert in alerts:
        assert 600 <= alert.position_m <= 1000
        assert (alert.lat, alert.lon) == pytest.approx(point(alert.position_m), abs=1e-5)
    assert re.match(r"Traffic is at (18|19) km/h where 101 km/h is usual", alerts[1].evidence)


def test_how_reports_are_batched_does_not_matter(traffic, alerts):
    pipeline, found = Pipeline(straight_site(), speed_rule()), []
    for start in range(0, len(traffic), 77):
        pipeline.add(batch := traffic[start : start + 77])
        found += pipeline.advance(batch.time_s[-1])
    assert found == alerts


def test_segments_are_unknown_until_and_after_there_is_data(traffic):
    pipeline = Pipeline(straight_site(), speed_rule())
    assert states(pipeline) == ["unknown"] * 15
    before, rest = until(traffic, 390)
    feed(pipeline, before)
    assert states(pipeline) == ["clear"] * 15
    feed(pipeline, until(rest, 550)[0])
    assert sorted(states(pipeline)[7:9]) == ["anomaly", "congested"]
    assert set(states(pipeline)[11:]) == {"clear"}
    assert "new" not in [alert.state for alert in pipeline.advance(START_S + 800)]
    assert states(pipeline) == ["unknown"] * 15


def test_a_report_dated_years_ahead_makes_no_segment_known():
    pipeline = Pipeline(straight_site(), speed_rule())
    feed(pipeline, drive(60))
    pipeline.add(shifted(drive(1), 1e8))
    pipeline.advance(START_S + 400)
    assert states(pipeline) == ["unknown"] * 15


def test_years_without_rows_are_skipped(traffic, alerts):
    later_s = 86400.0 * 3000
    found = alerts_for(merged(drive(200), shifted(traffic, later_s)), speed_rule())
    assert found[0].time == alerts[0].time + later_s


def test_a_clock_that_jumps_back_neither_stalls_nor_alerts(traffic, alerts):
    pipeline = Pipeline(straight_site(), speed_rule())
    assert feed(pipeline, shifted(drive(300), 86400.0)) == []
    assert feed(pipeline, traffic)[0].time == alerts[0].time


@pytest.mark.slow
def test_a_long_incident_is_not_learned_as_normal():
    pipeline = Pipeline(straight_site(), speed_rule())
    found = feed(pipeline, drive(3000, headway_s=8, slowdowns=[(400, 3000, 900, 5.0)]))
    assert [alert.state for alert in found if alert.state != "update"] == ["new"]
    assert pipeline.segments()["segments"][8]["normal_speed_mps"] == pytest.approx(28, abs=1)


def test_a_place_that_is_always_slow_is_learned_and_remembered():
    pipeline = Pipeline(straight_site(), speed_rule())
    feed(pipeline, drive(900, slowdowns=[(-100, 900, 900, 21.0)]))
    normals = [segment["normal_speed_mps"] for segment in restarted(pipeline).segments()["segments"]]
    assert (normals[1], normals[8]) == pytest.approx((28, 21), abs=0.5)


def test_an_open_alert_continues_after_a_restart(traffic):
    first, second = until(traffic, 520)
    pipeline = Pipeline(straight_site(), speed_rule())
    found = feed(pipeline, first) + feed(restarted(pipeline), second)
    assert [(a.id, a.state) for a in found if a.state != "update"] == [
        ("test-000001", s) for s in ("new", "end")
    ]


def test_an_open_alert_on_a_redrawn_road_is_ended(traffic):
    pipeline = Pipeline(straight_site(), speed_rule())
    feed(pipeline, until(traffic, 520)[0])
    successor = restarted(pipeline, straight_site(length_m=2500))
    (alert,) = successor.advance(START_S + 600) + successor.advance(START_S + 610)
    assert (alert.id, alert.state) == ("test-000001", "end")


@pytest.mark.parametrize("damage", [{"version": 99}, {"roads": {"main": {}}}, {"alerts_issued": None}])
def test_a_damaged_snapshot_is_refused(damage):
    pipeline = Pipeline(straight_site(), speed_rule())
    with pytest.raises(ValueError, match="state"):
        pipeline.restore(pipeline.snapshot() | damage)


def test_replay_prints_the_same_alerts(tmp_path, traffic, alerts, capsys):
    (site := tmp_path / "site.toml").write_text(dump_site(straight_site()))
    broken = replace(traffic[:1], speed_mps=np.array([np.nan]))
    file = write_csv(tmp_path / "traffic.csv", merged(traffic, broken))
    command = ["replay", str(file), "--site", str(site), "--model", str(speed_rule_bundle(tmp_path / "m"))]
    assert main(command) == 0
    assert [json.loads(line) for line in capsys.readouterr().out.splitlines()] == [
        a.as_dict() for a in alerts
    ]
    assert main([*command, "--penetration", "0"]) == 0
    assert capsys.readouterr().out == ""
