"""Brokers that drop packets, limit them, retain nothing or demand an id. Alerts still arrive."""

import json
import random
import socket
import time
from contextlib import closing
from dataclasses import replace

import paho.mqtt.client
import pytest

from support.brokers import TIMEOUT_S, Listener, mosquitto, needs_mosquitto, wait_until
from support.forks import EAGER, ForkedNode
from support.live import Bench, batches
from support.models import speed_rule
from support.proxy import CONNECT, PUBACK, PUBLISH, SUBACK, SUBSCRIBE, Proxy, take_packets
from support.traffic import alerts_for, drive, straight_site
from wayside_edge.cli import main
from wayside_edge.models.bundle import pack_bundle
from wayside_edge.models.signing import create_key
from wayside_edge.node.health import Problems
from wayside_edge.node.mqtt import block_client, client, subscriber
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.connection import Connection
from wayside_edge.node.mqtt.inbox import Inbox
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.node.status import read_status

pytestmark = [needs_mosquitto, pytest.mark.slow]

# One short incident, which has ended by the last report.
TRAFFIC = drive(duration_s=330, headway_s=7.0, slowdowns=[(60, 110, 900, 5.0)])
IMPATIENT = """
from wayside_edge.node import alert_store
from wayside_edge.node.mqtt import outbox
outbox._FIRST_RESEND_S = outbox._LAST_RESEND_S = alert_store._SLOW_S = alert_store._STUCK_S = 0.2
"""
MQTT_5 = b"\x00\x04MQTT\x05"


def large_model(folder):
    """Version 2, of some 200 kB."""
    bundle = replace(speed_rule(2), provenance={"padding": random.Random(0).randbytes(170_000).hex()})
    (path := folder / "large.wayside").write_bytes(pack_bundle(bundle))
    assert path.stat().st_size > 150_000
    return path


def deploy(bench, *options):
    files = (f"--key={bench.folder / 'key'}", f"--site={bench.site_path}", f"--broker={bench.broker}")
    return main(["deploy", *files, f"--wait-s={TIMEOUT_S}", *map(str, options)])


def hears_all(listener):
    before, payloads = listener.wait_for("progress", lambda _: True)["received"], batches(TRAFFIC, 200)
    listener.send(payloads)
    listener.wait_for("progress", received=before + len(payloads))
    return listener.wait_for("alerts", state="end")


def test_lost_acknowledgements_show_in_health_and_cost_no_alert_and_no_connection(tmp_path, broker):
    expected, state = [alert.as_dict() for alert in alerts_for(TRAFFIC, speed_rule())], tmp_path / "state"
    with Proxy(broker) as proxy, Listener(broker, "test") as listener:
        proxy.drops = lambda kind, _: kind == PUBACK
        options = ("--clock=message", "--state-dir", state)
        with Bench(tmp_path, proxy.address).fork_node(*options, prepare=IMPATIENT, environment=EAGER):
            hears_all(listener)
            waiting = listener.wait_for("health", status="degraded", alerts_waiting=len(expected))
            wait_until(lambda: "alerts are waiting" in (read_status(state).fault or ""), "the fault")
            proxy.drops = lambda *_: False
            listener.wait_for("health", status="up", alerts_waiting=0)
            alerts = listener.values("alerts")
    assert waiting["problems"] == ["alerts are waiting for the broker to acknowledge them"]
    assert [json.loads(text) for text in dict.fromkeys(map(json.dumps, alerts))] == expected
    assert (alerts[-1], proxy.connections) == (expected[-1], 1)


def test_a_lost_answer_to_a_subscription_is_asked_for_again_and_filters_go_eight_at_a_time(
    broker, monkeypatch
):
    monkeypatch.setattr(subscriber, "PATIENCE_S", 0.2)
    answers, heard, filters = [], [], [f"filter/{number}" for number in range(20)]
    with Proxy(broker) as proxy, Listener(broker, "test") as other:
        proxy.drops = lambda kind, _: kind == SUBACK and (answers.append(1) or len(answers) == 2)
        proxy.hangs_up = lambda kind, body: kind == SUBSCRIBE and body.count(b"filter/") > 8
        with closing(subscriber.Subscriber(proxy.address, filters, heard.append)) as reader:
            reader.open(patient=True)
            assert reader.wait_for(lambda: reader.ready, TIMEOUT_S)
            other.send([b"last"], filters[-1])
            assert reader.wait_for(lambda: heard, TIMEOUT_S) == [(filters[-1], b"last", False)]
    assert (len(answers) > 3, proxy.connections) == (True, 1)


