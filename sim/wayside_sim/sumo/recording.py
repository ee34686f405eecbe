"""What SUMO's vehicles did on one carriageway, as reports on the globe and logged events."""

import math
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools, Floats, starts_of_runs
from wayside_edge.ingest.reports import Reports
from wayside_sim.scenarios.scenario import LANE_WIDTH_M, NOT_LOGGED, Scenario
from wayside_sim.sumo.alignment import Alignment
from wayside_sim.sumo.flags import vehicle_flags
from wayside_sim.sumo.labels import find_disruption_s
from wayside_sim.sumo.run import Motion
from wayside_sim.sumo.staging import StagedIncident
from wayside_tools.files.events import Event

# Monday 2 March 2026, 06:00 UTC.
START_TIME_S = 1772431200.0
# A car's body turns little in a lane change, however abruptly the simulator moves it.
MAX_YAW_DEG = 10.0
# A vehicle leaves its lane for a lay-by between this speed and a standstill.
PULLING_IN_MPS = 10.0


@dataclass(frozen=True)
class Recorded:
    reports: Reports
    accel_mps2: Floats
    events: list[Event]


def record(
    scenario: Scenario,
    motion: Motion,
    incidents: list[StagedIncident],
    alignment: Alignment,
    road: str,
    span_m: tuple[float, float] = (-math.inf, math.inf),
) -> Recorded:
    y_m = _into_lay_bys(scenario, motion, incidents)
    by_vehicle = np.argsort(motion.vehicle, kind="stable")
    previous = np.empty_like(by_vehicle)
    previous[by_vehicle] = np.where(
        starts_of_runs(motion.vehicle[by_vehicle]), by_vehicle, np.roll(by_vehicle, 1)
    )
    forward_m, left_m = motion.x_m - motion.x_m[previous], y_m - y_m[previous]
    yaw_deg = np.degrees(np.arctan2(left_m, forward_m)).clip(-MAX_YAW_DEG, MAX_YAW_DEG)
    for one in (one for one in incidents if one.plan.cause == "wrong_way"):
        yaw_deg[motion.vehicle == motion.vehicle_numbers[str(one.vehicle)]] = 180
    elapsed_s = np.maximum(motion.time_s - motion.time_s[previous], 1e-3)
    accel_mps2 = (motion.speed_mps - motion.speed_mps[previous]) / elapsed_s
    lat, lon, bearing_deg = alignment.locate(motion.x_m, y_m)
    reports = Reports(
        vehicle=motion.vehicle,
        time_s=_unix_time_s(scenario, motion.time_s),
        lat=lat.round(7),
        lon=lon.round(7),
        speed_mps=motion.speed_mps.round(2),
        heading_deg=(bearing_deg - yaw_deg).round(1) % 360,
        pooled=np.zeros(len(lat), dtype=bool),
        flags=vehicle_flags(scenario.seed, motion, accel_mps2, incidents),
    )
    kept = _reporting(scenario, motion, incidents) & (motion.x_m >= span_m[0]) & (motion.x_m <= span_m[1])
    events = [
        _event(scenario, road, motion, one)
        for one in incidents
        if one.plan.cause not in NOT_LOGGED and one.end_s > scenario.recorded_from_s
    ]
    return Recorded(reports[kept], accel_mps2.round(2)[kept], events)


def _unix_time_s(scenario: Scenario, time_s: Floats) -> Floats:
    if scenario.day_s is None:
        return START_TIME_S + time_s
    return START_TIME_S + time_s // scenario.day_s * 86400 + time_s % scenario.day_s


def _into_lay_bys(scenario: Scenario, motion: Motion, incidents: list[StagedIncident]) -> Floats:
    """SUMO parks vehicles on the shoulder, and a lay-by is further out."""
    y_m = motion.y_m.copy()
    for lay_by in (feature for feature in scenario.layout.features if feature.kind == "lay-by"):
        parked = [motion.vehicle_numbers[str(one.vehicle)] for one in incidents if one.plan.cause == "parked"]
        near = np.abs(motion.x_m - lay_by.position_m - lay_by.length_m / 2) < lay_by.length_m / 2 + 100
        rows = np.flatnonzero(near & np.isin(motion.vehicle, parked))
        share = np.maximum(1 - motion.speed_mps[rows] / PULLING_IN_MPS, 0)
        y_m[rows] += share * (-scenario.layout.lanes * LANE_WIDTH_M - lay_by.beside_m - y_m[rows])
    return y_m


def _reporting(scenario: Scenario, motion: Motion, incidents: list[StagedIncident]) -> Bools:
    kept = motion.time_s >= scenario.recorded_from_s
    for incident in incidents:
        if incident.plan.cause == "blocked_lane":
            kept &= motion.vehicle != motion.vehicle_numbers[str(incident.vehicle)]
    for outage in scenario.outages:
        where = motion.x_m >= outage.value * scenario.layout.length_m if outage.value else True
        kept &= ~((motion.time_s >= outage.start_s) & (motion.time_s < outage.end_s) & where)
    return kept


def _event(scenario: Scenario, road: str, motion: Motion, incident: StagedIncident) -> Event:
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
    moving = incident.plan.cause in ("slow_vehicle", "wrong_way")
    times_s = np.maximum([start_s, end_s, start_s + (delay_s or 0)], scenario.recorded_from_s)
    logged_s, ended_s, disrupted_s = _unix_time_s(scenario, times_s).tolist()
    from_left = incident.lane_from_left
    in_lane = from_left is not None and from_left < scenario.layout.lanes
    return Event(
        start_s=logged_s,
        end_s=ended_s,
        kind="transient" if delay_s is None else "precursor",
        road=road,
        position_m=round(incident.position_m),
        cause=incident.plan.cause,
        disruption_start_s=None if delay_s is None else disrupted_s,
        start_position_m=round(incident.start_position_m) if moving else None,
        lane=scenario.layout.lanes - 1 - (from_left or 0) if in_lane else None,
    )
