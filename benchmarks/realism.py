"""Compares simulated speeds, braking and spacing with real driving.

python benchmarks/realism.py work/train ../shared/data/v2x/trajectories
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from wayside_edge.arrays import Floats
from wayside_edge.traffic.placing import LANE_WIDTH_M, RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_training.text_tables import format_table
from wayside_training.vehicles.runs import Run, find_runs

FOOT_M = 0.3048
HIGHSIM_FRAMES_PER_S = 30
# Like is compared with like: driving differs far more between these than between data sets.
SPEED_BANDS_MPS = ((1, 8), (8, 16), (20, 45))
ROWS_PER_RUN = 20_000


@dataclass(frozen=True)
class Driving:
    """One value a vehicle-second. Spacing is front to front, and NaN where the leader is not known."""

    speed_mps: Floats
    accel_mps2: Floats
    spacing_m: Floats


def per_second(track: pl.DataFrame) -> Driving:
    """From the columns vehicle, second, position_m and spacing_m, by differences over one second."""
    rows = (
        track.sort("vehicle", "second")
        .with_columns(speed=pl.col("position_m").diff().over("vehicle"))
        .with_columns(accel=pl.col("speed").diff().over("vehicle"))
        .filter(pl.col("second").diff(2).over("vehicle") == 2)
    )
    return Driving(*(rows[name].cast(float).to_numpy() for name in ("speed", "accel", "spacing_m")))


def real_driving(folder: Path) -> dict[str, Driving]:
    highsim = pl.read_csv(folder / "highsim_i75_88veh.csv.gz").filter(
        pl.col("frame") % HIGHSIM_FRAMES_PER_S == 0
    )
    us101 = pl.read_csv(folder / "ngsim_us101_200veh.csv").filter(pl.col("Global_Time") % 1000 == 0)
    i80 = pl.read_csv(folder / "ngsim_i80_following_pairs.csv.gz", infer_schema_length=None)
    return {
        "HIGH-SIM I-75": per_second(
            highsim.select(
                vehicle="vehicle_id",
                second=pl.col("frame") // HIGHSIM_FRAMES_PER_S,
                position_m=pl.col("local_y_ft") * FOOT_M,
                spacing_m=np.nan,
            )
        ),
        "NGSIM US-101": per_second(
            us101.select(
                vehicle="Vehicle_ID",
                second=pl.col("Global_Time") // 1000,
                position_m=pl.col("Local_Y") * FOOT_M,
                spacing_m=np.nan,
            )
        ),
        "NGSIM I-80": per_second(
            i80.filter(pl.col("time") % 1 == 0).select(
                vehicle="pair_id", second="time", position_m="local_y", spacing_m="space_headway"
            )
        ),
    }


def simulated_driving(run: Run) -> Driving:
    reports = run.read_reports()
    place = RoadMap(Segments(run.site)).place(reports)
    lane = np.floor(place.right_m / LANE_WIDTH_M + run.site.roads[0].lanes / 2)
    columns = {"vehicle": reports.vehicle[place.rows], "second": reports.time_s[place.rows], "lane": lane}
    # Positions on the other carriageway count from its own start.
    track = pl.DataFrame(columns | {"position_m": place.position_m}).filter(place.road == 0)
    track = track.sort("position_m")
    driving = per_second(track.with_columns(spacing_m=-pl.col("position_m").diff(-1).over("second", "lane")))
    rows = np.random.default_rng(0).permutation(len(driving.speed_mps))[:ROWS_PER_RUN]
    return Driving(driving.speed_mps[rows], driving.accel_mps2[rows], driving.spacing_m[rows])


def describe(name: str, parts: list[Driving], band_mps: tuple[int, int]) -> list[str] | None:
    speed, accel, spacing = (
        np.concatenate([getattr(p, field) for p in parts]) for field in Driving.__annotations__
    )
    rows = (speed >= band_mps[0]) & (speed < band_mps[1])
    if rows.sum() < 200:
        return None
    gaps_m = spacing[rows][~np.isnan(spacing[rows])]
    return [
        f"{band_mps[0]}-{band_mps[1]}",
        name,
        "{:.0f} / {:.0f} / {:.0f}".format(*np.quantile(speed[rows], [0.1, 0.5, 0.9])),
        f"{accel[rows].std():.2f}",
        f"{-np.quantile(accel[rows], 0.01):.1f}",
        "{:.0f} / {:.0f} / {:.0f}".format(*np.quantile(gaps_m, [0.1, 0.5, 0.9])) if len(gaps_m) else "-",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("simulated", type=Path)
    parser.add_argument("real", type=Path)
    parser.add_argument("--runs", type=int, default=46, help="the first so many (default: 46)")
    args = parser.parse_args()
    sources = {name: [driving] for name, driving in real_driving(args.real).items()}
    for run in sorted(find_runs([args.simulated])[: args.runs], key=lambda run: str(run.drivers)):
        sources.setdefault(f"SUMO {run.drivers}", []).append(simulated_driving(run))
    rows = [describe(name, parts, band) for band in SPEED_BANDS_MPS for name, parts in sources.items()]
    header = [
        "Band, m/s",
        "Source",
        "Speed, m/s",
        "Acceleration σ, m/s²",
        "Hardest 1% braking, m/s²",
        "Spacing, m",
    ]
    print(format_table(header, [row for row in rows if row]))


if __name__ == "__main__":
    main()
