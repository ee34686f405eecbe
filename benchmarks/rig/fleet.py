"""Scripted traffic that keeps a fixed number of vehicles on the road for as long as it is driven."""

from collections.abc import Sequence
from math import nan
from typing import NamedTuple

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.ingest.reports import Report
from wayside_edge.site import Road, Site
from wayside_edge.site.geodesy import displace
from wayside_edge.traffic.placing import LANE_WIDTH_M

LANES, LIMIT_KMH = 3, 110.0
ORIGIN = np.array(52.0), np.array(0.9)
# The roads run north, side by side, and are surveyed as finely as a winding one would be.
ROAD_SPACING_M, VERTEX_SPACING_M = 200.0, 50.0
GNSS_ERROR_M = 0.3
# Five times as often as the standards' pseudonyms, so that a leak of ids shows.
ID_LIFE_S = 60.0
# Drivers brake for a slowdown, crawl through it, and pull away.
CRAWL_MPS, CRAWL_M, BRAKING_MPS2, PULLING_MPS2 = 10.0, 120.0, 3.0, 1.5
# The vehicle that stalls is the first with this much room to stop in.
STALLING_M = 200.0


class Slowdown(NamedTuple):
    """One vehicle stalls, and the others crawl past it. Times count from the start of the drive."""

    road: int
    position_m: float
    start_s: float
    end_s: float


class Fleet:
    """A vehicle that leaves its road comes back at the start, as another."""

    def __init__(
        self, roads: int, length_m: float, vehicles: int, slowdowns: Sequence[Slowdown] = ()
    ) -> None:
        self.site = Site("bench", tuple(_road(number, length_m) for number in range(roads)))
        self.vehicles = self.ids_used = vehicles
        self._length_m, self._slowdowns = length_m, slowdowns
        self._stalled: dict[Slowdown, int] = {}
        self._driven_s = 0.0
        self._rng = rng = np.random.default_rng(0)
        self._id = np.arange(vehicles)
        self._id_left_s = rng.uniform(0, ID_LIFE_S, vehicles)
        self._road, lane = self._id % roads, self._id // roads % LANES
        self._east_m = self._road * ROAD_SPACING_M + (lane - LANES // 2) * LANE_WIDTH_M
        self._along_m = (self._id + rng.random(vehicles)) * length_m / vehicles
        self._cruise_mps = LIMIT_KMH / 3.6 * (1 - 0.06 * lane) + rng.normal(0, 0.5, vehicles)
        self._speed_mps = self._cruise_mps.copy()

    def drive(self, step_s: float, time_s: float) -> list[Report]:
        """Moves on, and returns every vehicle's report, dated `time_s`."""
        self._driven_s += step_s
        change_mps = self._wanted_mps() - self._speed_mps
        self._speed_mps += change_mps.clip(-BRAKING_MPS2 * step_s, PULLING_MPS2 * step_s)
        self._along_m += self._speed_mps * step_s
        self._id_left_s -= step_s
        renamed = np.flatnonzero((self._along_m >= self._length_m) | (self._id_left_s <= 0))
        self._id[renamed], self._id_left_s[renamed] = self.ids_used + np.arange(len(renamed)), ID_LIFE_S
        self.ids_used += len(renamed)
        self._along_m %= self._length_m
        east_m = self._east_m + self._rng.normal(0, GNSS_ERROR_M, self.vehicles)
        lat, lon = displace(*ORIGIN, self._along_m, east_m)
        rows = zip(self._id.tolist(), lat.tolist(), lon.tolist(), self._speed_mps.tolist(), strict=True)
        return [Report(who, time_s, north, east, speed, 0.0, nan) for who, north, east, speed in rows]

    def _wanted_mps(self) -> Floats:
        wanted_mps = self._cruise_mps
        for slowdown in self._slowdowns:
            if slowdown.start_s <= self._driven_s < slowdown.end_s:
                ahead_m, on_road = slowdown.position_m - self._along_m, self._road == slowdown.road
                safe_mps = np.sqrt(CRAWL_MPS**2 + 2 * BRAKING_MPS2 * np.maximum(ahead_m - CRAWL_M, 0))
                nearest = np.where(on_road, (ahead_m - STALLING_M) % self._length_m, np.inf).argmin()
                stalled = self._stalled.setdefault(slowdown, int(nearest))
                # It aims short, or it would roll out of the slowdown.
                safe_mps[stalled] = np.sqrt(BRAKING_MPS2 * max(ahead_m[stalled] - CRAWL_MPS, 0))
                wanted_mps = np.where(on_road & (ahead_m > 0), np.minimum(safe_mps, wanted_mps), wanted_mps)
        return wanted_mps


def full_site(slowdowns: Sequence[Slowdown] = ()) -> Fleet:
    """1,000 vehicles in free flow, which takes 20 km of three-lane road."""
    return Fleet(roads=20, length_m=1000.0, vehicles=1000, slowdowns=slowdowns)


def _road(number: int, length_m: float) -> Road:
    north_m = np.linspace(0, length_m, round(length_m / VERTEX_SPACING_M) + 1)
    lat, lon = displace(*ORIGIN, north_m, np.full(len(north_m), number * ROAD_SPACING_M))
    return Road(f"road-{number}", LANES, LIMIT_KMH, tuple(zip(lat.tolist(), lon.tolist(), strict=True)))
