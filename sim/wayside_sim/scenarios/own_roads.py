"""The usual scenarios, drawn for the roads of a user's site."""

import logging
import math
from dataclasses import replace
from itertools import cycle

import numpy as np

from wayside_edge.errors import InputError
from wayside_edge.site import Road, Site
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.geodesy import offsets_m
from wayside_edge.traffic.placing import OVERHANG_M
from wayside_sim.scenarios.scenario import Feature, Layout, Scenario
from wayside_sim.scenarios.suites import TRAINING_MIX, shorten
from wayside_sim.scenarios.world import TWO_INCIDENTS_LENGTH_M, draw_scenario

log = logging.getLogger(__name__)

# An incident has 300 m of road before it and 200 m after. The longest takes gigabytes when it is jammed.
LENGTH_LIMITS_M = (600.0, 20_000.0)
# What some scenarios need besides, for a ramp or zone, for a crawl of 900 m, and for two incidents.
NEEDED_M = {
    **dict.fromkeys(("bottleneck", "daily-peaks", "ramp-queue", "traffic-light", "lay-by"), 900.0),
    "slow-vehicle": 1200.0,
    "two-incidents": TWO_INCIDENTS_LENGTH_M,
}
# Under this, a limping vehicle is no slower than the rest. Over it, none can stop within the approach.
SPEED_LIMIT_LIMITS_KMH = (40.0, 180.0)
# Any wider is a toll plaza, which the drivers' models do not know.
MAX_LANES = 8
# Traffic has settled by the time that it reaches the site.
APPROACH_M = 500.0
# The road has filled when a truck at this share of the limit has crossed it.
_FILLING_SPEED_SHARE = 0.7
# Stands in for a lane drop where there is no lane to spare.
_SLOW_ZONE_M, _SLOW_ZONE_SHARE = 200.0, 0.4


def draw_on_site(
    site: Site, source: str, road_id: str | None, name: str, seeds: range, model: str | None
) -> list[tuple[Scenario, Site]]:
    """One scenario a seed, on the roads in turn, each with the site cut down to its road."""
    runs = []
    roads = _choose_roads(site, source, road_id, name)
    # Each road goes through the mix on its own, so that none is left with the negatives only.
    mixes = {road.id: cycle(_mix_for(road, source)) for road in roads} if name == "mix" else {}
    for seed, road in zip(seeds, cycle(roads)):
        if mixes:
            scenario = shorten(_draw(next(mixes[road.id]), seed, model, road))
        else:
            scenario = _draw(name, seed, model, road)
        links = tuple(link for link in site.links if link.road == road.id)
        runs.append((scenario, replace(site, roads=(road,), links=links)))
    if len(seeds) < len(roads):
        simulated = ", ".join(repr(road.id) for road in roads[: len(seeds)])
        log.info("%s: a run has one road, so only %s is simulated: see --runs and --road", source, simulated)
    return runs


def filling_time_s(layout: Layout) -> int:
    length_m = layout.approach_m + layout.length_m + layout.exit_m
    return math.ceil(length_m / (_FILLING_SPEED_SHARE * layout.speed_limit_kmh / 3.6))


def recorded_span_m(road: Road) -> tuple[float, float]:
    """Beyond its ends the road's shape is made up, so no more is kept than the node follows."""
    line = Centerline(road)
    ahead_m, right_m = offsets_m(line.lat[0], line.lon[0], 0.0, line.lat[-1:], line.lon[-1:])
    # On a ring, what is beyond one end would lie on the other.
    beyond_m = OVERHANG_M if np.hypot(ahead_m, right_m)[0] > 2 * OVERHANG_M else 0.0
    return -beyond_m, line.length_m + beyond_m


def _choose_roads(site: Site, source: str, road_id: str | None, name: str) -> list[Road]:
    roads = [road for road in site.roads if road_id in (None, road.id)]
    if not roads:
        ids = ", ".join(repr(road.id) for road in site.roads)
        raise InputError(f"{source}: has no road {road_id!r}; its roads are {ids}")
    faults = {
        road.id: f"{source}: road {road.id!r} {fault}" for road in roads if (fault := _fault(road, name))
    }
    if len(faults) == len(roads):
        raise InputError(faults[roads[0].id])
    for fault in faults.values():
        log.warning("%s; it is left out", fault)
    return [road for road in roads if road.id not in faults]


def _fault(road: Road, name: str) -> str | None:
    length_m = Centerline(road).length_m
    shortest_m, longest_m = NEEDED_M.get(name, LENGTH_LIMITS_M[0]), LENGTH_LIMITS_M[1]
    slowest_kmh, fastest_kmh = SPEED_LIMIT_LIMITS_KMH
    if length_m < shortest_m:
        return f"is {int(length_m):,} m long, and the scenario {name} needs {shortest_m:,.0f} m"
    if length_m > longest_m:
        return (
            f"is {length_m / 1000:,.1f} km long, and at most {longest_m / 1000:g} km is simulated: "
            "cut out a typical stretch with wayside site --bbox"
        )
    if not slowest_kmh <= road.speed_limit_kmh <= fastest_kmh:
        return (
            f"has a limit of {road.speed_limit_kmh:g} km/h, "
            f"and the scenarios are made for {slowest_kmh:g} to {fastest_kmh:g}"
        )
    if road.lanes > MAX_LANES:
        return f"has {road.lanes} lanes, and at most {MAX_LANES} are simulated"
    return None


def _mix_for(road: Road, source: str) -> list[str]:
    too_long = [name for name in NEEDED_M if name in TRAINING_MIX and _fault(road, name)]
    if too_long:
        log.info("%s: the mix leaves out %s, as road %r is too short", source, ", ".join(too_long), road.id)
    return [name for name in TRAINING_MIX if name not in too_long]


def _draw(name: str, seed: int, model: str | None, road: Road) -> Scenario:
    length_m = float(round(Centerline(road).length_m))

    def adapt(layout: Layout) -> Layout:
        return replace(
            layout,
            lanes=road.lanes,
            speed_limit_kmh=road.speed_limit_kmh,
            length_m=length_m,
            approach_m=APPROACH_M,
            features=(),
            origin=road.centerline[0],
            curvatures_per_m=(),
        )

    scenario = draw_scenario(name, seed, model, adapt)
    # A bottleneck widens a drawn road to make room for its lane drop, which a real one does not allow.
    features = tuple(
        Feature("slow-zone", feature.position_m, _SLOW_ZONE_M, _SLOW_ZONE_SHARE)
        if road.lanes == 1 and feature.kind.endswith("drop")
        else feature
        for feature in scenario.layout.features
    )
    incidents = scenario.incidents
    if name == "two-incidents":
        # The pair is drawn for the first stretch of a road.
        shift_m = np.random.default_rng(seed).uniform(0, length_m - TWO_INCIDENTS_LENGTH_M)
        incidents = tuple(replace(one, position_m=one.position_m + shift_m) for one in incidents)
    layout = replace(
        scenario.layout, lanes=road.lanes, speed_limit_kmh=road.speed_limit_kmh, features=features
    )
    return replace(scenario, layout=layout, incidents=incidents, opposite=None)
