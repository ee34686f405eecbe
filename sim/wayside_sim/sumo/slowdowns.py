"""Drivers who slow down and recover with no incident, as real ones do and car-following models do not."""

from collections.abc import Collection

import libsumo
import numpy as np

from wayside_sim.scenarios.scenario import Scenario
from wayside_sim.sumo.staging import Snapshot

# The share of its speed that a driver gives up, from and to, and how often in 100 km. Real drivers do it
# more often than this, since they also follow others who do: benchmarks/slowdowns.py compares the totals.
DEPTHS = ((0.08, 0.15, 6.0), (0.15, 0.25, 3.0), (0.25, 0.35, 1.2), (0.35, 0.5, 0.5), (0.5, 0.7, 0.12))
# From the same drives: how gently they slow and recover.
SLOWING_MPS2, RECOVERING_MPS2 = (0.25, 1.2), (0.2, 0.8)
# Slower traffic makes its own stop and go.
MIN_SPEED_MPS = 15.0


class Slowdowns:
    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario, self._rng = scenario, rng
        rates = np.array([rate for _, _, rate in DEPTHS])
        self._per_m, self._odds = rates.sum() / 100_000 * scenario.drivers.restlessness, rates / rates.sum()
        # By second: the vehicle, its former speed, and how long it takes to regain it.
        self._recoveries: dict[float, list[tuple[str, float, float]]] = {}

    def act(self, now: Snapshot, busy: Collection[str | None]) -> None:
        """Call once a simulated second. The vehicles in `busy` are acting out something else."""
        rng = self._rng
        for vehicle, speed_mps, duration_s in self._recoveries.pop(now.time_s, ()):
            if vehicle not in busy and vehicle in now.ids:
                libsumo.vehicle.slowDown(vehicle, speed_mps, duration_s)
        for _ in range(rng.poisson(self._per_m * now.speed_mps.sum())):
            row = int(rng.integers(len(now.ids)))
            vehicle, speed_mps = now.ids[row], float(now.speed_mps[row])
            if speed_mps > MIN_SPEED_MPS and vehicle not in busy:
                lost_mps = speed_mps * rng.uniform(*DEPTHS[rng.choice(len(DEPTHS), p=self._odds)][:2])
                slowing_s = lost_mps / rng.uniform(*SLOWING_MPS2)
                libsumo.vehicle.slowDown(vehicle, speed_mps - lost_mps, slowing_s)
                recovery = (vehicle, speed_mps, lost_mps / rng.uniform(*RECOVERING_MPS2))
                self._recoveries.setdefault(now.time_s + round(slowing_s) + 1, []).append(recovery)
        for tap in (tap for tap in self._scenario.brake_taps if int(tap.start_s) == now.time_s):
            inside = (now.x_m > 0) & (now.x_m < self._scenario.layout.length_m) & (now.speed_mps > 10)
            if inside.any() and now.ids[row := int(rng.choice(np.flatnonzero(inside)))] not in busy:
                libsumo.vehicle.slowDown(
                    now.ids[row], now.speed_mps[row] * tap.value, tap.end_s - tap.start_s
                )
