"""Short training runs packed with what the network finds hardest. No test run is drawn this way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wayside_sim.scenarios.happenings import draw_brake_taps, draw_incident, draw_onlookers
from wayside_sim.scenarios.roads import Rng, draw_features, draw_usual_features
from wayside_sim.scenarios.scenario import NOT_LOGGED, Incident, Scenario, Spell
from wayside_sim.scenarios.world import FOREVER_S, draw_scenario, steady, with_bottleneck, with_parked

CAUSES = (*["blocked-lane"] * 4, "breakdown", "distraction", "distraction", "slow-vehicle")
MILD_CAUSES = (*["distraction"] * 3, *["slow-vehicle"] * 4, "blocked-lane", "breakdown")
# The last incident must have left the longest window, or be elsewhere, when the next begins.
PAUSE_S, APART_M = 90.0, 450.0
LENGTH_M = 1300.0


def faint_incidents(seed: int, causes: Sequence[str] = CAUSES) -> Scenario:
    """Incidents in a row in light traffic, where they barely show, among drivers who brake for nothing."""
    rng = np.random.default_rng([seed, 1])
    scenario = _short_road(rng, "faint", seed)
    layout = scenario.layout
    flow_vphpl = min(float(np.exp(rng.uniform(np.log(170), np.log(1200)))), 2800 / layout.lanes)
    incidents: list[Incident] = []
    start_s = rng.uniform(0, 420)
    while start_s < 1100:
        incident = draw_incident(rng, layout, str(rng.choice(causes)))
        if not incidents or abs(incident.position_m - incidents[-1].position_m) > APART_M:
            duration_s = min(incident.duration_s, rng.uniform(200, 420))
            incidents.append(replace(incident, start_s=start_s, duration_s=duration_s))
            start_s += duration_s + PAUSE_S
    faint = replace(
        scenario,
        demand=steady(flow_vphpl),
        duration_s=round(start_s),
        incidents=tuple(incidents),
        brake_taps=draw_brake_taps(rng, start_s, 6),
    )
    return with_parked(rng, faint)


def mild_incidents(seed: int) -> Scenario:
    """Faint incidents, mostly of the kinds that block no lane."""
    return replace(faint_incidents(seed, MILD_CAUSES), name="mild")


def among_onlookers(seed: int) -> Scenario:
    """Faint incidents, and drivers who look at something on a carriageway that is not simulated."""
    rng, scenario = np.random.default_rng([seed, 5]), faint_incidents(seed)
    incidents = tuple(
        draw_onlookers(rng, one.start_s - 60, one.duration_s + 60, one.position_m)
        if one.cause not in NOT_LOGGED and rng.random() < 0.3
        else one
        for one in scenario.incidents
    )
    return replace(scenario, name="onlookers", incidents=incidents)


def busy_incident(seed: int) -> Scenario:
    """The first minutes of an incident in heavy traffic."""
    rng = np.random.default_rng([seed, 4])
    scenario = _short_road(rng, "busy", seed)
    incident = draw_incident(rng, scenario.layout, str(rng.choice(CAUSES)))
    incident = replace(incident, start_s=rng.uniform(20, 380), duration_s=min(incident.duration_s, 260.0))
    duration_s = round(incident.start_s + incident.duration_s + 90)
    return replace(
        scenario, demand=steady(rng.uniform(1000, 1900)), duration_s=duration_s, incidents=(incident,)
    )


def busy_merge(seed: int) -> Scenario:
    """A ramp or lane drop around the flow at which it breaks down, at times with an incident too."""
    rng = np.random.default_rng([seed, 2])
    scenario = with_bottleneck(rng, _short_road(rng, "merge", seed))
    rise_s = rng.uniform(20, 480)
    demand = (Spell(0, rise_s, rng.uniform(500, 1200)), Spell(rise_s, FOREVER_S, rng.uniform(1400, 2100)))
    incident = draw_incident(rng, scenario.layout, str(rng.choice(CAUSES[:-1])))
    incident = replace(incident, start_s=round(rise_s + rng.uniform(0, 200)), duration_s=240.0)
    incidents = (incident,) if rng.random() < 0.25 else ()
    return replace(scenario, demand=demand, duration_s=round(rise_s + 520), incidents=incidents)


def busy_exit(seed: int) -> Scenario:
    """Drivers who slow, or even stop, to get across to an exit, at times with an incident too."""
    rng = np.random.default_rng([seed, 6])
    scenario = _short_road(rng, "exit", seed)
    layout = replace(scenario.layout, features=draw_features(rng, LENGTH_M, ["off-ramp"]))
    incident = draw_incident(rng, layout, str(rng.choice(CAUSES)))
    incident = replace(incident, start_s=rng.uniform(300, 400), duration_s=min(incident.duration_s, 240.0))
    incidents = (incident,) if rng.random() < 0.4 else ()
    demand = steady(rng.uniform(900, 1800))
    return replace(scenario, layout=layout, demand=demand, duration_s=700.0, incidents=incidents)


def _short_road(rng: Rng, name: str, seed: int) -> Scenario:
    scenario = draw_scenario("plain", seed)
    lanes = scenario.layout.lanes
    layout = replace(
        scenario.layout,
        length_m=LENGTH_M,
        approach_m=min(scenario.layout.approach_m, 300),
        exit_m=200.0,
        features=draw_usual_features(rng, LENGTH_M, lanes),
    )
    return replace(scenario, name=name, layout=layout, incidents=(), opposite=None)
