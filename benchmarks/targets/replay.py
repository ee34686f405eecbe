"""The whole `wayside replay` command, start included, over an hour of SUMO traffic on a 2 km road."""

import resource
import statistics
import subprocess
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl
from benchmarks.rig.node import WAYSIDE
from benchmarks.targets import Figure

from wayside_sim.scenarios.scenario import Incident, Spell
from wayside_sim.scenarios.world import draw_scenario
from wayside_sim.sumo.simulate import simulate

MIN_SPEED = 1500.0
DURATION_S = 3600.0
# A motorway by day, with one of its three lanes blocked for ten minutes.
LENGTH_M, LANES, LIMIT_KMH, FLOW_VPHPL = 2000.0, 3, 110.0, 1200.0
BLOCKAGE = Incident("blocked_lane", start_s=1500.0, duration_s=600.0, position_m=1300.0, lane=0)
RUNS = 3


def replay(work: Path) -> Iterator[Figure]:
    folder = work / "replay"
    _simulate(folder)
    table = pl.read_parquet(folder / "trajectories.parquet")
    table.write_csv(folder / "trajectories.csv")
    for name, suffix in (("CSV", "csv"), ("Parquet", "parquet")):
        cpu_s = statistics.median(_cpu_s(folder / f"trajectories.{suffix}") for _ in range(RUNS))
        speed = DURATION_S / cpu_s
        measured = f"{round(speed, -1):,.0f} × ({len(table):,} reports in {cpu_s:.2f} CPU-seconds)"
        yield Figure(
            f"Replay, {name}", f"at least {MIN_SPEED:,.0f} × real time", measured, speed >= MIN_SPEED
        )


def _simulate(folder: Path) -> None:
    drawn = draw_scenario("plain", seed=0)
    layout = replace(drawn.layout, lanes=LANES, speed_limit_kmh=LIMIT_KMH, length_m=LENGTH_M, features=())
    drawn = replace(drawn, opposite=None)
    demand = (Spell(0, DURATION_S, FLOW_VPHPL),)
    simulate(
        replace(drawn, duration_s=DURATION_S, layout=layout, demand=demand, incidents=(BLOCKAGE,)), folder
    )


def _cpu_s(file: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    alerts = subprocess.check_output([*WAYSIDE, "replay", file, "--site", file.with_name("site.toml")])
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if not alerts:
        raise RuntimeError(f"the replay of {file} missed the blocked lane")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
