"""How soon the rules find stopped, crashed and wrong-way vehicles, and how often they alert for nothing.

python benchmarks/events.py work/events --quiet work/validation ../shared/data/v2x/trajectories/i24-drives
"""

import argparse
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wayside_edge.alerts.alert import Alert
from wayside_edge.arrays import Bools
from wayside_edge.detectors.interface import EVENTS
from wayside_edge.ingest.reports import Flag, Reports
from wayside_edge.models.bundle import Bundle, load_bundle
from wayside_edge.pipeline import Pipeline
from wayside_edge.site.centerline import Centerline
from wayside_edge.traffic.placing import RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_sim.radio.channel import FIELD_CHANNEL, transmit
from wayside_sim.scenarios.scenario import Scenario
from wayside_sim.scenarios.world import draw_scenario
from wayside_sim.sumo.simulate import simulate
from wayside_tools.replay.reports import deliveries
from wayside_training.text_tables import format_table
from wayside_training.vehicles.runs import Run, find_runs, recorded_s

PENETRATIONS = (1.0, 0.1, 0.05)
MIX = ("breakdown", "wrong-way", "breakdown", "wrong-way", "breakdown", "crash")
# Each incident begins this long after a node that knows nothing has started, and is watched for this long.
LEAD_IN_S, WATCHED_S = 180.0, 100.0
LIMITS_S = {"stopped, no flags": 20.0, "stopped, flags": 8.0, "crash": 5.0, "wrong way": 12.0}
FOUND_WITHIN_S = 60.0
# A vehicle that passes later than this may miss the last tick within the limit.
PASSED_WITHIN_S = 15.0
# The other vehicles' mean speed, as a share of the limit, under which a queue explains a stop.
QUEUE_SHARE = 0.3


@dataclass(frozen=True)
class Subject:
    vehicle: int
    since_s: float
    in_queue: bool
    # When each other vehicle passed it.
    passed_s: dict[int, float]


def short_scenario(name: str, seed: int) -> Scenario:
    scenario = draw_scenario(name, seed)
    incident, *parked = scenario.incidents
    incident = replace(
        incident, start_s=LEAD_IN_S + seed % 5, duration_s=min(incident.duration_s, 2 * WATCHED_S)
    )
    duration_s = LEAD_IN_S + WATCHED_S + 30
    opposite = scenario.opposite and replace(scenario.opposite, duration_s=duration_s, recorded_from_s=0.0)
    incidents = (incident, *parked)
    return replace(
        scenario, incidents=incidents, opposite=opposite, duration_s=duration_s, recorded_from_s=0.0
    )


def find_subject(run: Run, reports: Reports) -> Subject | None:
    """From the whole, exact traffic. None if the incident did not happen in time, or on the site's road."""
    (event,) = run.events
    line = Centerline(run.site.roads[0])
    if event.cause == "wrong_way":
        lat, lon = line.locate(event.start_position_m or 0)
        rows = np.flatnonzero(reports.time_s == event.start_s)
        begins = rows[~np.isin(reports.vehicle[rows], reports.vehicle[reports.time_s < event.start_s])]
        row = begins[np.hypot(reports.lat[begins] - lat, reports.lon[begins] - lon).argmin()]
        return Subject(int(reports.vehicle[row]), event.start_s, False, {})
    place = RoadMap(Segments(replace(run.site, roads=run.site.roads[:1]))).place(reports)
    reports, ahead_m = reports[place.rows], place.position_m - event.position_m
    stood = reports.flagged(Flag.AIRBAG)
    if event.cause != "crash":
        # The cause stands from some moment to the end, and is the first there to do so.
        moved_s = np.zeros(reports.vehicle.max() + 1)
        np.maximum.at(moved_s, reports.vehicle, reports.time_s * (reports.speed_mps >= 0.1))
        stood = (reports.time_s > moved_s[reports.vehicle]) & (np.abs(ahead_m) < 25)
        stood &= np.isin(reports.vehicle, reports.vehicle[reports.time_s == reports.time_s[-1]])
        stood &= moved_s[reports.vehicle] >= event.start_s
    if not stood.any() or not 0 < event.position_m < line.length_m:
        return None
    row = int(stood.argmax())
    vehicle, since_s, ahead_m = int(reports.vehicle[row]), float(reports.time_s[row]), ahead_m - ahead_m[row]
    if since_s > reports.time_s[-1] - FOUND_WITHIN_S:
        return None
    before = (np.abs(reports.time_s - event.start_s + 30) < 30) & (np.abs(ahead_m - 100) < 200)
    limit_mps = run.site.roads[0].speed_limit_kmh / 3.6
    in_queue = bool(before.any() and reports.speed_mps[before].mean() < QUEUE_SHARE * limit_mps)
    behind = reports.vehicle[(reports.time_s >= since_s) & (ahead_m < 0)]
    past = np.flatnonzero((ahead_m > 5) & np.isin(reports.vehicle, behind))[::-1]
    passed_s = dict(zip(reports.vehicle[past].tolist(), reports.time_s[past].tolist(), strict=True))
    return Subject(vehicle, since_s, in_queue, passed_s)


