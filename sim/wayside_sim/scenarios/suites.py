"""The fixed sets of runs behind the shipped models and their published figures.

Each suite has its own seeds, and so its own roads and drivers. Only `test` has the held-out model.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import cycle

import numpy as np

from wayside_sim.scenarios.drills import (
    busy_exit,
    busy_incident,
    busy_merge,
    faint_incidents,
    hold_up,
    mild_incidents,
)
from wayside_sim.scenarios.drivers import HELD_OUT_MODEL
from wayside_sim.scenarios.scenario import NOT_LOGGED, Scenario
from wayside_sim.scenarios.world import draw_scenario

INCIDENT_MIX = (
    *("blocked-lane", "breakdown", "distraction", "blocked-lane", "slow-vehicle"),
    *("blocked-lane", "breakdown", "distraction", "blocked-lane", "two-incidents"),
)
QUIET_MIX = (
    *("queue", "bottleneck", "waves", "rain", "queue", "ramp-queue", "bottleneck", "night"),
    *("queue", "traffic-light", "waves", "outage", "queue", "bottleneck", "lay-by", "plain"),
)
# A bottleneck inside the site is the negative that looks most like an incident, so it gets the most practice.
TRAINING_MIX = (
    *("blocked-lane", "bottleneck", "distraction", "queue", "breakdown", "waves", "traffic-light"),
    *("ramp-queue", "slow-vehicle", "rain", "blocked-lane", "lay-by", "outage", "waves", "bottleneck"),
    *("two-incidents", "night", "queue", "plain"),
)
# How many of each go with one run of that mix.
DRILLS: tuple[tuple[Callable[[int], Scenario], int], ...] = (
    (faint_incidents, 1),
    (faint_incidents, 1),
    (mild_incidents, 1),
    (busy_incident, 4),
    (busy_merge, 1),
    (busy_exit, 1),
    (hold_up, 3),
)
HELD_OUT_SHARE = 0.25


def draw_mix(first_seed: int, runs: int, model: str | None = None) -> list[Scenario]:
    """Incidents and negatives in turn, kept short: many roads teach more than long runs do."""
    seeds = range(first_seed, first_seed + runs)
    return [shorten(draw_scenario(name, seed, model)) for seed, name in zip(seeds, cycle(TRAINING_MIX))]


def shorten(scenario: Scenario) -> Scenario:
    logged = [incident for incident in scenario.incidents if incident.cause not in NOT_LOGGED]
    if logged:
        earlier_s = 0.35 * min(incident.start_s for incident in logged)
        logged = [
            replace(one, start_s=one.start_s - earlier_s, duration_s=min(one.duration_s, 420.0))
            for one in logged
        ]
        others = [incident for incident in scenario.incidents if incident.cause in NOT_LOGGED]
        scenario = replace(scenario, incidents=(*logged, *others), recorded_from_s=0.0)
        duration_s = float(round(max(one.start_s + one.duration_s for one in logged) + 200))
    else:
        duration_s = 1100.0 if scenario.seed % 4 else 1900.0
    opposite = scenario.opposite and replace(scenario.opposite, duration_s=duration_s, recorded_from_s=0.0)
    return replace(scenario, duration_s=duration_s, opposite=opposite)


def _train() -> list[Scenario]:
    """In rounds, like the others."""
    scenarios = []
    for number, scenario in enumerate(draw_mix(0, 150)):
        scenarios.append(scenario)
        for place, (drill, runs) in enumerate(DRILLS, start=1):
            scenarios += map(
                drill, range(place * 10_000 + number * runs, place * 10_000 + (number + 1) * runs)
            )
    return scenarios


def _field_mix(first_seed: int, rounds: int, incident_runs: int, held_out_share: float) -> list[Scenario]:
    """In rounds that each have every kind of run, so that the first part of a suite is a fair sample."""
    rng, incidents = np.random.default_rng(first_seed), cycle(INCIDENT_MIX)
    names = []
    for number in range(rounds):
        names += [*QUIET_MIX, *(next(incidents) for _ in range(incident_runs))]
        names += ["daily-peaks"] * (number % 4 == 1)
    return [
        draw_scenario(name, first_seed + index, HELD_OUT_MODEL if rng.random() < held_out_share else None)
        for index, name in enumerate(names)
    ]


SUITES: dict[str, Callable[[], list[Scenario]]] = {
    "train": _train,
    "validation": lambda: _field_mix(500_000, 8, 15, 0.0),
    "test": lambda: _field_mix(1_100_000, 15, 19, HELD_OUT_SHARE),
}
