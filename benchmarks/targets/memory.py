"""The node's memory over 24 simulated hours, with ids rotating and an incident every hour."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.rig.feeds import send_fast
from benchmarks.rig.fleet import Fleet, Slowdown
from benchmarks.rig.node import require_on_road, start_node, status_mb
from benchmarks.targets import Figure

from wayside_edge.traffic.fixes import TICK_S
from wayside_sim.sumo.recording import START_TIME_S

DEVICE_LIBRARIES = "numpy, pywt, onnxruntime, paho.mqtt.client, msgpack"
MAX_EXTRA_MB = 40.0
HOURS, HOUR_S = 24, 3600
# By then every buffer is full and the allocator has settled.
WARM_HOURS = 3
# A leak of 40 bytes an id, or 70 a tick, would exceed this.
MAX_GROWTH_MB = 1.0
SLOWDOWNS = [Slowdown(0, 1200.0, (hour + 0.4) * HOUR_S, (hour + 0.5) * HOUR_S) for hour in range(HOURS)]


def memory(work: Path) -> Iterator[Figure]:
    fleet = Fleet(roads=1, length_m=2000.0, vehicles=10, slowdowns=SLOWDOWNS)
    hourly_mb = []
    with start_node(work, fleet.site, "message") as node:
        node.await_ready()
        for hour in range(HOURS):
            send_fast(node, fleet, range(hour * HOUR_S, (hour + 1) * HOUR_S))
            hourly_mb.append(node.memory_mb("VmRSS"))
        node.await_tick(START_TIME_S + HOURS * HOUR_S - TICK_S)
        peak_mb = node.memory_mb("VmHWM")
        require_on_road(node.stop(), HOURS * HOUR_S * fleet.vehicles)
    growth_mb = max(hourly_mb[-WARM_HOURS:]) - max(hourly_mb[:WARM_HOURS])
    measured = f"{growth_mb:+.1f} MB ({fleet.ids_used:,} ids, {len(node.watcher.alerts)} alert messages)"
    target = f"flat: under +{MAX_GROWTH_MB:g} MB"
    yield Figure(f"Memory over {HOURS} simulated hours", target, measured, growth_mb < MAX_GROWTH_MB)
    yield extra_memory("Peak memory in those hours", peak_mb)


def extra_memory(name: str, peak_mb: float) -> Figure:
    # It inherits the settings that importing Wayside made here, such as one BLAS thread.
    program = f"import {DEVICE_LIBRARIES}; print(open('/proc/self/status').read())"
    libraries_mb = status_mb(subprocess.check_output([sys.executable, "-c", program], text=True), "VmRSS")
    extra_mb = peak_mb - libraries_mb
    measured = f"{extra_mb:.1f} MB (above the libraries' {libraries_mb:.1f})"
    return Figure(name, f"at most {MAX_EXTRA_MB:g} MB", measured, extra_mb <= MAX_EXTRA_MB)
