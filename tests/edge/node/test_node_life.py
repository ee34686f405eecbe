"""How a node starts, reports on itself, stops and starts again."""

import signal

import pytest

from support.brokers import mosquitto, needs_mosquitto, start_broker, wait_until
from support.live import Bench
from support.traffic import START_S, drive, incident_traffic, shifted
from wayside_edge.cli import main
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_sim.harness.broker import LOOPBACK, free_port

FAST = ("--speed", 0, "--format", "batch")


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGINT])
def test_health_and_segments_are_retained_from_start_to_end(tmp_path, broker, signal_number):
    bench = Bench(tmp_path, broker)
    before = set(tmp_path.iterdir())
    with bench.running() as (node, _):
        with bench.listen() as latecomer:
            health = latecomer.wait_for("health", status="up", received=0, rejected=0, dropped=0)
            segments = latecomer.wait_for("segments")["segments"]
        node.stop(signal_number)
    assert latecomer.messages["health"][0].retain
    assert health["model"] == {"method": "default", "version": 1}
    assert [segment["state"] for segment in segments] == ["unknown"] * 15
    with bench.listen() as latecomer:
        latecomer.wait_for("health", status="down", received=0)
    assert set(tmp_path.iterdir()) == before


def test_a_killed_node_leaves_its_last_will(tmp_path, broker):
    bench = Bench(tmp_path, broker)
    with bench.running() as (node, listener):
        node.process.kill()
        listener.wait_for("health", status="down")
    with bench.listen() as latecomer:
        latecomer.wait_for("health", status="down")


def test_the_receive_clock_ticks_by_itself_and_takes_a_file_played_now(tmp_path, broker):
    bench = Bench(tmp_path, broker)
    reports = drive(duration_s=2)
    with bench.running() as (node, listener):
        bench.publish(reports)
        first = listener.wait_for("health", reports=len(reports), late=0)
        listener.wait_for("segments", lambda segments: (segments["time"] or 0) > first["time"] - 2)
        node.stop()
        listener.wait_for("health", status="down")
    assert {segment["state"] for segment in listener.values("segments")[-1]["segments"]} == {"unknown"}


@pytest.mark.slow
def test_a_broker_that_is_absent_at_start_or_restarts_is_found(tmp_path):
    bench = Bench(tmp_path, BrokerAddress(LOOPBACK, free_port()))
    with bench.start_node("--clock", "message") as node:
        wait_until(lambda: "cannot be reached" in node.log(), "a first attempt")
        for received in (1, 2):
            with start_broker(bench.broker.port), bench.listen() as listener:
                listener.wait_for("health", status="up")
                listener.wait_for("segments")
                listener.send([b"anything"])
                listener.wait_for("progress", received=received)
        assert node.stop() == []


@needs_mosquitto
def test_a_refusal_is_explained(tmp_path):
    with mosquitto(settings="allow_anonymous false") as broker, Bench(tmp_path, broker).start_node() as node:
        wait_until(lambda: "refused the connection (Not authorized)" in node.log(), "the refusal")
        node.stop()


def test_an_open_alert_and_the_count_of_ids_survive_a_restart(tmp_path, broker):
    bench, traffic = Bench(tmp_path, broker), incident_traffic()
    options = ("--clock", "message", "--state-dir", tmp_path / "state")
    with bench.running(*options) as (node, listener):
        bench.publish(traffic[traffic.time_s < START_S + 550], *FAST)
        opened = listener.wait_for("alerts", kind="precursor")
        # No chance to save: what was stored along with the alert must do.
        node.process.kill()
        listener.wait_for("health", status="down")
    with bench.running(*options) as (node, _):
        bench.publish(traffic[traffic.time_s >= START_S + 550], *FAST)
        continued = node.stop()
    with bench.running(*options) as (node, _):
        bench.publish(shifted(traffic, 3600), *FAST)
        later = node.stop()
    assert {alert["id"] for alert in continued} == {opened["id"]} == {"test-000001"}
    assert continued[-1]["state"] == "end"
    assert {alert["id"] for alert in later} == {"test-000002"}


def test_a_damaged_state_file_is_reported_while_detection_goes_on(tmp_path, broker):
    bench = Bench(tmp_path, broker)
    (tmp_path / "state.sqlite").write_bytes(b"not a database" * 100)
    with bench.running("--clock", "message", "--state-dir", tmp_path, status="degraded") as (node, listener):
        health = listener.wait_for("health")
        bench.publish(incident_traffic(), *FAST)
        assert node.stop()[0]["state"] == "new"
    assert "damaged" in health["problems"][0]
    assert (tmp_path / health["state_set_aside"]).read_bytes() == b"not a database" * 100


@pytest.mark.parametrize(
    ("option", "value", "expected"),
    [
        ("--broker", "127.0.0.1:1883", "mqtt://HOST:PORT"),
        ("--site", "absent.toml", "absent.toml"),
        ("--model", "site.toml", "site.toml: not a model bundle"),
        ("--state-dir", "site.toml", "site.toml: cannot be the state folder"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, monkeypatch, capsys, option, value, expected):
    bench = Bench(tmp_path, BrokerAddress(LOOPBACK, free_port()))
    monkeypatch.chdir(tmp_path)
    options = {
        "--site": bench.site_path,
        "--model": bench.model_path,
        "--broker": bench.broker,
        option: value,
    }
    assert main(["run", *(f"{name}={given}" for name, given in options.items())]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert expected in line
