"""Short training runs packed with what the network finds hardest. No test run is drawn this way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wayside_sim.scenarios.happenings import draw_brake_taps, draw_incident
from wayside_sim.scenarios.roads import Rng, draw_features, draw_usual_features
from wayside_sim.scenarios.scenario import Incident, Scenario, Spell
from wayside_sim.scenarios.world import (
    FOREVER_S,
    SCENARIOS,
    draw_scenario,
    steady,
    with_bottleneck,
    with_parked,
)

CAUSES = (*["blocked-lane"] * 4, "breakdown", "distraction", "distraction", "slow-vehicle")
MILD_CAUSES = (*["distraction"] * 3, *["slow-vehicle"] * 4, "blocked-lane", "breakdown")
# The last incident must have left the longest window, or be elsewhere, when the next begins.
PAUSE_S, APART_M = 90.0, 450.0
LENGTH_M = 1300.0
HOLD_UPS = (
    *("queue", "bottleneck", "ramp-queue", "waves", "traffic-light", "queue", "bottleneck", "rain"),
    *("ramp-queue", "waves", "bottleneck", "lay-by", "queue", "traffic-light", "outage", "plain"),
)
# A hold-up forms and dissolves in this share of its usual time.
HASTE = 0.4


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


def busy_incident(seed: int) -> Scenario:
    """The first minutes of an incident in heavy traffic."""
    rng = np.random.default_rng([seed, 4])
    scenario = _short_road(rng, "busy", seed)
    incident = draw_incident(rng, scenario.layout, str(rng.choice(CAUSES)))
    incident = replace(incident, start_s=rng.uniform(60, 420), duration_s=min(incident.duration_s, 240.0))
    duration_s = round(incident.start_s + incident.duration_s + rng.choice([0, 150]))
    return replace(
        scenario, demand=steady(rng.uniform(700, 1900)), duration_s=duration_s, incidents=(incident,)
    )


def busy_merge(seed: int) -> Scenario:
    """A ramp or lane drop around the flow at which it breaks down, at times with an incident too."""
    rng = np.random.default_rng([seed, 2])
    scenario = _anywhere(rng, with_bottleneck(rng, _short_road(rng, "merge", seed)))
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
    busy = replace(scenario, layout=layout, demand=demand, duration_s=700.0, incidents=incidents)
    return _anywhere(rng, busy)


def hold_up(seed: int) -> Scenario:
    """An everyday hold-up from its start to its end, at times with an incident too."""
    rng, name = np.random.default_rng([seed, 7]), HOLD_UPS[seed % len(HOLD_UPS)]
    scenario = _anywhere(rng, SCENARIOS[name](rng, _short_road(rng, f"short-{name}", seed)))
    incident = draw_incident(rng, scenario.layout, str(rng.choice(CAUSES)))
    incident = replace(incident, start_s=rng.uniform(300, 700), duration_s=min(incident.duration_s, 260.0))
    short = replace(
        scenario,
        duration_s=1100.0,
        demand=_hastened(scenario.demand),
        exit_restrictions=(tuple if name == "waves" else _hastened)(scenario.exit_restrictions),
        rain=scenario.rain and _hastened([scenario.rain])[0],
        outages=_hastened(scenario.outages),
        incidents=(incident,) if rng.random() < 0.25 else (),
    )
    return with_parked(rng, short)


def _hastened(spells: Sequence[Spell]) -> tuple[Spell, ...]:
    return tuple(Spell(one.start_s * HASTE, one.end_s * HASTE, one.value) for one in spells)


def _anywhere(rng: Rng, scenario: Scenario) -> Scenario:
    """A short road has room for one feature. Were it always near the start, a network would learn that."""
    features = tuple(
        replace(one, position_m=round(rng.uniform(250, LENGTH_M - one.length_m - 30)))
        for one in scenario.layout.features
    )
    return replace(scenario, layout=replace(scenario.layout, features=features))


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
    return _anywhere(rng, replace(scenario, name=name, layout=layout, incidents=(), opposite=None))
