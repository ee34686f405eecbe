"""What a kill, a lost state folder or a read-only one does to alerts, and what readers learn afterwards."""

import errno
import json
import os
import shutil
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from unittest.mock import Mock

import numpy as np
import pytest

from support.brokers import Listener
from support.forks import EAGER
from support.live import Bench, batches
from support.models import speed_rule
from support.traffic import START_S, alerts_for, feed, incident_traffic, shifted, straight_site
from wayside_edge.alerts.alert import parse_alerts
from wayside_edge.models.bundle import load_bundle
from wayside_edge.node.alert_store import AlertStore
from wayside_edge.node.health import HealthReporter, Problems
from wayside_edge.node.open_alerts_topic import OpenAlertsTopic
from wayside_edge.node.status import read_status
from wayside_edge.pipeline import Pipeline

TRAFFIC = incident_traffic(headway_s=7.0)
# From a kill until the node hears again.
DOWN_S = 2


def part(from_s, to_s):
    return TRAFFIC[(TRAFFIC.time_s >= START_S + from_s) & (TRAFFIC.time_s < START_S + to_s)]


def first_alert_s(bundle, folder, kills_s, from_s=280):
    """Each life saves what a node's loop saves with every tick, and nothing as it ends."""
    for start_s, to_s in pairwise([from_s, *kills_s, 640]):
        pipeline = Pipeline(straight_site(), bundle)
        with closing(AlertStore(pipeline, "test", folder, Problems())) as store:
            for now_s in np.arange((start_s + DOWN_S) // 5 * 5 + 5, to_s, 5):
                pipeline.add(part(max(now_s - 5, start_s + DOWN_S), now_s))
                if alerts := pipeline.advance(START_S + now_s):
                    return alerts[0].time - START_S
                store.save_recent()
    return None


@pytest.mark.slow
def test_a_kill_just_before_the_alert_costs_at_most_20_s_and_repeated_kills_do_not_prevent_it(tmp_path):
    bundle = load_bundle()
    usual_s = first_alert_s(bundle, tmp_path / "none", [])
    assert 400 < usual_s < 520
    # The deciding vehicle goes unheard, and the next ones must make up for it.
    assert usual_s - 15 <= first_alert_s(bundle, tmp_path / "one", [usual_s - 1]) <= usual_s + 20
    assert 400 < first_alert_s(bundle, tmp_path / "many", range(392, 640, 12)) <= usual_s + 30


def test_a_real_kill_just_before_the_alert(tmp_path, broker):
    bench, usual = Bench(tmp_path, broker), alerts_for(part(280, 500), speed_rule())[0]
    kill_s = usual.time - START_S - 1
    for payloads in (batches(part(280, kill_s), 200), batches(part(kill_s + DOWN_S, kill_s + 40), 200)):
        with bench.listen() as listener, bench.fork_node("--clock=message", "--state-dir", tmp_path):
            listener.wait_for("progress", received=0)
            listener.send(payloads)
            listener.wait_for("progress", received=len(payloads))
    assert usual.time <= listener.values("alerts")[0]["time"] <= usual.time + 15


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:200] + b"torn" + data[204:]])
def test_torn_recent_evidence_is_passed_over(tmp_path, damage):
    assert first_alert_s(speed_rule(), tmp_path, [], from_s=385) is not None
    (tmp_path / "recent").write_bytes(damage((tmp_path / "recent").read_bytes()))
    with closing(
        AlertStore(pipeline := Pipeline(straight_site(), speed_rule()), "test", tmp_path, Problems())
    ):
        assert pipeline.monitor.recent_state()["time_s"] == 0
    assert not list(tmp_path.glob("*damaged*"))


def test_a_late_reader_learns_the_open_alert_and_a_node_without_its_state_ends_it(tmp_path, broker):
    bench, state = Bench(tmp_path, broker), tmp_path / "state"
    options, levels = ("--clock=message", "--state-dir", state), ("alerts", "open-alerts", "health")
    with bench.listen(levels=levels) as listener:
        with bench.fork_node(*options) as node:
            listener.wait_for("health", status="up")
            listener.send(batches(part(340, 500), 200))
            listener.wait_for("open-alerts", lambda now: now["alerts"])
            last = node.stop()[-1]
        with Listener(broker, "test", ("open-alerts",)) as late:
            assert late.wait_for("open-alerts")["alerts"] == [last]
        with bench.fork_node(*options) as node:
            listener.wait_for("open-alerts", time=None, alerts=[last])
            assert node.stop() == []
        shutil.rmtree(state)
        with bench.fork_node(*options):
            listener.wait_for("open-alerts", alerts=[])
    end = listener.values("alerts")[-1]
    assert (end["id"], end["state"], end["end_reason"]) == (last["id"], "end", "state_lost")
    assert end["time"] >= last["time"] >= end["since"]


