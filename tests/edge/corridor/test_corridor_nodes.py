"""Real nodes of a corridor on a broker."""

import json
import time
from contextlib import ExitStack

import pytest

from support.brokers import Listener, wait_until
from support.corridors import OVERLAPPING, between, row_of_sites
from support.forks import EAGER, ForkedNode
from support.live import Bench, batches
from support.models import speed_rule_bundle
from support.single_vehicles import stopping
from support.traffic import START_S, drive, merged, shifted, write_csv
from wayside_edge.cli import main
from wayside_edge.ingest.formats import native
from wayside_edge.ingest.reports import Flag
from wayside_edge.site.site_writer import dump_site

SITES = row_of_sites()
TRAFFIC = drive(720, 7.0, slowdowns=[(330, 520, 900, 5.0)], length_m=2400)


def test_nodes_send_the_alerts_of_a_replay(tmp_path, broker, capsys):
    model, paths = speed_rule_bundle(tmp_path / "model.wayside"), [tmp_path / site.name for site in SITES]
    for site, path in zip(SITES, paths, strict=True):
        path.write_text(dump_site(site))
    options = ("--model", model, "--broker", broker, "--clock", "message")
    with ExitStack() as stack:
        listeners = [stack.enter_context(Listener(broker, site.name)) for site in SITES]
        nodes = [stack.enter_context(ForkedNode("--site", path, *options)) for path in paths]
        sites = [f"--site={path}" for path in paths]
        assert main(["replay", str(write_csv(tmp_path / "t.csv", TRAFFIC)), *sites, f"--model={model}"]) == 0
        replayed = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
        for listener in listeners:
            listener.wait_for("health", status="up")
        # One after the other, so that the first is far ahead of its neighbour.
        for listener in listeners:
            listener.send(batches(TRAFFIC))
        listeners["abc".index(replayed[-1]["id"][0])].wait_for("alerts", state="end")
        sent = [alert for node in nodes for alert in node.stop()]
        health = listeners[1].wait_for("health", status="down")
    assert [alert["state"] for alert in replayed if alert["state"] != "update"] == ["new", "end"]
    assert sent == replayed
    assert [one["roads"] for one in health["neighbours"].values()] == [["main"], ["main"]]
    assert all(0 < one["sent_bytes"] < 4000 * 720 for one in health["neighbours"].values())


@pytest.mark.slow
def test_nodes_on_their_own_clocks_raise_one_alert_for_a_crash_that_both_hear(tmp_path, broker):
    model, sites = speed_rule_bundle(tmp_path / "model.wayside"), row_of_sites(OVERLAPPING[:2])
    crash = stopping(stop_s=16, at_m=780, stand_s=20, flags=Flag.AIRBAG)
    traffic = merged(drive(36, 7.0, length_m=1750), crash)
    with ExitStack() as stack:
        listeners, nodes = [stack.enter_context(Listener(broker, site.name)) for site in sites], []
        for site, listener in zip(sites, listeners, strict=True):
            (path := tmp_path / site.name).write_text(dump_site(site))
            nodes.append(
                stack.enter_context(ForkedNode("--site", path, "--model", model, "--broker", broker))
            )
            listener.wait_for("health", status="up")
        started_s = time.time()
        for second in range(30):
            time.sleep(max(started_s + second + 1 - time.time(), 0))
            reports = shifted(between(traffic, second, second + 1), started_s - START_S)
            for listener in listeners:
                listener.send([native.encode_batch(list(reports.rows()))])
        wait_until(lambda: any(listener.messages["alerts"] for listener in listeners), "the alert")
        for listener, other in zip(listeners, "ba", strict=True):
            listener.wait_for(
                "health", lambda health, other=other: health["neighbours"][other]["state"] == "up"
            )
        sent = [alert for node in nodes for alert in node.stop()]
    assert [alert["cause"] for alert in sent if alert["state"] == "new"] == ["crash"]


def test_a_node_whose_neighbour_is_down_alerts_alone_and_says_so(tmp_path, broker):
    bench = Bench(tmp_path, broker, row_of_sites(((0, 1500), (1500, 2400)))[0])
    impatient = "from wayside_edge.node import neighbours; neighbours.PATIENCE_S = 0.2"
    with bench.listen() as listener, bench.fork_node("--clock=message", prepare=impatient, environment=EAGER):
        listener.wait_for("health", status="up")
        listener.send(batches(TRAFFIC))
        listener.wait_for("alerts", state="end")
        health = listener.wait_for("health", status="degraded")
    assert health["neighbours"]["b"]["state"] == "down"
    assert "the neighbour b: its site has not been announced on this broker" in health["problems"]
