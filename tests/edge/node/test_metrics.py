"""`--metrics`, read as Prometheus would."""

import socket
from http.client import HTTPConnection

import pytest

from support.brokers import TIMEOUT_S
from support.forks import EAGER
from support.live import Bench, batches
from support.traffic import incident_traffic, straight_site
from wayside_edge.cli import main
from wayside_edge.site import Road, Site
from wayside_sim.harness.broker import LOOPBACK, free_port

ROAD = 'a"} 1\nwayside_evil{x="\\n é'


def get(port, path):
    connection = HTTPConnection(LOOPBACK, port, timeout=TIMEOUT_S)
    connection.request("GET", path)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def test_metrics_hold_the_counters_of_health(tmp_path, broker):
    parser = pytest.importorskip("prometheus_client.parser")
    site = Site('say "a\\b"', (Road(ROAD, 2, 100.0, straight_site().roads[0].centerline),))
    bench, port = Bench(tmp_path, broker, site), free_port()
    payloads = [*batches(incident_traffic(headway_s=7.0)), b"garbage"]
    options = ("--clock=message", "--metrics", port)
    with bench.listen() as listener, bench.fork_node(*options, environment=EAGER) as node:
        idle = listener.wait_for("health", status="up")
        assert (idle["last_input_age_s"], idle["last_inference_age_s"]) == (None, None)
        assert "age_seconds" not in get(port, "/metrics")[1]
        listener.send(payloads)
        health = listener.wait_for(
            "health", lambda now: now["last_input_age_s"] > 0.7, received=len(payloads)
        )
        with socket.create_connection((LOOPBACK, port)) as rude:
            rude.sendall(b"\xff\x00 nonsense\r\n\r\n")
        assert get(port, "/other")[0] == 404
        families = list(parser.text_string_to_metric_families(get(port, "/metrics")[1]))
        node.stop()
    samples = [sample for family in families for sample in family.samples]
    assert {sample.labels.pop("site") for sample in samples} == {site.name}
    values = {
        (sample.name.removeprefix("wayside_"), *sample.labels.values()): sample.value for sample in samples
    }
    for field in ("received", "rejected", "dropped", "skipped"):
        assert values[(f"messages_{field}_total",)] == health[field]
    assert values["reports_placed_total", ROAD] == health["placed"][ROAD] > 0
    assert [values["status", status] for status in ("up", "degraded", "down")] == [1, 0, 0]
    assert values[("last_input_age_seconds",)] >= health["last_input_age_s"]
    assert 0 <= values[("last_inference_age_seconds",)] <= values[("uptime_seconds",)]
    assert {family.type for family in families} == {"counter", "gauge"}


def test_an_address_that_cannot_be_served_gets_one_message(capsys):
    with socket.create_server((LOOPBACK, 0)) as taken:
        for address, cause in ((taken.getsockname()[1], "in use"), ("x", "[HOST:]PORT"), (70000, "65535")):
            assert main(["run", f"--broker=mqtt://{LOOPBACK}:{free_port()}", f"--metrics={address}"]) == 2
            assert cause in capsys.readouterr().err