def test_a_model_reaches_the_node_and_a_vehicle_through_a_limit_of_128_kb(tmp_path):
    key = create_key(tmp_path / "key")
    (tmp_path / "van.toml").write_text(f'name = "van"\ntrusted_keys = ["{key}"]\n')
    with mosquitto(settings="allow_anonymous true\nmax_packet_size 131072") as broker:
        bench = Bench(tmp_path, broker, straight_site(trusted_keys=(key,)))
        van = ("--vehicle", "--site", tmp_path / "van.toml", "--model", bench.model_path, "--broker", broker)
        with (
            bench.listen() as listener,
            bench.fork_node("--clock=message", environment=EAGER) as node,
            Listener(broker, "van") as driver,
            ForkedNode(*van, environment=EAGER),
        ):
            listener.wait_for("health", status="up")
            assert deploy(bench, large_model(tmp_path)) == 0
            hears_all(listener)

            def runs(version):
                driver.send(batches(drive(duration_s=1)[10:11]), "wayside/van/own")
                health = driver.wait_for("health")
                return health["sites"].get("test", {}).get("version") == version or time.sleep(0.1)

            wait_until(lambda: runs(2), "the vehicle to take the model")
            assert deploy(bench, "--return-to=previous") == 0
            wait_until(lambda: runs(1), "the vehicle to go back")
            assert listener.wait_for("health", status="up")["model"]["version"] == 1
            assert node.log().count("connected to") == 1


def test_an_output_at_which_the_broker_hangs_up_is_withheld_and_its_old_state_cleared(tmp_path, broker):
    with Proxy(broker) as proxy, Listener(broker, "test") as listener:
        proxy.hangs_up = lambda kind, body: kind == PUBLISH and b"/segments" in body[:40] and len(body) > 1000
        with Bench(tmp_path, proxy.address).fork_node("--clock=message", environment=EAGER) as node:
            health = listener.wait_for("health", status="degraded")
            hears_all(listener)
            assert node.log().count("connected to") == 3
    assert health["problems"] == ["wayside/test/segments is not published: the broker hangs up on it"]
    assert {message.payload for message in listener.messages["segments"]} == {b""}


@pytest.mark.parametrize("mqtt_5", [True, False])
def test_a_broker_that_retains_nothing_limits_packets_and_demands_an_id(tmp_path, mqtt_5):
    site = straight_site(trusted_keys=(create_key(tmp_path / "key"),))
    limits = "retain_available false\nmax_packet_size 131072"
    with mosquitto(settings=f"allow_anonymous true\n{limits}") as broker, Proxy(broker) as proxy:
        proxy.hangs_up = lambda kind, body: (
            kind == CONNECT and (b"mast-7" not in body or (not mqtt_5 and body.startswith(MQTT_5)))
        )
        options = ("--clock=message", "--client-id=mast-7")
        with (
            Listener(broker, "test", ("alerts", "health", "progress", "open-alerts")) as listener,
            Bench(tmp_path, proxy.address, site).fork_node(*options, environment=EAGER),
        ):
            listener.wait_for("health", status="up")
            hears_all(listener)
            listener.wait_for("open-alerts", alerts=[])
            assert deploy(Bench(tmp_path, broker, site), large_model(tmp_path)) == 0


def test_deploy_says_that_the_acl_denied_it(tmp_path, capsys):
    (tmp_path / "acl").write_text("topic read #\n")
    with mosquitto(settings=f"allow_anonymous true\nacl_file {tmp_path / 'acl'}") as broker:
        bench = Bench(tmp_path, broker, straight_site(trusted_keys=(create_key(tmp_path / "key"),)))
        assert deploy(bench, bench.model_path) == 2
    assert "does not let this user write wayside/test/deploy" in capsys.readouterr().err


def test_a_link_so_full_that_no_ping_is_answered_is_kept(monkeypatch):
    monkeypatch.setattr(client, "_KEEPALIVE_S", 1)
    topic, inbox, sent = b"wayside/test/vehicles/a", Inbox(lossless=False), 0
    with socket.create_server(("127.0.0.1", 0)) as server:
        connection = Connection(
            BrokerAddress(*server.getsockname()), Topics(straight_site()), inbox, Problems()
        )
        connection.open(patient=True)
        with server.accept()[0] as link, closing(connection):
            link.recv(1000)
            link.sendall(b"\x20\x02\x00\x00")
            ((_, subscription, _),) = take_packets(bytearray(link.recv(1000)))
            link.sendall(b"\x90\x03" + subscription[:2] + b"\x00")
            for sent in range(1, 50):  # noqa: B007
                link.sendall(bytes([0x30, 3 + len(topic), 0, len(topic)]) + topic + b"x")
                time.sleep(0.05)
            wait_until(lambda: len(inbox) == sent or not connection.ready, "the messages")
            assert (len(inbox), connection.ready, connection.connections) == (sent, True, 1)


@pytest.mark.parametrize("fits", [True, False])
def test_messages_arrive_whether_or_not_the_shortcut_fits_paho(broker, monkeypatch, request, caplog, fits):
    if not fits:
        # As if paho had given the method another name, and read from its socket by that.
        monkeypatch.setattr(block_client.BlockClient, "_sock_recv", paho.mqtt.client.Client._sock_recv)
    block_client.fits_paho.cache_clear()
    request.addfinalizer(block_client.fits_paho.cache_clear)
    inbox, payloads = Inbox(lossless=False), [str(number).encode() for number in range(200)]
    with closing(Connection(broker, Topics(straight_site()), inbox, Problems())) as connection:
        connection.open()
        with Listener(broker, "test") as other:
            other.send(payloads)
            wait_until(lambda: len(inbox) == len(payloads), "the messages")
        assert isinstance(connection._client, block_client.BlockClient) == fits
    assert [payload for _, payload in inbox.take()] == payloads
    assert ("cannot read in blocks" in caplog.text) != fits
