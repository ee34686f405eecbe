"""Simulates the demo's traffic: a blocked lane on a dual carriageway that no model was trained on."""

import gzip
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from wayside_edge.site.centerline import Centerline
from wayside_edge.site.site_file import load_site
from wayside_edge.site.site_writer import dump_site
from wayside_sim.radio.masts import Mast, reception
from wayside_sim.scenarios.scenario import Scenario, Spell
from wayside_sim.scenarios.world import FOREVER_S, draw_scenario
from wayside_sim.sumo.simulate import simulate

# Drawn for being short, with two lanes each way and no ramps.
SEED = 619274
# One vehicle in five reports, which also keeps the file small.
EVERY_NTH_VEHICLE = 5
# Each mast's place along the road and its range. They leave the start of the road unheard.
MASTS_M = ((600, 400), (1350, 400))
# The rush ends while the lane is blocked, so that the queue clears and the demo shows the alert's end.
RUSH_ENDS_S, LATER_FLOW_VPHPL, DURATION_S = 700.0, 700.0, 1380.0


def demo_scenario() -> Scenario:
    drawn = draw_scenario("blocked-lane", SEED)
    demand = replace(drawn.demand[0], end_s=RUSH_ENDS_S), Spell(RUSH_ENDS_S, FOREVER_S, LATER_FLOW_VPHPL)
    opposite = drawn.opposite and replace(drawn.opposite, duration_s=DURATION_S)
    return replace(drawn, demand=demand, duration_s=DURATION_S, opposite=opposite)


def main() -> None:
    here = Path(__file__).parent
    with tempfile.TemporaryDirectory() as name:
        simulate(demo_scenario(), run := Path(name))
        site = replace(load_site(run / "site.toml"), name="demo")
        (here / "site.toml").write_text(dump_site(site))
        (here / "events.csv").write_bytes((run / "events.csv").read_bytes())
        rows = pl.read_parquet(run / "trajectories.parquet").drop("accel_mps2", "flags", strict=False)
    rows = rows.filter(pl.col("vehicle_id").str.slice(1).cast(int) % EVERY_NTH_VEHICLE == 0)
    masts = [Mast(*Centerline(site.roads[0]).locate(at_m), range_m) for at_m, range_m in MASTS_M]
    chance = reception(masts, rows["lat"].to_numpy(), rows["lon"].to_numpy())
    rows = rows.filter(np.random.default_rng(SEED).random(len(rows)) < chance)
    text = rows.with_columns(pl.col("lat", "lon").round(6)).write_csv()
    (here / "trajectories.csv.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main()
