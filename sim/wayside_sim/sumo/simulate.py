"""A scenario in, a run folder out: site.toml, trajectories.parquet, events.csv and scenario.json."""

import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.atomic_files import write_atomically
from wayside_edge.errors import InputError
from wayside_edge.ingest.reports import Reports
from wayside_edge.site import Road, Site, Zone
from wayside_edge.site.site_writer import dump_site
from wayside_sim.scenarios.happenings import draw_onlookers
from wayside_sim.scenarios.own_roads import filling_time_s, recorded_span_m
from wayside_sim.scenarios.scenario import Layout, Scenario
from wayside_sim.sumo.alignment import Alignment
from wayside_sim.sumo.recording import record
from wayside_sim.sumo.run import run_sumo
from wayside_sim.sumo.staging import StagedIncident
from wayside_tools.files.events import Event, write_events
from wayside_tools.files.tables.parquet import write_trajectories
from wayside_tools.files.trajectories import Trajectories

ROAD_ID, OPPOSITE_ROAD_ID = "main", "opposite"
# How much of the road before a light its zone covers.
SIGNAL_QUEUE_M = 200.0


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
    site, trajectories, events = _act_out(scenario, rate_hz, site)
    # Describes no run, but shows that files which an interruption leaves here may be replaced.
    write_atomically(marker, b"{}")
    # Other commands know a run by its site file, so that is absent until the rest is on disk.
    site_file.unlink(missing_ok=True)
    write_trajectories(trajectories_file, trajectories)
    write_events(events_file, events)
    for path in (trajectories_file, events_file):
        with path.open("ab") as file:
            os.fsync(file.fileno())
    write_atomically(site_file, dump_site(site).encode())
    write_atomically(marker, description.encode())


def _act_out(scenario: Scenario, rate_hz: int, site: Site | None) -> tuple[Site, Trajectories, list[Event]]:
    layout = scenario.layout
    if site is not None:
        (road,) = site.roads
        motion, incidents = run_sumo(scenario, rate_hz, filling_time_s(layout))
        own = record(scenario, motion, incidents, Alignment(layout, road), road.id, recorded_span_m(road))
        return site, _numbered(own.reports, own.accel_mps2), own.events
    alignment = Alignment(layout)
    motion, incidents = run_sumo(scenario, rate_hz)
    sides = [(ROAD_ID, scenario, alignment)]
    parts = [record(scenario, motion, incidents, alignment, ROAD_ID)]
    if scenario.opposite is not None:
        opposite = _with_onlookers(scenario.opposite, incidents)
        across = alignment.opposite(scenario.separation_m, opposite.layout)
        sides.append((OPPOSITE_ROAD_ID, opposite, across))
        other = record(opposite, *run_sumo(opposite, rate_hz), across, OPPOSITE_ROAD_ID)
        vehicle = other.reports.vehicle + len(motion.vehicle_numbers)
        parts.append(replace(other, reports=replace(other.reports, vehicle=vehicle)))
    roads = tuple(
        Road(name, side.layout.lanes, side.layout.speed_limit_kmh, line.centerline())
        for name, side, line in sides
    )
    zones = tuple(zone for name, side, _ in sides for zone in _zones(name, side.layout))
    reports = Reports.concatenate([part.reports for part in parts])
    order = np.argsort(reports.time_s, kind="stable")
    trajectories = _numbered(reports[order], np.concatenate([part.accel_mps2 for part in parts])[order])
    events = [event for part in parts for event in part.events]
    return Site(f"{scenario.name}-{scenario.seed}", roads, zones=zones), trajectories, events


def _with_onlookers(opposite: Scenario, incidents: list[StagedIncident]) -> Scenario:
    """Drivers on the other carriageway slow to look, once there is something to see."""
    rng = np.random.default_rng([opposite.seed, 3])
    onlookers = tuple(
        draw_onlookers(rng, one.start_s, one.plan.duration_s, opposite.layout.length_m - one.position_m)
        for one in incidents
        if one.start_s is not None and one.plan.cause in ("blocked_lane", "stopped_vehicle", "crash")
    )
    return replace(opposite, incidents=opposite.incidents + onlookers)


def _zones(road: str, layout: Layout) -> Iterator[Zone]:
    for feature in (feature for feature in layout.features if feature.zoned):
        kind, before_m = ("signal", SIGNAL_QUEUE_M) if feature.kind == "light" else ("parking", 20.0)
        end_m = feature.position_m + feature.length_m + 20
        yield Zone(road, max(feature.position_m - before_m, 0), min(end_m, layout.length_m), kind)


def _numbered(reports: Reports, accel_mps2: Floats) -> Trajectories:
    vehicle_ids = [f"v{number}" for number in range(reports.vehicle.max(initial=-1) + 1)]
    return Trajectories(reports=reports, vehicle_ids=vehicle_ids, accel_mps2=accel_mps2)
