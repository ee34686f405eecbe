"""What ten times the vehicles, or ten times the road, costs the node."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.rig.feeds import send_fast
from benchmarks.rig.fleet import Fleet
from benchmarks.rig.node import require_on_road, start_node
from benchmarks.targets import Figure

from wayside_edge.traffic.fixes import TICK_S
from wayside_sim.sumo.recording import START_TIME_S

MAX_RATIO = 12.0
LENGTH_M, VEHICLES, DURATION_S = 2000.0, 100, 300


def scaling(work: Path) -> Iterator[Figure]:
    base_s = _cpu_s(work, Fleet(1, LENGTH_M, VEHICLES))
    larger = {
        "Ten times the vehicles": Fleet(1, LENGTH_M, 10 * VEHICLES),
        "Ten times the road, equally full": Fleet(1, 10 * LENGTH_M, 10 * VEHICLES),
    }
    for name, fleet in larger.items():
        ratio = _cpu_s(work, fleet) / base_s
        yield Figure(name, f"at most {MAX_RATIO:g} × the time", f"{ratio:.1f} ×", ratio <= MAX_RATIO)


def _cpu_s(work: Path, fleet: Fleet) -> float:
    """Without the start, which would flatter the ratio."""
    with start_node(work, fleet.site, "message") as node:
        node.await_ready()
        before_s = node.cpu_s()
        send_fast(node, fleet, range(DURATION_S))
        node.await_tick(START_TIME_S + DURATION_S - TICK_S)
        spent_s = node.cpu_s() - before_s
        require_on_road(node.stop(), DURATION_S * fleet.vehicles)
    return spent_s
