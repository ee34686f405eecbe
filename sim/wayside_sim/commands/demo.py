"""`wayside demo`: a broker, the real node, the dashboard and the harness, on traffic with an incident."""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.subscriber import Message, Subscriber
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.site import Site
from wayside_edge.site.site_file import load_site
from wayside_edge.site.site_writer import dump_site
from wayside_sim.demo.corridor import DemoCorridor, publish_in_step
from wayside_sim.demo.narration import AlertJson, compare, describe
from wayside_sim.harness.broker import LOOPBACK, embedded_broker
from wayside_sim.harness.playback import Playback, publish
from wayside_sim.harness.publisher import PublishError
from wayside_sim.radio.channel import Channel, transmit
from wayside_tools.files.events import read_events
from wayside_tools.files.trajectories import read_trajectories

TRAFFIC = Path(__file__).parents[1] / "demo_traffic"
# A minute a second can still be followed by eye. Batches, because amqtt is slow over single reports.
_PLAYBACK = Playback(format="batch", speed=60.0, times="file")
# A first start compiles every module, which is slow on a small board.
_NODE_TIMEOUT_S = 60
# A node that has heard nothing for this long has judged its last reports.
_SETTLED_S = 2.0
_WAYSIDE = (sys.executable, "-m", "wayside_edge")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--keep", action="store_true", help="leave the dashboard, node and broker running until Ctrl-C"
    )
    parser.add_argument(
        "--corridor", action="store_true", help="run three nodes, with the incident on a border between two"
    )


def run(args: argparse.Namespace) -> None:
    # So that the node and the dashboard are stopped too.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.default_int_handler)
    try:
        classified = show(TRAFFIC, "default", _PLAYBACK, args.keep, args.corridor)
    except PublishError as error:
        raise SystemExit(f"wayside demo: {error}") from error
    if not classified:
        raise SystemExit("wayside demo: no incident was detected and classified")


def show(folder: Path, model: str, playback: Playback, keep: bool = False, as_corridor: bool = False) -> bool:
    """Play a folder of traffic to a node, and return whether it detected and classified an incident."""
    site = load_site(folder / "site.toml")
    events = read_events(folder / "events.csv", site)
    traffic = read_trajectories(folder / "trajectories.csv.gz")
    start_s, end_s = traffic.reports.time_s[[0, -1]].tolist()
    corridor = DemoCorridor(site, events[0]) if as_corridor else None
    sites = [site] if corridor is None else corridor.sites
    alerts: list[AlertJson] = []

    def on_alert(alert: AlertJson) -> None:
        alerts.append(alert := alert if corridor is None else corridor.on_whole_road(alert))
        print(describe(alert, start_s), flush=True)

    def conclude() -> bool:
        comparison = compare(alerts, events, start_s)
        print("", *comparison.lines, sep="\n", flush=True)
        return comparison.classified

    with (
        embedded_broker() as broker,
        _dashboard(broker) as dashboard,
        _nodes(sites, model, broker, on_alert) as nodes,
    ):
        for one, node in zip(sites, nodes, strict=True):
            # On a new broker, the first health message means that the node has subscribed.
            _wait_for_health(node, broker, Topics(one), lambda _: True)
        if corridor is not None:
            print(corridor.layout)
        url = _address_of(dashboard)
        print(f"Watch it at {url}" + ("" if keep else " (--keep leaves this running afterwards)"))
        print(
            f"Playing {(end_s - start_s) / 60:.0f} minutes of simulated traffic "
            f"({len(traffic.vehicle_ids)} vehicles) at {playback.speed:g} times real time.\n",
            flush=True,
        )
        transmission = transmit(traffic.reports, site, Channel(), 0)
        if corridor is None:
            publish(transmission, site, broker, playback)
        else:
            publish_in_step(transmission, sites, broker, playback)
        if keep:
            for one, node in zip(sites, nodes, strict=True):
                _wait_for_health(node, broker, Topics(one), _is_settled)
            classified = conclude()
            with suppress(KeyboardInterrupt):
                print(f"\nThe dashboard stays at {url} until Ctrl-C.", flush=True)
                dashboard.wait()
            return classified
    return conclude()


@contextmanager
def _dashboard(broker: BrokerAddress) -> Iterator[subprocess.Popen[bytes]]:
    """`wayside dashboard` in a process of its own, on a free port."""
    command = [*_WAYSIDE, "dashboard", "--broker", str(broker), "--listen", f"{LOOPBACK}:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as dashboard:
        try:
            yield dashboard
        finally:
            # It has nothing to save.
            dashboard.kill()


def _address_of(dashboard: subprocess.Popen[bytes]) -> str:
    for line in dashboard.stdout or ():
        return line.decode().strip()
    raise PublishError("the dashboard did not start")


@contextmanager
def _nodes(
    sites: Sequence[Site], model: str, broker: BrokerAddress, on_alert: Callable[[AlertJson], None]
) -> Iterator[list[subprocess.Popen[bytes]]]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        nodes = []
        for site in sites:
            (path := Path(folder, f"{site.name}.toml")).write_text(dump_site(site), encoding="utf-8")
            nodes.append(running.enter_context(_node(path, model, broker, on_alert)))
        yield nodes
        # Together, since each finishes in step with its neighbours.
        for node in nodes:
            node.terminate()


@contextmanager
def _node(
    site_path: Path, model: str, broker: BrokerAddress, on_alert: Callable[[AlertJson], None]
) -> Iterator[subprocess.Popen[bytes]]:
    """`wayside run` in a process of its own. On leaving, it finishes what it has received."""
    options = ["--site", str(site_path), "--model", model, "--broker", str(broker), "--clock", "message"]
    with subprocess.Popen([*_WAYSIDE, "run", *options], stdout=subprocess.PIPE) as node:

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


def _is_settled(health: dict[str, Any]) -> bool:
    return bool((health.get("last_input_age_s") or 0) >= _SETTLED_S)


def _wait_for_health(
    node: subprocess.Popen[bytes],
    broker: BrokerAddress,
    topics: Topics,
    is_awaited: Callable[[dict[str, Any]], bool],
) -> None:
    heard = threading.Event()

    def on_message(message: Message) -> None:
        # amqtt also sends a new client what is retained for other clients' filters.
        if message.topic == topics.health and is_awaited(json.loads(message.payload)):
            heard.set()

    with closing(Subscriber(broker, [topics.health], on_message)) as subscriber:
        subscriber.open(patient=True)
        for _ in range(_NODE_TIMEOUT_S):
            if heard.wait(1.0):
                return
            if node.poll() is not None:
                break
    raise PublishError("the node is not running")
