"""Link detectors on a real node, through a real broker."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from support.brokers import TIMEOUT_S
from support.forks import EAGER
from support.link_models import (
    FIRST,
    LINKS,
    SITE,
    corridor,
    fitted,
    fitted_early,
    lives,
    monday,
    offline_alerts,
    rows,
)
from support.link_traffic import MONDAY_S, commuter_panel
from support.live import Bench, batches
from support.models import speed_rule
from support.traffic import START_S, incident_traffic
from wayside_edge.cli import main
from wayside_edge.detectors.links.panel import DAY_S, OCCUPANCY
from wayside_edge.models.bundle import pack_bundle
from wayside_edge.models.link_bundle import pack_link_bundle
from wayside_edge.models.signing import create_key, sign
from wayside_edge.node.metrics import render
from wayside_training.links.fitting import fit_links

LEVELS = ("alerts", "health", "progress", "model", "link-records")
TRAFFIC = incident_traffic(headway_s=7.0)


class Roadside(Bench):
    def __init__(self, folder, broker, **settings):
        # The wide filter would bring link records and models in as vehicle messages.
        site = replace(SITE, trusted_keys=(create_key(folder / "key"),), topics=("#",), **settings)
        super().__init__(folder, broker, site)

    def saved(self, bundle):
        (path := self.folder / f"{bundle.method}.wayside").write_bytes(pack_link_bundle(bundle))
        return path

    @contextmanager
    def running(self, *options):
        options = ("--clock=message", "--state-dir", self.folder / "state", *options)
        with self.listen(levels=LEVELS) as listener, self.fork_node(*options, environment=EAGER) as node:
            listener.wait_for("health", status="up")
            yield listener
            node.stop()
            listener.wait_for("health", status="down")

    def deploy(self, path):
        files = (f"--key={self.folder / 'key'}", f"--site={self.site_path}")
        return main(["deploy", str(path), *files, f"--broker={self.broker}"])


@pytest.fixture
def roadside(tmp_path, broker):
    return Roadside(tmp_path, broker)


def send(listener, intervals):
    count = listener.wait_for("health", lambda health: "links" in health)["links"]["messages"]
    payloads = [(msgpack.packb if n % 2 else json.dumps)(records) for n, records in enumerate(intervals)]
    listener.send(payloads, "wayside/test/links/loops")
    listener.wait_for("progress", link_messages=count + len(payloads))
    listener.wait_for("health", lambda health: health["links"]["messages"] == count + len(payloads))


@pytest.mark.parametrize("method", ["snd", "dftb"])
def test_live_alerts_are_those_of_detect_across_a_restart(roadside, method):
    # Links that are no neighbours, so that nothing merges.
    panel = monday(("b", 9, 10), ("elsewhere", 9.5, 12), ("b", 40, 41), hours=48).select(["b", "elsewhere"])
    for values in panel.values.values():
        values[200:260, 0] = np.nan
    intervals, model, alerts = rows(panel), ("--model", roadside.saved(fitted(method))), []
    for part in (intervals[:116], [*intervals[114:], ["rubbish"]]):
        with roadside.running(*model) as listener:
            send(listener, part)
        alerts += listener.values("alerts")
    assert len(expected := offline_alerts(fitted(method), panel)) >= 3
    assert sorted(lives(alerts)) == sorted(expected)
    assert {alert["detector"] for alert in alerts} == {method}
    health = listener.values("health")[-1]
    links = health["links"]
    assert (health["received"], links["late"], links["rejected"]) == (0, 4, 1)
    assert links["models"][method]["last_interval"] == panel.time_s[-1] + 300
    assert 'wayside_link_records_late_total{site="test"} 4' in render(health)
    assert f'wayside_link_model_version{{site="test",method="{method}"}} 1' in render(health)
    assert (roadside.folder / "state" / f"link-history-{method}.zip").exists()


@pytest.mark.parametrize("method", ["auto", "mcmaster", "rcid", "raid", "early", "reconcile"])
def test_every_other_method_alerts_live_as_in_detect(tmp_path, broker, method):
    if method == "early":
        bundle, panel = fitted_early("transformer", "auto"), corridor()[0].steps(FIRST, FIRST + 96)
    else:
        history = commuter_panel(9, links=("b",), start_s=MONDAY_S - 9 * DAY_S)
        bundle, panel = fit_links(method, history), monday(("b", 11, 13), hours=15).select(["b"])
        # Vehicles stand nose to tail, which is what raid looks for.
        panel.values[OCCUPANCY][132:156] = np.linspace(70, 80, 24)[:, None]
    for values in panel.values.values():
        values[len(panel) // 2, 0] = np.nan
    # Links without a place never share an alert.
    roadside = Roadside(tmp_path, broker, links=())
    with roadside.running("--model", roadside.saved(bundle)) as listener:
        send(listener, rows(panel))
    assert lives(listener.values("alerts")) == offline_alerts(bundle, panel) != []
    assert listener.values("health")[-1]["links"]["models"][method]["failures"] == 0


def test_by_the_receive_clock_an_interval_is_judged_once_all_links_have_reported(tmp_path, broker):
    roadside = Roadside(tmp_path, broker, late_window_s=600)
    with roadside.running("--clock=receive", "--model", roadside.saved(fitted())) as listener:
        end_s = time.time() // 300 * 300
        records = [{"time": end_s - 300, "link": link, "speed_kmh": 20} for link in LINKS]
        strays = [records[0] | {"time": end_s + by_s} for by_s in (-3600, 3600)]
        listener.send([json.dumps(records + strays)], "wayside/test/links")
        links = listener.wait_for("health", lambda now: now["links"]["models"]["snd"]["links_judged"])[
            "links"
        ]
    assert (links["used"], links["late"], links["ahead"]) == (4, 1, 1)
    assert (links["models"]["snd"]["links_judged"], links["models"]["snd"]["last_interval"]) == (4, end_s)


def test_vehicles_and_neighbouring_links_make_one_alert(roadside):
    intervals = rows(monday(("b", 5.5, 7), ("a", 5.75, 6.5), hours=8))
    with roadside.running("--model", roadside.saved(fitted())) as listener:
        send(listener, intervals[:72])
        count = 0
        for part in range(3):
            payloads = batches(TRAFFIC[(TRAFFIC.time_s - START_S) // 300 == part])
            listener.send(payloads)
            listener.wait_for("progress", received=(count := count + len(payloads)))
            send(listener, intervals[72 + part : 73 + part])
        send(listener, intervals[75:])
    alerts = listener.values("alerts")
    assert {alert["id"] for alert in alerts} == {"test-000001"}
    assert [alert["state"] for alert in alerts] == ["new", *["update"] * (len(alerts) - 2), "end"]
    assert (["micro", "snd"], ["a", "b"]) in [(alert["detectors"], alert["links"]) for alert in alerts]
    assert (alerts[-1]["time"], alerts[-1]["links"]) == (START_S + 3600 + 600, ["b"])


def test_a_link_model_is_deployed_beside_the_vehicle_model_and_kept(roadside, capsys):
    panel = monday(("b", 9, 10))
    (micro := roadside.folder / "micro").write_bytes(pack_bundle(speed_rule(2)))
    with roadside.running() as listener:
        assert "links" not in listener.values("health")[-1]
        assert roadside.deploy(micro) == roadside.deploy(roadside.saved(replace(fitted(), version=3))) == 0
        send(listener, rows(panel)[:114])
        assert roadside.deploy(roadside.saved(replace(fitted(), version=4))) == 0
        send(listener, rows(panel)[114:])
        assert roadside.deploy(roadside.saved(replace(fitted(), version=2))) == 2
        assert "older than the running 4" in capsys.readouterr().err
        key = roadside.folder / "key"
        for payload, cause in (
            (pack_link_bundle(fitted("dftb")), "not a signed"),
            (sign(pack_link_bundle(fitted()), key), "on the topic for dftb"),
            (sign(pack_bundle(speed_rule(9)), key), "for vehicle messages"),
            (
                sign(pack_link_bundle(replace(fitted(), test_scores=fitted().test_scores + 1)), key),
                "self-test",
            ),
        ):
            listener.send([payload], "wayside/test/deploy/dftb")
            listener.wait_for("health", lambda health, cause=cause: cause in str(health["links"]["updates"]))
    assert lives(listener.values("alerts")) == offline_alerts(fitted(), panel)
    assert [message.payload for message in listener.messages["model"]] == [b"", sign(micro.read_bytes(), key)]
    # The vehicle model comes back from the broker, and the link model from the state folder.
    (roadside.folder / "state" / "model.signed").unlink()
    with roadside.running("--model", roadside.saved(fitted())) as listener:
        health = listener.wait_for("health", lambda health: health["model"]["version"] == 2, rejected=0)
    assert {name: model["version"] for name, model in health["links"]["models"].items()} == {"snd": 4}


def test_a_link_bundle_over_the_limit_is_not_sent(roadside, capsys):
    arrays = {**fitted().fitted.arrays, "ballast": np.zeros(17 << 20, dtype=np.uint8)}
    assert (
        roadside.deploy(roadside.saved(replace(fitted(), fitted=replace(fitted().fitted, arrays=arrays))))
        == 2
    )
    assert "cannot be deployed: a bundle may hold at most 16 MiB" in capsys.readouterr().err


def test_the_node_publishes_the_records_that_it_derives(roadside):
    with roadside.running("--derive-links", "--model", roadside.saved(fitted())) as listener:
        listener.send(payloads := batches(TRAFFIC))
        listener.wait_for("progress", received=len(payloads))
    records = [one for minute in listener.values("link-records") for one in minute if one["link"] == "b"]
    assert [one["time"] - START_S for one in records] == list(range(0, 840, 60))
    assert records[2]["speed_kmh"] == pytest.approx(100.8, rel=0.03)
    assert records[9]["speed_kmh"] < 50
    health = listener.values("health")[-1]
    assert (health["rejected"], health["links"]["models"]["snd"]["links_judged"]) == (0, 3)


def test_a_node_without_link_models_imports_none_of_their_code(tmp_path):
    script = """
import sys
from pathlib import Path
from wayside_edge.commands import run
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.site import Road, Site
site = Site("s", (Road("r", 2, 100, ((0, 0), (0.01, 0))),))
run.Node(site, run.load_models([]).vehicle, BrokerAddress("127.0.0.1", 1), state_dir=Path(sys.argv[1]))
print([name for name in sys.modules if ".links" in name])
"""
    command = [sys.executable, "-c", script, tmp_path]
    assert subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S).stdout == "[]\n"
