"""Runs a scenario in SUMO and collects what every vehicle did."""

import contextlib
import sys
import tempfile
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

# libsumo prints notices when it loads, and standard output is for results.
with contextlib.redirect_stdout(sys.stderr):
    import libsumo

from wayside_edge.arrays import Floats, Ints
from wayside_sim.scenarios.scenario import Scenario
from wayside_sim.sumo.inputs import Section, as_arguments, cut_sections, light_id, write_network, write_routes
from wayside_sim.sumo.slowdowns import Slowdowns
from wayside_sim.sumo.staging import Snapshot, StagedIncident
from wayside_sim.sumo.wrong_way import add_wrong_way_driver

# Unrecorded, to fill the road.
LEAD_IN_S = 150
RAIN_ONSET_S = 120.0
RAMP_GREEN_SHARE, YELLOW_S = 0.4, 5.0


@dataclass(frozen=True)
class Motion:
    """All samples of a run in time order, in the straight network's coordinates."""

    time_s: Floats
    vehicle: Ints
    x_m: Floats
    y_m: Floats
    speed_mps: Floats
    vehicle_numbers: dict[str, int]


def run_sumo(
    scenario: Scenario, rate_hz: int = 1, lead_in_s: int = LEAD_IN_S
) -> tuple[Motion, list[StagedIncident]]:
    """libsumo holds one simulation at a time, so run several in separate processes."""
    sections = cut_sections(scenario.layout)
    steps_per_s = max(scenario.drivers.steps_per_s, rate_hz)
    rng = np.random.default_rng(scenario.seed)
    incidents = [StagedIncident(plan, sections, rng) for plan in scenario.incidents]
    slowdowns = Slowdowns(scenario, rng)
    with tempfile.TemporaryDirectory() as folder:
        options = {
            "--net-file": write_network(scenario.layout, sections, Path(folder)),
            "--route-files": write_routes(scenario, sections, lead_in_s, Path(folder)),
            "--seed": scenario.seed % 2**31,
            "--step-length": 1 / steps_per_s,
            "--lanechange.duration": scenario.drivers.lane_change_s,
            "--time-to-teleport": -1,
            "--collision.action": "none",
            # Demand that cannot enter is dropped: a backlog would only slow SUMO down.
            "--max-depart-delay": 15,
            "--no-step-log": "true",
            "--no-warnings": "true",
            "--xml-validation": "never",
        }
        libsumo.start(["sumo", *as_arguments(options)])
        try:
            snapshots = []
            for sample in range(int(scenario.duration_s * rate_hz)):
                libsumo.simulationStep(lead_in_s + sample / rate_hz)
                snapshots.append(now := _snapshot(sample / rate_hz))
                if sample % rate_hz == 0:
                    _set_conditions(scenario, sections, now)
                    slowdowns.act(now, busy := [incident.vehicle for incident in incidents])
                    for incident in incidents:
                        incident.act(now, busy)
        finally:
            libsumo.close()
    motion, begun = _join(snapshots), [incident for incident in incidents if incident.start_s is not None]
    for incident in (incident for incident in begun if incident.plan.cause == "wrong_way"):
        motion = add_wrong_way_driver(motion, incident, scenario.layout.lanes, rate_hz)
    return motion, begun


def _snapshot(time_s: float) -> Snapshot:
    ids = libsumo.vehicle.getIDList()
    xy_m = np.fromiter(chain.from_iterable(map(libsumo.vehicle.getPosition, ids)), float, 2 * len(ids))
    speed_mps = np.fromiter(map(libsumo.vehicle.getSpeed, ids), float, len(ids))
    return Snapshot(time_s, tuple(map(sys.intern, ids)), xy_m[::2], xy_m[1::2], speed_mps)


def _set_conditions(scenario: Scenario, sections: list[Section], now: Snapshot) -> None:
    share = 1.0
    if rain := scenario.rain:
        times_s = (rain.start_s, rain.start_s + RAIN_ONSET_S, rain.end_s, rain.end_s + RAIN_ONSET_S)
        share = float(np.interp(now.time_s, times_s, (1, rain.value, rain.value, 1)))
        for section in sections:
            libsumo.edge.setMaxSpeed(section.id, section.speed_mps * share)
    if scenario.exit_restrictions:
        forced = [
            spell.value for spell in scenario.exit_restrictions if spell.start_s <= now.time_s < spell.end_s
        ]
        libsumo.edge.setMaxSpeed(sections[-1].id, min([sections[-1].speed_mps * share, *forced]))
    for feature in (feature for feature in scenario.layout.features if feature.cycle_s):
        green_s = feature.cycle_s * (feature.amount if feature.kind == "light" else RAMP_GREEN_SHARE)
        phase_s = now.time_s % feature.cycle_s
        colour = "G" if phase_s < green_s else "y" if phase_s < green_s + YELLOW_S else "r"
        links = len(libsumo.trafficlight.getRedYellowGreenState(light_id(feature)))
        libsumo.trafficlight.setRedYellowGreenState(light_id(feature), colour * links)


def _join(snapshots: list[Snapshot]) -> Motion:
    ids = list(chain.from_iterable(snapshot.ids for snapshot in snapshots))
    numbers = {vehicle: number for number, vehicle in enumerate(dict.fromkeys(ids))}
    return Motion(
        time_s=np.repeat([s.time_s for s in snapshots], [len(s.ids) for s in snapshots]),
        vehicle=np.fromiter(map(numbers.__getitem__, ids), np.int64, len(ids)),
        x_m=np.concatenate([s.x_m for s in snapshots]),
        y_m=np.concatenate([s.y_m for s in snapshots]),
        speed_mps=np.concatenate([s.speed_mps for s in snapshots]),
        vehicle_numbers=numbers,
    )
