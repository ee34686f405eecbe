"""A scenario in, a run folder out: site.toml, trajectories.parquet, events.csv and scenario.json."""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Bools, starts_of_runs
from wayside_edge.atomic_files import write_atomically
from wayside_edge.errors import InputError
from wayside_edge.ingest.reports import Reports
from wayside_edge.site import Road, Site
from wayside_edge.site.site_file import dump_site
from wayside_sim.scenarios.own_roads import filling_time_s, recorded_span_m
from wayside_sim.scenarios.scenario import Scenario
from wayside_sim.sumo.alignment import Alignment
from wayside_sim.sumo.labels import find_disruption_s
from wayside_sim.sumo.run import Motion, run_sumo
from wayside_sim.sumo.staging import StagedIncident
from wayside_tools.files.events import Event, write_events
from wayside_tools.files.tables.parquet import write_trajectories
from wayside_tools.files.trajectories import Trajectories

# Monday 2 March 2026, 06:00 UTC.
START_TIME_S = 1772431200.0
ROAD_ID = "main"
# A car's body turns little in a lane change, however abruptly the simulator moves it.
MAX_YAW_DEG = 10.0


def simulate(scenario: Scenario, folder: Path, rate_hz: int = 1, site: Site | None = None) -> None:
    """Does nothing if the folder already holds this very run, so an interrupted batch resumes.

    `site` holds the one road that the scenario was drawn for, if that is a user's own.
    """
    own = {} if site is None else {"site_sha256": hashlib.sha256(dump_site(site).encode()).hexdigest()}
    description = json.dumps(asdict(scenario) | {"rate_hz": rate_hz} | own, indent=1)
    marker, site_file = folder / "scenario.json", folder / "site.toml"
    trajectories_file, events_file = folder / "trajectories.parquet", folder / "events.csv"
    whole = all(path.is_file() for path in (marker, site_file, trajectories_file, events_file))
    if whole and marker.read_text(errors="replace") == description:
        return
    for path in (site_file, trajectories_file, events_file):
        if path.exists() and not marker.exists():
            raise InputError(f"{path}: is no simulated run's, and would be replaced: name another --out")
    folder.mkdir(parents=True, exist_ok=True)
    layout = scenario.layout
    if site is None:
        motion, incidents = run_sumo(scenario, rate_hz)
        alignment, heard = Alignment(layout), _heard(scenario, motion, incidents)
        road = Road(ROAD_ID, layout.lanes, layout.speed_limit_kmh, alignment.centerline())
        site = Site(f"{scenario.name}-{scenario.seed}", (road,))
    else:
        (road,) = site.roads
        motion, incidents = run_sumo(scenario, rate_hz, filling_time_s(layout))
        alignment, heard = Alignment(layout, road), _heard(scenario, motion, incidents)
        from_m, to_m = recorded_span_m(road)
        heard &= (motion.x_m >= from_m) & (motion.x_m <= to_m)
    # Describes no run, but shows that files which an interruption leaves here may be replaced.
    write_atomically(marker, b"{}")
    # Other commands know a run by its site file, so that is absent until the rest is on disk.
    site_file.unlink(missing_ok=True)
    write_trajectories(trajectories_file, _trajectories(motion, alignment, heard))
    write_events(events_file, [_event(scenario, road, motion, one) for one in incidents])
    for path in (trajectories_file, events_file):
        with path.open("ab") as file:
            os.fsync(file.fileno())
    write_atomically(site_file, dump_site(site).encode())
    write_atomically(marker, description.encode())


def _heard(scenario: Scenario, motion: Motion, incidents: list[StagedIncident]) -> Bools:
    heard = np.ones(len(motion.time_s), dtype=bool)
    for incident in incidents:
        if incident.plan.cause == "blocked_lane":
            heard &= motion.vehicle != motion.vehicle_numbers[str(incident.vehicle)]
    for outage in scenario.outages:
        where = motion.x_m >= outage.value * scenario.layout.length_m if outage.value else True
        heard &= ~((motion.time_s >= outage.start_s) & (motion.time_s < outage.end_s) & where)
    return heard


def _trajectories(motion: Motion, alignment: Alignment, heard: Bools) -> Trajectories:
    by_vehicle = np.argsort(motion.vehicle, kind="stable")
    previous = np.empty_like(by_vehicle)
    previous[by_vehicle] = np.where(
        starts_of_runs(motion.vehicle[by_vehicle]), by_vehicle, np.roll(by_vehicle, 1)
    )
    forward_m, left_m = motion.x_m - motion.x_m[previous], motion.y_m - motion.y_m[previous]
    yaw_deg = np.degrees(np.arctan2(left_m, forward_m)).clip(-MAX_YAW_DEG, MAX_YAW_DEG)
    elapsed_s = np.maximum(motion.time_s - motion.time_s[previous], 1e-3)
    accel_mps2 = (motion.speed_mps - motion.speed_mps[previous]) / elapsed_s
    lat, lon, bearing_deg = alignment.locate(motion.x_m, motion.y_m)
    reports = Reports(
        vehicle=motion.vehicle,
        time_s=START_TIME_S + motion.time_s,
        lat=lat.round(7),
        lon=lon.round(7),
        speed_mps=motion.speed_mps.round(2),
        heading_deg=(bearing_deg - yaw_deg).round(1) % 360,
        pooled=np.zeros(len(lat), dtype=bool),
    )
    vehicle_ids = [f"v{number}" for number in range(len(motion.vehicle_numbers))]
    return Trajectories(
        reports=reports[heard], vehicle_ids=vehicle_ids, accel_mps2=accel_mps2.round(2)[heard]
    )


def _event(scenario: Scenario, road: Road, motion: Motion, incident: StagedIncident) -> Event:
    assert incident.start_s is not None
    start_s, end_s = incident.start_s, min(incident.end_s, scenario.duration_s)
    rows = (motion.time_s >= start_s) & (motion.time_s < end_s) & (motion.time_s % 1 == 0)
    rows &= motion.vehicle != motion.vehicle_numbers.get(incident.vehicle or "", -1)
    cause_m = np.interp(
        motion.time_s[rows], (start_s, end_s), (incident.start_position_m, incident.position_m)
    )
    limit_mps = scenario.layout.speed_limit_kmh / 3.6
    delay_s = find_disruption_s(
        motion.time_s[rows] - start_s, cause_m - motion.x_m[rows], motion.speed_mps[rows], limit_mps
    )
    moving = incident.plan.cause == "slow_vehicle"
    return Event(
        start_s=START_TIME_S + start_s,
        end_s=START_TIME_S + end_s,
        kind="transient" if delay_s is None else "precursor",
        road=road.id,
        position_m=round(incident.position_m),
        cause=incident.plan.cause,
        disruption_start_s=None if delay_s is None else START_TIME_S + start_s + delay_s,
        start_position_m=round(incident.start_position_m) if moving else None,
    )
