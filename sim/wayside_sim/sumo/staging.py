"""Acts out an incident in a running SUMO simulation."""

from collections.abc import Collection
from dataclasses import dataclass

import libsumo
import numpy as np

from wayside_edge.arrays import Floats
from wayside_sim.scenarios.scenario import Incident
from wayside_sim.sumo.inputs import Section

# After this long without a vehicle in the chosen lane, one in any lane will do.
LANE_PATIENCE_S = 30.0
# Beyond its braking distance, a vehicle this near the chosen place can become the cause.
CASTING_STRETCH_M = 120.0
ONLOOKERS_RECOVER_AFTER_M = 20.0
PARKING_STOP = 1
# No vehicle of SUMO's is the cause of these.
UNCAST = ("distraction", "onlookers", "wrong_way")
# Twice what brakes can do.
CRASH_DECEL_MPS2 = 18.0


@dataclass(frozen=True)
class Snapshot:
    """Every vehicle in the simulation at one moment."""

    time_s: float
    ids: tuple[str, ...]
    x_m: Floats
    y_m: Floats
    speed_mps: Floats


class StagedIncident:
    """Holds what really happened, which can be a little later than planned: a cause has to come by."""

    def __init__(self, plan: Incident, sections: list[Section], rng: np.random.Generator) -> None:
        self.plan = plan
        self.start_s: float | None = None
        self.end_s = np.inf
        self.start_position_m = self.position_m = plan.position_m
        self.vehicle: str | None = None
        # Of a vehicle that stands in a lane.
        self.lane_from_left: int | None = None
        self._sections = {section.id: section for section in sections}
        self._rng = rng
        self._over = False
        # Each passing driver's lowest speed and braking rate; None for one who does not look.
        self._onlookers: dict[str, tuple[float, float] | None] = {}
        self._held: set[str] = set()

    def act(self, now: Snapshot, busy: Collection[str | None] = ()) -> None:
        """Call once a simulated second. The vehicles in `busy` have a part in an incident already."""
        if self._over or now.time_s < self.plan.start_s:
            return
        if self.start_s is None:
            if self.plan.cause not in UNCAST and not self._cast(now, busy):
                return
            self.start_s, self.end_s = now.time_s, now.time_s + round(self.plan.duration_s)
        present = self.vehicle in now.ids
        if present and self.plan.cause == "slow_vehicle":
            self.position_m = float(now.x_m[now.ids.index(str(self.vehicle))])
        if now.time_s >= self.end_s or (self.vehicle and not present):
            self._over, self.end_s = True, now.time_s
            self._free_onlookers(set(now.ids), held=set())
            if present:
                self._release()
        elif self.plan.onlooker_share:
            self._slow_onlookers(now, busy)

    def _cast(self, now: Snapshot, busy: Collection[str | None]) -> bool:
        plan = self.plan
        gap_m = plan.position_m - now.x_m
        braking_m = now.speed_mps**2 / 5 + 10
        for row in np.flatnonzero((gap_m > braking_m) & (gap_m < braking_m + CASTING_STRETCH_M)):
            if (vehicle := now.ids[row]) in busy:
                continue
            lane = libsumo.vehicle.getLaneIndex(vehicle)
            any_lane = plan.lane is not None and now.time_s > plan.start_s + LANE_PATIENCE_S
            in_lane = abs(libsumo.vehicle.getLateralLanePosition(vehicle)) < 0.1
            if in_lane and (lane == (plan.lane or 0) or any_lane) and self._halt(vehicle, lane):
                self.vehicle = vehicle
                return True
        return False

    def _halt(self, vehicle: str, lane: int) -> bool:
        section = self._sections.get(libsumo.vehicle.getRoadID(vehicle))
        if section is None or libsumo.vehicle.getRoute(vehicle)[-1] == "off-ramp":
            return False
        if self.plan.cause == "crash":
            libsumo.vehicle.setDecel(vehicle, CRASH_DECEL_MPS2)
        x_m, speed_mps = libsumo.vehicle.getPosition(vehicle)[0], libsumo.vehicle.getSpeed(vehicle)
        braking_m = speed_mps**2 / (2 * libsumo.vehicle.getDecel(vehicle))
        if self.plan.cause == "slow_vehicle":
            self.start_position_m = x_m
            libsumo.vehicle.setSpeed(vehicle, self.plan.crawl_speed_mps)
            # Only the lane changes that the route needs.
            libsumo.vehicle.setLaneChangeMode(vehicle, 0b10_0000_0001)
            return True
        planned = self.plan.lane is None or self.plan.seen_from_afar
        stop_m = x_m + braking_m + planned * (speed_mps + 10)
        # An incident before the site's start is not the site's.
        if stop_m < 0:
            return False
        if planned:
            # It may be in the middle of a slowdown of its own.
            libsumo.vehicle.setSpeed(vehicle, -1)
            if self.plan.cause == "parked":
                stop_m = max(stop_m, self.plan.position_m)
            there = next((s for s in self._sections.values() if s.end_m > stop_m), None)
            if there is None:
                return False
            lane_there = 0 if self.plan.lane is None else there.sumo_lane(section.rightmost - lane)
            along_m = stop_m - there.start_m
            flags = PARKING_STOP if self.plan.lane is None else 0
            try:
                libsumo.vehicle.setStop(vehicle, there.id, along_m, lane_there, 86400, flags)
            except libsumo.TraCIException:
                return False
        else:
            libsumo.vehicle.setSpeed(vehicle, 0)
        if self.plan.lane is not None:
            libsumo.vehicle.setLaneChangeMode(vehicle, 0)
            self.lane_from_left = section.rightmost - lane
        self.start_position_m = self.position_m = stop_m
        return True

    def _release(self) -> None:
        if self.plan.cause == "slow_vehicle":
            libsumo.vehicle.setSpeed(self.vehicle, -1)
        elif self.plan.cause == "parked" and libsumo.vehicle.isStopped(self.vehicle):
            libsumo.vehicle.resume(self.vehicle)
        else:
            libsumo.vehicle.remove(self.vehicle)

    def _slow_onlookers(self, now: Snapshot, busy: Collection[str | None]) -> None:
        gap_m = self.position_m - now.x_m
        passing = (gap_m < self.plan.onlooker_stretch_m) & (gap_m > -ONLOOKERS_RECOVER_AFTER_M)
        held = set()
        for row in np.flatnonzero(passing):
            vehicle, speed_mps = now.ids[row], now.speed_mps[row]
            if vehicle not in self._onlookers:
                looks = (
                    vehicle != self.vehicle
                    and vehicle not in busy
                    and self._rng.random() < self.plan.onlooker_share
                )
                share = self.plan.onlooker_speed_share * self._rng.uniform(0.85, 1.15)
                lowest_mps = share * libsumo.vehicle.getAllowedSpeed(vehicle)
                self._onlookers[vehicle] = (lowest_mps, self._rng.uniform(1.2, 3.0)) if looks else None
            if habit := self._onlookers[vehicle]:
                libsumo.vehicle.setSpeed(vehicle, max(habit[0], speed_mps - habit[1]))
                held.add(vehicle)
        self._free_onlookers(set(now.ids), held)

    def _free_onlookers(self, present: set[str], held: set[str]) -> None:
        for vehicle in sorted((self._held - held) & present):
            libsumo.vehicle.setSpeed(vehicle, -1)
        self._held = held