def test_an_alert_that_a_kill_left_on_the_open_alerts_topic_is_not_ended_twice(tmp_path, broker):
    pipeline, state = Pipeline(straight_site(), speed_rule()), tmp_path / "state"
    with closing(AlertStore(pipeline, "test", state, Problems())) as store:
        first, *_, last = store.record(feed(pipeline, TRAFFIC))
        store.deliver(lambda _: lambda: True, 1)
        store.deliver(lambda _: None, 1)
    assert (last.id, last.state, store.unsent()) == (first.id, "end", [])
    bench = Bench(tmp_path, broker)
    with bench.listen(levels=("open-alerts",)) as listener:
        stale = json.dumps({"time": first.time, "alerts": [first.as_dict()]})
        listener.client.publish(f"{listener.root}/open-alerts", stale, retain=True)
        listener.wait_for("open-alerts", time=first.time)
        with bench.fork_node("--clock=message", "--state-dir", state) as node:
            listener.wait_for("open-alerts", alerts=[])
            assert node.stop() == []


def test_open_alerts_are_read_back_however_late_they_come_and_only_once():
    forgotten, published = alerts_for(part(280, 500), speed_rule())[0], []
    connection = Mock(ready=True, retain=lambda _, value: published.append(value))
    topic = OpenAlertsTopic(connection, Pipeline(straight_site(), speed_rule()), [])
    topic.resend(0.0)
    # As when a retained model comes first, over a slow link.
    for now_s in range(30):
        topic.update(now_s)
    assert (published, connection.unfollow.called) == ([{"time": None, "alerts": []}], False)
    topic.touch([own := replace(forgotten, id="test-000002")])
    payload = json.dumps({"alerts": [forgotten.as_dict(), own.as_dict()]}).encode()
    assert [topic.read_back(payload) for _ in range(2)] == [[forgotten], []]
    connection.unfollow.assert_called_once_with(topic.topic)


def test_what_is_no_alert_is_not_read_back():
    alert = alerts_for(part(280, 500), speed_rule())[0]
    sound = alert.as_dict() | {"from a newer Wayside": 1}
    assert parse_alerts([None, [], {"id": "a"}, sound | {"time": "noon"}, sound | {"id": 7}, sound]) == [
        alert
    ]


def test_an_end_is_not_dated_before_its_start_when_the_clock_has_gone_back():
    pipeline = Pipeline(straight_site(), speed_rule())
    opened = feed(pipeline, part(280, 500))[0]
    later = feed(pipeline, shifted(part(500, 900), -86_400))
    assert [one.time >= opened.time for one in later if one.state == "end"] == [True]


def test_health_is_right_on_a_read_only_folder(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(os, "open", refuse)
    reporter = HealthReporter(tmp_path)
    for _ in range(2):
        reporter.report({"problems": reporter.problems.current()}, None)
    assert (
        str(read_status(tmp_path))
        == "working, but degraded: cannot write the status file: Read-only file system"
    )
    reporter.report({"problems": []}, "no broker")
    assert read_status(tmp_path).fault == "no broker"
    reporter.close()
    assert "no node is running" in read_status(tmp_path).fault


def test_a_node_that_gets_no_report_from_its_messages_is_not_up(tmp_path, broker):
    bench = Bench(tmp_path, broker)
    with bench.listen() as listener, bench.fork_node("--clock=message", environment=EAGER):
        listener.wait_for("health", status="up")
        listener.send([b'{"temperature": 21}'] * 5)
        (problem,) = listener.wait_for("health", status="degraded")["problems"]
        assert "none gives a usable report" in problem
        listener.send(batches(part(0, 2)))
        listener.wait_for("health", status="up")
