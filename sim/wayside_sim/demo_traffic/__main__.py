"""Simulates the demo's traffic: a blocked lane, on a road that no model was trained on."""

import gzip
import tempfile
from dataclasses import replace
from pathlib import Path

import polars as pl

from wayside_edge.site.site_file import dump_site, load_site
from wayside_sim.scenarios.world import draw_scenario
from wayside_sim.sumo.simulate import simulate

# Drawn for being short, with two lanes and no ramps.
SEED = 507856
# One vehicle in five reports, which also keeps the file small.
EVERY_NTH_VEHICLE = 5


def main() -> None:
    here = Path(__file__).parent
    with tempfile.TemporaryDirectory() as name:
        simulate(draw_scenario("blocked-lane", SEED), run := Path(name))
        (here / "site.toml").write_text(dump_site(replace(load_site(run / "site.toml"), name="demo")))
        (here / "events.csv").write_bytes((run / "events.csv").read_bytes())
        rows = pl.read_parquet(run / "trajectories.parquet").drop("accel_mps2")
    rows = rows.filter(pl.col("vehicle_id").str.slice(1).cast(int) % EVERY_NTH_VEHICLE == 0)
    text = rows.with_columns(pl.col("lat", "lon").round(6)).write_csv()
    (here / "trajectories.csv.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main()
