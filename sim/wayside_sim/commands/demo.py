"""`wayside demo`: a broker, the real node and the harness, on bundled traffic with an incident."""

import argparse
import json
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from wayside_edge.node.address import BrokerAddress
from wayside_edge.node.client import WatchedClient
from wayside_edge.node.topics import Topics
from wayside_edge.site_file import load_site
from wayside_edge.trajectories import read_trajectories
from wayside_sim.broker import embedded_broker
from wayside_sim.channel import Channel, transmit
from wayside_sim.events import read_events
from wayside_sim.harness import Playback, publish
from wayside_sim.narration import AlertJson, compare, describe
from wayside_sim.publisher import PublishError

TRAFFIC = Path(__file__).parents[1] / "demo_traffic"
# A minute a second can still be followed by eye. Batches, because amqtt is slow over single reports.
_PLAYBACK = Playback(format="batch", speed=60.0, times="file")
# A first start compiles every module, which is slow on a small board.
_NODE_TIMEOUT_S = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The demo has no options."""


def run(args: argparse.Namespace) -> None:
    try:
        classified = show(TRAFFIC, "default", _PLAYBACK)
    except PublishError as error:
        raise SystemExit(f"wayside demo: {error}") from error
    if not classified:
        raise SystemExit("wayside demo: no incident was detected and classified")


def show(folder: Path, model: str, playback: Playback) -> bool:
    """Play a folder of traffic to a node, and return whether it detected and classified an incident."""
    site = load_site(folder / "site.toml")
    events = read_events(folder / "events.csv", site)
    traffic = read_trajectories(folder / "trajectories.csv.gz")
    start_s, end_s = traffic.reports.time_s[[0, -1]].tolist()
    alerts: list[AlertJson] = []

    def on_alert(alert: AlertJson) -> None:
        alerts.append(alert)
        print(describe(alert, start_s), flush=True)

    with embedded_broker() as broker, _node(folder / "site.toml", model, broker, on_alert) as node:
        _wait_until_up(node, broker, Topics(site))
        print(
            f"Playing {(end_s - start_s) / 60:.0f} minutes of simulated traffic "
            f"({len(traffic.vehicle_ids)} vehicles) at {playback.speed:g} times real time.\n",
            flush=True,
        )
        publish(transmit(traffic.reports, site, Channel(), 0), site, broker, playback)
    comparison = compare(alerts, events, start_s)
    print("", *comparison.lines, sep="\n")
    return comparison.classified


@contextmanager
def _node(
    site_path: Path, model: str, broker: BrokerAddress, on_alert: Callable[[AlertJson], None]
) -> Iterator[subprocess.Popen[bytes]]:
    """`wayside run` in a process of its own. On leaving, it finishes what it has received."""
    options = ["--site", str(site_path), "--model", model, "--broker", str(broker), "--clock", "message"]
    with subprocess.Popen(
        [sys.executable, "-m", "wayside_edge", "run", *options], stdout=subprocess.PIPE
    ) as node:

        def read_alerts() -> None:
            for line in node.stdout or ():
                on_alert(json.loads(line))

        reader = threading.Thread(target=read_alerts)
        reader.start()
        try:
            yield node
        finally:
            node.terminate()
            reader.join(_NODE_TIMEOUT_S)
            if reader.is_alive():
                node.kill()


def _wait_until_up(node: subprocess.Popen[bytes], broker: BrokerAddress, topics: Topics) -> None:
    """On a new broker, the first health message means that the node has subscribed."""
    heard = threading.Event()
    with closing(WatchedClient()) as client:
        client.on_message = lambda *_: heard.set()
        client.connect(broker.host, broker.port)
        client.subscribe(topics.health)
        client.loop_start()
        for _ in range(_NODE_TIMEOUT_S):
            if heard.wait(1.0):
                return
            if node.poll() is not None:
                break
    raise PublishError("the node did not start")
