"""Measures the peak memory of `wayside replay` against the rows of its file, on Linux.

python -m benchmarks.big_file 1e6 1e7 1e8 [--format csv] [--shuffled] [--penetration 0.5]

The traffic is made up, and all of it is on no road of the site, so this measures reading, sorting and
sampling. What the detectors hold is bounded by the road, and `benchmarks.speed memory` measures it.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from multiprocessing import get_context
from pathlib import Path

from benchmarks.rig.node import WAYSIDE

from wayside_edge.site import Road, Site
from wayside_edge.site.site_writer import dump_site
from wayside_training.text_tables import format_table

SITE = Site("big", (Road("main", 3, 110.0, ((52.0, 0.9), (52.018, 0.9))),))
START_S = 1772431200
# So many vehicles report each second, each for so long: 100 million rows have a million ids.
VEHICLES_AT_ONCE, TRIP_S = 1000, 100
# A prime: multiples of it, modulo the rows, visit each row once and scatter every part over the whole file.
SCATTER = 2_654_435_761
PART_ROWS = 1 << 19


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="+", type=float, help="the sizes to try")
    parser.add_argument("--format", choices=("parquet", "csv"), default="parquet")
    parser.add_argument("--shuffled", action="store_true", help="write the rows out of time order")
    parser.add_argument("--penetration", type=float, default=1.0, help="below 1, ids must be remembered")
    args = parser.parse_args()
    results = []
    for rows in map(int, args.rows):
        with tempfile.TemporaryDirectory() as folder:
            path, site = Path(folder, f"trajectories.{args.format}"), Path(folder, "site.toml")
            site.write_text(dump_site(SITE))
            # A child's peak starts from its parent's, so this process must stay small.
            with get_context("spawn").Pool(1) as pool:
                pool.apply(_write, (path, rows, args.shuffled))
            played, peak_mb, cpu_s = _replay(path, site, args.penetration)
            if args.penetration == 1 and played != rows:
                raise RuntimeError(f"{played} of {rows} rows were replayed")
            figures = (rows, path.stat().st_size / 1e6, played, peak_mb, cpu_s)
            results.append([f"{figure:,.0f}" for figure in figures])
    print(format_table(("Rows", "File, MB", "Replayed", "Peak memory, MB", "CPU-seconds"), results))


def _write(path: Path, rows: int, shuffled: bool) -> None:
    import polars as pl

    place = pl.col("place")
    row = place * SCATTER % rows if shuffled else place
    second, slot = row // VEHICLES_AT_ONCE, row % VEHICLES_AT_ONCE
    parts = (
        pl.LazyFrame()
        .select(place=pl.int_range(start, min(start + PART_ROWS, rows), dtype=pl.Int64))
        .select(
            time=START_S + second,
            vehicle_id=(second // TRIP_S * VEHICLES_AT_ONCE + slot).cast(pl.String),
            lat=(48 + second % TRIP_S * 0.00025).round(5),
            lon=(11 + slot * 0.001).round(3),
            speed_mps=pl.lit(27.8),
            heading_deg=pl.lit(0.0),
        )
        for start in range(0, rows, PART_ROWS)
    )
    table = pl.concat(parts, parallel=False)
    if path.suffix == ".csv":
        table.sink_csv(path)
    else:
        table.sink_parquet(path)


def _replay(path: Path, site: Path, penetration: float) -> tuple[int, float, float]:
    """The reports that were replayed, the peak resident memory in MB, and the CPU-seconds."""
    command = [*WAYSIDE, "replay", str(path), "--site", str(site), "--penetration", str(penetration)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr is not None
        line = ""
        for line in process.stderr:
            print(line, end="", file=sys.stderr)
        _, status, usage = os.wait4(process.pid, 0)
    if status or not (played := re.search(r"(\d+) reports", line)):
        raise RuntimeError(f"the replay of {path} failed")
    return int(played[1]), usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    main()