def hear(run: Run, reports: Reports, bundle: Bundle, seed: int) -> list[Alert]:
    pipeline, alerts = Pipeline(run.site, bundle), []
    for batch, now_s in deliveries(transmit(reports, run.site, FIELD_CHANNEL, seed).reports):
        pipeline.add(batch)
        alerts += pipeline.advance(now_s)
    return alerts


def reporting(reports: Reports, penetration: float, seed: int) -> Bools:
    """By vehicle."""
    return np.random.default_rng([seed, 9]).random(int(reports.vehicle.max()) + 1) < penetration


def time_incidents(runs: list[Run], bundle: Bundle) -> dict[tuple[str, float], list[float]]:
    """The seconds to each alert. Each breakdown is heard once with hazard lights and once with no flags."""
    delays_s = defaultdict(list)
    for seed, run in enumerate(runs):
        reports = run.read_reports()
        if not run.events or (subject := find_subject(run, reports)) is None:
            continue
        reports = reports[reports.time_s <= subject.since_s + FOUND_WITHIN_S]
        cause, own = run.events[0].cause, reports.vehicle == subject.vehicle
        cases = {"crash" if cause == "crash" else "wrong way": reports}
        if cause == "stopped_vehicle":
            lights = Flag.HAZARD.value * (reports.time_s >= subject.since_s)
            cases = {
                name: replace(reports, flags=np.where(own, flags, reports.flags).astype(reports.flags.dtype))
                for name, flags in (("stopped, no flags", 0), ("stopped, flags", lights))
            }
        for number, penetration in enumerate(PENETRATIONS):
            heard = reporting(reports, penetration, 3 * seed + number)
            heard[subject.vehicle] = True
            next_s = min(
                (at_s for who, at_s in subject.passed_s.items() if who < len(heard) and heard[who]),
                default=np.inf,
            )
            for name, traffic in cases.items():
                alerts = hear(run, traffic[heard[traffic.vehicle]], bundle, 3 * seed + number)
                found = (one for one in alerts if EVENTS in one.detectors and one.cause == cause)
                times_s = [
                    one.time
                    for one in found
                    if one.road == run.events[0].road and one.time >= subject.since_s
                ]
                delay_s = min(times_s, default=np.inf) - subject.since_s
                if subject.in_queue and cause == "stopped_vehicle":
                    name = "stopped in a queue"
                elif name == "stopped, no flags" and next_s - subject.since_s > PASSED_WITHIN_S:
                    name = "stopped, had to wait"
                delays_s[name, penetration].append(delay_s)
    return delays_s


def count_false_alerts(runs: list[Run], bundle: Bundle) -> list[list[str]]:
    counts, km_days = dict.fromkeys(PENETRATIONS, 0), 0.0
    for seed, run in enumerate(runs):
        reports = run.read_reports()
        km_days += (
            sum(Centerline(road).length_m for road in run.site.roads) / 1000 * recorded_s(reports) / 86400
        )
        for penetration in PENETRATIONS:
            alerts = hear(run, reports[reporting(reports, penetration, seed)[reports.vehicle]], bundle, seed)
            counts[penetration] += len({one.id for one in alerts if EVENTS in one.detectors})
    return [[f"{p:.0%}", f"{km_days:.1f}", str(n), f"{n / km_days:.3f}"] for p, n in counts.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the runs with incidents are simulated and kept")
    parser.add_argument("--runs", type=int, default=48)
    parser.add_argument("--first-seed", type=int, default=970_000)
    parser.add_argument(
        "--quiet", type=Path, nargs="*", default=[], help="runs; those without incidents are used"
    )
    args = parser.parse_args()
    bundle, folders = load_bundle(), []
    for seed in range(args.first_seed, args.first_seed + args.runs):
        folders.append(args.folder / f"{seed}-{MIX[seed % len(MIX)]}")
        simulate(short_scenario(MIX[seed % len(MIX)], seed), folders[-1])
    rows = []
    for (name, penetration), delays_s in sorted(time_incidents(find_runs(folders), bundle).items()):
        in_time = sum(delay_s <= LIMITS_S.get(name, 20.0) for delay_s in delays_s)
        figures = (len(delays_s), in_time, int(np.isfinite(delays_s).sum()), f"{np.median(delays_s):.0f}")
        rows.append([name, f"{penetration:.0%}", *map(str, figures)])
    print(format_table(["Event", "Reporting", "Cases", "In time", "Within a minute", "Median s"], rows))
    for folder in args.quiet:
        rows = count_false_alerts([run for run in find_runs([folder]) if not run.events], bundle)
        print(f"\n{folder}\n" + format_table(["Reporting", "km-days", "False alerts", "Per km-day"], rows))


if __name__ == "__main__":
    main()
