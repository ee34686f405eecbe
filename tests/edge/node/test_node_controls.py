"""Deployments, announcements and DENMs through a real broker, with the node in this process."""

import json
import threading
from contextlib import contextmanager
from math import inf, nan
from types import SimpleNamespace

import pytest

from support.brokers import TIMEOUT_S, Listener, needs_mosquitto, wait_until
from support.models import speed_rule
from support.traffic import START_S, alerts_for, incident_traffic, straight_site
from wayside_edge.cli import main
from wayside_edge.ingest.formats import native
from wayside_edge.ingest.reports import Report
from wayside_edge.models.bundle import MAX_SIGNED_BYTES, pack_bundle
from wayside_edge.models.signing import create_key, verify
from wayside_edge.models.updates import ModelUpdates
from wayside_edge.node.announcer import Announcer
from wayside_edge.node.health import Problems
from wayside_edge.node.loop import Node
from wayside_edge.node.mqtt.broker_limits import BrokerLimits
from wayside_edge.node.mqtt.connection import Connection
from wayside_edge.node.mqtt.controls import ControlQueue
from wayside_edge.node.mqtt.inbox import Inbox
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.node.site_announcement import decode_announcement
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import WarningSettings
from wayside_edge.site.site_writer import dump_site

LEVELS = ("alerts", "health", "progress", "site", "model", "denm")
TRAFFIC = incident_traffic(headway_s=7.0)


class Roadside:
    def __init__(self, folder, broker, **settings):
        self.folder, self.broker = folder, broker
        create_key(folder / "stranger")
        # The wide filter would bring back all that the node publishes.
        self.site = straight_site(trusted_keys=(create_key(folder / "key"),), topics=("#",), **settings)
        (folder / "site.toml").write_text(dump_site(self.site))

    @contextmanager
    def running(self):
        nodes = []

        def run():
            # SQLite keeps a connection to the thread that opened it.
            nodes.append(Node(self.site, speed_rule(), self.broker, "message", self.folder / "state"))
            nodes[0].run()

        with Listener(self.broker, "test", LEVELS) as listener:
            (thread := threading.Thread(target=run)).start()
            try:
                listener.wait_for("health", status="up")
                yield listener
            finally:
                nodes[0].stop()
                thread.join(TIMEOUT_S)
            listener.wait_for("health", status="down")

    def deploy(self, version, key="key"):
        (model := self.folder / "model").write_bytes(pack_bundle(speed_rule(version)))
        files = (f"--key={self.folder / key}", f"--site={self.folder / 'site.toml'}")
        return main(["deploy", str(model), *files, f"--broker={self.broker}"])


def play(listener, from_s, to_s):
    """Sends that part of the traffic, and returns the node's count of messages once it has it all."""
    reports = TRAFFIC[(TRAFFIC.time_s >= START_S + from_s) & (TRAFFIC.time_s < START_S + to_s)]
    columns = (reports.vehicle, reports.time_s, reports.lat, reports.lon, reports.speed_mps)
    rows = [Report(*row, 0.0, nan) for row in zip(*(column.tolist() for column in columns), strict=True)]
    batches = [native.encode_batch(rows[start : start + 40]) for start in range(0, len(rows), 40)]
    count = listener.wait_for("progress", lambda _: True)["received"] + len(batches)
    listener.send(batches)
    listener.wait_for("progress", received=count)
    return count


def test_a_model_is_switched_in_the_middle_of_an_alert(tmp_path, broker, capsys):
    roadside = Roadside(tmp_path, broker)
    with roadside.running() as listener:
        play(listener, 0, 520)
        listener.wait_for("alerts")
        assert roadside.deploy(3, key="stranger") == 2
        assert "test refused the model: its key" in capsys.readouterr().err
        assert roadside.deploy(3) == roadside.deploy(3) == 0
        assert "test accepted version 3" in capsys.readouterr().out
        assert roadside.deploy(2) == 2
        count = play(listener, 520, 900)
    expected = alerts_for(TRAFFIC, speed_rule())
    assert [(alert["id"], alert["state"]) for alert in listener.values("alerts")] == [
        (alert.id, alert.state) for alert in expected
    ]
    health = listener.values("health")[-1]
    assert (health["model"]["version"], health["updates"]["accepted"]) == (3, 1)
    assert (health["received"], health["rejected"], health["denms_sent"]) == (count, 0, 0)
    assert health["updates"]["refused"] >= 2
    announced = [decode_announcement(message.payload) for message in listener.messages["site"]]
    assert list(dict.fromkeys((one.site, one.model_version) for one in announced)) == [
        (straight_site(), 1),
        (straight_site(), 3),
    ]
    cleared, signed = (message.payload for message in listener.messages["model"])
    assert (cleared, verify(signed, roadside.site.trusted_keys)) == (b"", pack_bundle(speed_rule(3)))
    assert not listener.messages["denm"]


