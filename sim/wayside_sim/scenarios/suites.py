"""The fixed sets of runs behind the shipped models and their published figures.

Each suite has its own seeds, and so its own roads and drivers. Only `test` has the held-out model.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import cycle

import numpy as np

from wayside_sim.scenarios.drills import busy_merge, faint_incidents
from wayside_sim.scenarios.drivers import HELD_OUT_MODEL
from wayside_sim.scenarios.scenario import Scenario
from wayside_sim.scenarios.world import draw_scenario

INCIDENT_MIX = (
    *("blocked-lane", "breakdown", "distraction", "blocked-lane", "slow-vehicle"),
    *("blocked-lane", "breakdown", "distraction", "blocked-lane", "two-incidents"),
)
QUIET_MIX = (
    *("queue", "bottleneck", "waves", "rain", "queue", "bottleneck", "waves", "night"),
    *("queue", "bottleneck", "waves", "outage", "queue", "bottleneck", "rain", "plain"),
)
# A bottleneck inside the site is the negative that looks most like an incident, so it gets the most practice.
TRAINING_MIX = (
    *(
        "blocked-lane",
        "bottleneck",
        "distraction",
        "queue",
        "breakdown",
        "waves",
        "blocked-lane",
        "bottleneck",
    ),
    *("slow-vehicle", "rain", "blocked-lane", "bottleneck", "distraction", "outage", "breakdown", "waves"),
    *("blocked-lane", "bottleneck", "two-incidents", "night", "blocked-lane", "bottleneck", "slow-vehicle"),
)
HELD_OUT_SHARE = 0.25


def draw_mix(first_seed: int, runs: int, model: str | None = None) -> list[Scenario]:
    """Incidents and negatives in turn, kept short: many roads teach more than long runs do."""
    seeds = range(first_seed, first_seed + runs)
    return [shorten(draw_scenario(name, seed, model)) for seed, name in zip(seeds, cycle(TRAINING_MIX))]


def shorten(scenario: Scenario) -> Scenario:
    if not scenario.incidents:
        return replace(scenario, duration_s=1200.0 if scenario.seed % 4 else 2000.0)
    earlier_s = 0.35 * min(incident.start_s for incident in scenario.incidents)
    incidents = tuple(
        replace(incident, start_s=incident.start_s - earlier_s, duration_s=min(incident.duration_s, 420.0))
        for incident in scenario.incidents
    )
    end_s = max(incident.start_s + incident.duration_s for incident in incidents)
    return replace(scenario, incidents=incidents, duration_s=round(end_s + 200))


def _train() -> list[Scenario]:
    drills = zip(range(10_000, 10_300), cycle([faint_incidents, busy_merge]))
    return draw_mix(0, 299) + [drill(seed) for seed, drill in drills]


def _test() -> list[Scenario]:
    rng = np.random.default_rng(0)
    return [
        draw_scenario(name, 900_000 + index, HELD_OUT_MODEL if rng.random() < HELD_OUT_SHARE else None)
        for index, name in enumerate(INCIDENT_MIX * 20 + QUIET_MIX * 10)
    ]


SUITES: dict[str, Callable[[], list[Scenario]]] = {"train": _train, "test": _test}
