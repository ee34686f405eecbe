"""How many drivers are warned before a queue, and how early, through `wayside convoy` and a real broker.

python benchmarks/driver_warnings.py work/test --broker mqtt://localhost
"""

import argparse
import contextlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from wayside_edge.cli import main as wayside
from wayside_sim.sumo.recording import START_TIME_S
from wayside_training.text_tables import format_table
from wayside_training.vehicles.figures import share_interval
from wayside_training.vehicles.runs import Run, find_runs

PENETRATIONS = (1.0, 0.5, 0.1, 0.05)
NODES = 6
# The drivers arrive once the queue stands, and it must be far enough in to be approached at speed.
QUEUE_AGE_S, MIN_POSITION_M = 30.0, 1100.0


def convoy(run: Run, broker: str, penetration: float, after_s: float) -> list[dict[str, Any]]:
    options = {"--site": run.folder / "site.toml", "--broker": broker, "--nodes": NODES}
    options |= {"--penetration": penetration, "--after-s": after_s}
    with contextlib.redirect_stdout(printed := io.StringIO()):
        wayside(["convoy", str(run.trajectories), *(str(part) for pair in options.items() for part in pair)])
    return [json.loads(line) for line in printed.getvalue().splitlines()]


def queue_seen_after_s(run: Run) -> float | None:
    match run.events:
        case [event] if event.disruption_start_s and event.position_m >= MIN_POSITION_M:
            return event.disruption_start_s + QUEUE_AGE_S - START_TIME_S
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="simulated runs")
    parser.add_argument("--broker", required=True)
    parser.add_argument("--runs", type=int, default=8, help="the first so many with a queue (default: 8)")
    args = parser.parse_args()
    runs = find_runs([args.folder])
    queues = [(run, after_s) for run in runs if (after_s := queue_seen_after_s(run))][: args.runs]
    rows = []
    for penetration in PENETRATIONS:
        drivers = [d for run, after_s in queues for d in convoy(run, args.broker, penetration, after_s)]
        reached = [driver["warned_m"] for driver in drivers if driver["reached_queue"]]
        warned_m = [distance_m for distance_m in reached if distance_m is not None]
        low, high = share_interval(len(warned_m), len(reached)) or (0, 1)
        share = f"{len(warned_m) / len(reached):.2f} ({low:.2f}-{high:.2f})"
        rows.append([f"{penetration:.0%}", str(len(reached)), share, f"{np.median(warned_m):.0f}"])
    print(format_table(["Broadcasting", "Reached a queue", "Share warned", "Median distance, m"], rows))


if __name__ == "__main__":
    main()