@needs_mosquitto
def test_an_oversized_bundle_is_refused_and_detection_goes_on(tmp_path, broker):
    with Roadside(tmp_path, broker).running() as listener:
        listener.send([bytes(MAX_SIGNED_BYTES + 1000)], "wayside/test/deploy")
        health = listener.wait_for("health", lambda health: health["updates"]["refused"], status="up")
        assert "larger than" in health["updates"]["last_refusal"]["cause"]
        play(listener, 0, 520)
        listener.wait_for("alerts")


def test_a_node_that_was_away_gets_the_model_on_its_return(tmp_path, broker):
    roadside = Roadside(tmp_path, broker)
    with roadside.running():
        pass
    with pytest.raises(SystemExit, match="gets it when it returns"):
        roadside.deploy(3)
    with roadside.running() as listener:
        listener.wait_for("health", lambda health: health["model"]["version"] == 3)


def test_one_action_id_lasts_from_warning_to_cancellation_across_a_restart(tmp_path, broker):
    roadside = Roadside(tmp_path, broker, denm=WarningSettings("vanetza-nap", 7, "wayside/test/denm"))
    with roadside.running() as before:
        count = play(before, 0, 520)
        wait_until(
            lambda: len(before.messages["denm"]) > len(set(map(str, before.values("denm")))), "a repeat"
        )
    assert before.values("health")[-1]["received"] == count
    with roadside.running() as after:
        play(after, 520, 540)
        after.wait_for("denm", lambda denm: "situation" in denm)
        play(after, 540, 900)
        after.wait_for("denm", lambda denm: "termination" in denm["management"])
    sent = [denm["management"] for denm in before.values("denm") + after.values("denm")]
    assert {json.dumps(denm["actionId"]) for denm in sent} == {
        '{"originatingStationId": 7, "sequenceNumber": 1}'
    }
    times_s = [denm["referenceTime"] + 1_072_915_195 - START_S for denm in sent]
    assert times_s == sorted(times_s)
    assert 400 < times_s[0] < 520 < 650 < times_s[-1] < 901


def test_control_topics_can_be_followed_and_left_while_running(broker):
    inbox, taken = Inbox(lossless=False), []
    connection = Connection(broker, Topics(straight_site()), inbox, Problems())
    with Listener(broker, "test") as other:
        other.client.publish("wayside/a/site", b"kept", qos=1, retain=True).wait_for_publish(TIMEOUT_S)
        connection.open(patient=True)
        wait_until(lambda: connection.ready, "the connection")
        connection.follow("wayside/+/site")
        wait_until(lambda: taken.extend(connection.controls.take()) or taken, "the retained message")
        connection.unfollow("wayside/+/site")
        other.send([b"unwanted"], "wayside/b/site")
        other.send([b"report"])
        wait_until(lambda: len(inbox), "the report")
        inbox.close()
        connection.leave({})
    assert taken + connection.controls.take() == [("wayside/a/site", b"kept")]
    assert ([payload for _, payload in inbox.take()], connection.connections) == ([b"report"], 1)
    assert not connection.broadcast("wayside/test/denm", b"stale")


def test_the_control_queue_keeps_the_latest():
    queue = ControlQueue()
    for number in range(1030):
        queue.put(str(number), b"")
    assert [message.topic for message in queue.take()] == list(map(str, range(6, 1030)))
    assert queue.dropped == 6


def announcements(length_m):
    """The sizes of those in the first hour, and when the next is due."""
    site, sizes = straight_site(length_m=length_m), []
    connection = SimpleNamespace(
        retain=lambda topic, payload: topic.endswith("site") and sizes.append(len(payload)),
        outputs=SimpleNamespace(limits=BrokerLimits(), is_safe=lambda *_: True),
    )
    models = ModelUpdates(speed_rule(), (), None, False)
    announcer = Announcer(connection, site, Pipeline(site, speed_rule()), models)
    announcer.resend()
    return sizes, [announcer.update(now_s) for now_s in range(0, 3600, 10)][-1]


def test_a_large_site_is_announced_less_often_and_a_huge_one_not_at_all():
    assert len(announcements(1500)[0]) == 60
    sizes, _ = announcements(99_000)
    assert 1 < len(sizes) < 60
    assert sum(sizes[1:]) <= 500 * 3600
    assert announcements(300_000) == ([0], inf)
