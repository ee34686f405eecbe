"""Compares how often and how deeply simulated drivers slow down with real drives.

python benchmarks/slowdowns.py work/validation ../shared/data/v2x/trajectories/i24-drives
"""

import argparse
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats, starts_of_runs
from wayside_training.text_tables import format_table
from wayside_training.vehicles.runs import Run, find_runs

# A slowdown loses at least the first of these shares of a speed above FAST_MPS, and regains half of it.
DEPTHS = (0.08, 0.15, 0.25, 0.35, 0.5, 0.7, 1.0)
FAST_MPS = 24.0
# A top speed is forgotten after this many reports without a slowdown.
MEMORY_S = 90
VEHICLES_PER_RUN = 40


def depths(speeds_mps: Floats) -> Iterator[float]:
    """Of one drive, with a report each second."""
    top_mps, top_s, low_mps = float(speeds_mps[0]), 0, float(speeds_mps[0])
    for second, speed_mps in enumerate(speeds_mps.tolist()):
        low_mps = min(low_mps, speed_mps)
        deep = low_mps < (1 - DEPTHS[0]) * top_mps
        recovered = deep and speed_mps > (low_mps + top_mps) / 2
        if recovered and top_mps > FAST_MPS:
            yield 1 - low_mps / top_mps
        if recovered or speed_mps >= top_mps or (second - top_s > MEMORY_S and not deep):
            top_mps, top_s, low_mps = speed_mps, second, speed_mps


def rates(name: str, runs: Sequence[Run]) -> list[str]:
    found: list[float] = []
    driven_km = 0.0
    for run in runs:
        reports = run.read_reports()
        reports = reports[reports.vehicle % (reports.vehicle.max() // VEHICLES_PER_RUN + 1) == 0]
        reports = reports[np.argsort(reports.vehicle, kind="stable")]
        for speeds_mps in np.split(reports.speed_mps, np.flatnonzero(starts_of_runs(reports.vehicle)))[1:]:
            found += depths(speeds_mps)
            driven_km += speeds_mps.sum() / 1000
    per_100_km = np.histogram(found, DEPTHS)[0] * 100 / driven_km
    return [name, f"{driven_km:,.0f}", *(f"{rate:.1f}" for rate in per_100_km)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("simulated", type=Path)
    parser.add_argument("real", type=Path)
    args = parser.parse_args()
    quiet = [run for run in find_runs([args.simulated]) if not run.events]
    header = ["Drivers", "km", *(f"{low:.0%} to {high:.0%}" for low, high in pairwise(DEPTHS))]
    print(format_table(header, [rates("Real", find_runs([args.real])), rates("Simulated", quiet)]))


if __name__ == "__main__":
    main()
