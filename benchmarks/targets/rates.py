"""Reports a CPU-second of the whole node, beside a plain paho subscriber that hears the same messages."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.rig import plain_subscriber
from benchmarks.rig.feeds import (
    RATE_HZ,
    SETTLE_S,
    SINGLES,
    Encoder,
    in_batches,
    live_topic,
    send_history,
    send_live,
)
from benchmarks.rig.fleet import full_site
from benchmarks.rig.node import require_on_road, start_node
from benchmarks.targets import Figure

from wayside_edge.traffic.fixes import TICK_S
from wayside_sim.harness.broker import LOOPBACK

MIN_SINGLE_RATIO, MIN_BATCH_RATIO = 1.3, 5.0
# Of 500 messages each, so that the plain subscriber reads at its best, without a sleep between messages.
BURSTS = 2


def rates(work: Path) -> Iterator[Figure]:
    plain_rates = {}
    for name, encode in SINGLES.items():
        node_rate, plain_rates[name] = _measure(work, encode)
        yield _figure(f"Single messages, {name}", node_rate, plain_rates[name], MIN_SINGLE_RATIO)
    # The yardstick is the subscriber's rate on single messages.
    node_rate, _ = _measure(work, in_batches)
    yield _figure("Native batches of 46, in reports", node_rate, plain_rates["native"], MIN_BATCH_RATIO)


def _figure(name: str, node_rate: float, plain_rate: float, least: float) -> Figure:
    ratio = node_rate / plain_rate
    measured = f"{ratio:.2f} × ({round(node_rate, -2):,.0f} and {round(plain_rate, -2):,.0f} a CPU-second)"
    return Figure(name, f"at least {least:g} × paho", measured, ratio >= least)


def _measure(work: Path, encode: Encoder) -> tuple[float, float]:
    """The node's reports and the subscriber's messages, each for one of its own CPU-seconds."""
    fleet = full_site()
    with start_node(work, fleet.site, "receive") as node:
        command = [sys.executable, plain_subscriber.__file__, LOOPBACK, str(node.port), live_topic(node)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as plain:
            try:
                assert plain.stdout is not None
                plain.stdout.readline()
                node.await_ready()
                start_s, earlier = send_history(node, fleet)
                end_s, before_s = start_s + TICK_S, node.cpu_s()
                span_s = (start_s + SETTLE_S, end_s - 1 / RATE_HZ)
                sent = send_live(node, fleet, encode, span_s, RATE_HZ, BURSTS)
                # The last messages may still be on their way.
                time.sleep(SETTLE_S)
                node.await_tick(end_s)
                node_s = node.cpu_s() - before_s
            finally:
                plain.terminate()
            plain_messages, plain_s = map(float, plain.stdout.read().split())
        health = node.stop()
    placed = require_on_road(health, earlier + sent)
    return (placed - earlier) / node_s, plain_messages / plain_s
