"""1,000 vehicles at 10 Hz in real time: losses, the delay of alerts and peak memory; then the idle node."""

import tempfile
import time
from collections.abc import Iterator
from math import ceil, inf
from pathlib import Path

import numpy as np
from benchmarks.rig.feeds import RATE_HZ, SETTLE_S, SINGLES, in_batches, send_fast, send_live
from benchmarks.rig.fleet import Fleet, Slowdown, full_site
from benchmarks.rig.node import RunningNode, require_on_road, start_node
from benchmarks.targets import Figure

from wayside_edge.traffic.fixes import TICK_S
from wayside_sim.sumo.recording import START_TIME_S

MAX_DELAY_MS, MAX_IDLE_PERCENT, MAX_PEAK_MB = 50.0, 1.0, 100.0
TICKS, IDLE_TICKS = 16, 2
# Every 10 ms, up to the end of each tick.
BURSTS = 10
# The node starts with what it has learned from this much free flow, as after a restart.
LEARNING_S = 400
# Then it watches this long, at 1 Hz: a model holds back until its longer windows have filled.
WATCHING_S = 110
# A slowdown on each road in turn, so that nearly every tick has news. The first takes 15 s to be noticed.
SLOWDOWNS = [Slowdown(road, 600.0, LEARNING_S + WATCHING_S - 10 + 3.5 * road, inf) for road in range(20)]


def load(work: Path) -> Iterator[Figure]:
    fleet = full_site(SLOWDOWNS)
    with (
        tempfile.TemporaryDirectory(dir=work) as state,
        start_node(work, fleet.site, "receive", _learn(work, fleet, Path(state))) as node,
    ):
        node.await_ready()
        now_s = time.time()
        start_s = round((now_s + WATCHING_S) / TICK_S) * TICK_S
        end_s = start_s + TICKS * TICK_S
        earlier = send_live(
            node, fleet, in_batches, (start_s - ceil(start_s - now_s), start_s), rate_hz=1, bursts=1
        )
        # The feed runs on, so that the last tick is as busy as the others.
        sent = send_live(node, fleet, SINGLES["native"], (start_s, end_s + SETTLE_S), RATE_HZ, BURSTS)
        time.sleep(SETTLE_S)
        idle_percent = _idle_percent(node)
        peak_mb = node.memory_mb("VmHWM")
        health = node.stop()
    lost = node.sender.sent - health["received"] + health["shed"]
    require_on_road(health, earlier + sent - lost)
    yield Figure(
        "1,000 vehicles at 10 Hz, lost or shed", "none", f"{lost:,} of {node.sender.sent:,}", lost == 0
    )
    yield _delay(node, start_s, end_s)
    yield Figure(
        "The whole node's peak memory",
        f"under {MAX_PEAK_MB:g} MB",
        f"{peak_mb:.1f} MB",
        peak_mb < MAX_PEAK_MB,
    )
    measured = f"{idle_percent:.2f}%"
    yield Figure(
        "Idle CPU after it", f"under {MAX_IDLE_PERCENT:g}%", measured, idle_percent < MAX_IDLE_PERCENT
    )


def _learn(work: Path, fleet: Fleet, state: Path) -> Path:
    with start_node(work, fleet.site, "message", state) as node:
        node.await_ready()
        send_fast(node, fleet, range(LEARNING_S))
        node.await_tick(START_TIME_S + LEARNING_S - TICK_S)
        node.stop()
    return state


def _delay(node: RunningNode, start_s: float, end_s: float) -> Figure:
    name, target = "Tick's end to its alert, p99", f"under {MAX_DELAY_MS:g} ms"
    times_s = [
        (alert["time"], at_s) for at_s, alert in node.watcher.alerts if start_s < alert["time"] <= end_s
    ]
    if not times_s:
        return Figure(name, target, "the model raised no alert", met=False)
    tick_s, arrived_s = np.array(times_s).T
    median_ms, p99_ms = np.percentile(1000 * (arrived_s - tick_s), (50, 99), method="higher")
    measured = f"{p99_ms:.0f} ms (median {median_ms:.0f}; {len(tick_s)} alerts at {len(set(tick_s))} ticks)"
    return Figure(name, target, measured, bool(p99_ms < MAX_DELAY_MS))


def _idle_percent(node: RunningNode) -> float:
    """Soon after traffic the node still scores every tick, so this is its most costly idling."""
    before_s = node.cpu_s()
    time.sleep(IDLE_TICKS * TICK_S)
    return 100 * (node.cpu_s() - before_s) / (IDLE_TICKS * TICK_S)
