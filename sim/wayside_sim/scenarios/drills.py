"""Short training runs packed with what the network finds hardest. No test run is drawn this way."""

from dataclasses import replace

import numpy as np

from wayside_sim.scenarios.scenario import Incident, Scenario, Spell
from wayside_sim.scenarios.world import draw_features, draw_incident, draw_scenario, with_brake_taps

CAUSES = (
    "blocked-lane",
    "blocked-lane",
    "blocked-lane",
    "breakdown",
    "distraction",
    "distraction",
    "slow-vehicle",
)
# The last incident must have left the longest window, or be elsewhere, when the next begins.
PAUSE_S, APART_M = 110.0, 450.0


def faint_incidents(seed: int) -> Scenario:
    """Incidents in a row in light traffic, where they barely show, among drivers who brake for nothing."""
    rng = np.random.default_rng([seed, 1])
    scenario = draw_scenario("plain", seed)
    layout = replace(scenario.layout, length_m=min(scenario.layout.length_m, 1900), exit_m=150.0)
    layout = replace(layout, features=tuple(f for f in layout.features if f.position_m + f.length_m < 1700))
    flow_vphpl = min(float(np.exp(rng.uniform(np.log(200), np.log(1400)))), 3600 / layout.lanes)
    incidents: list[Incident] = []
    start_s = rng.uniform(60, 420)
    while start_s < 1150:
        incident = draw_incident(rng, layout, str(rng.choice(CAUSES)))
        if not incidents or abs(incident.position_m - incidents[-1].position_m) > APART_M:
            incidents.append(
                replace(incident, start_s=start_s, duration_s=min(incident.duration_s, rng.uniform(200, 400)))
            )
            start_s += incidents[-1].duration_s + PAUSE_S
    faint = replace(
        scenario,
        name="faint",
        layout=layout,
        demand=(Spell(0, 86400, flow_vphpl),),
        duration_s=round(start_s),
    )
    return replace(with_brake_taps(rng, faint, 14), incidents=tuple(incidents))


def busy_merge(seed: int) -> Scenario:
    """A ramp or lane drop around the flow at which it breaks down, at times with an incident too."""
    rng = np.random.default_rng([seed, 2])
    scenario = draw_scenario("plain", seed)
    kind = str(rng.choice(["on-ramp", "lane-drop", "off-ramp"], p=[0.55, 0.37, 0.08]))
    lanes = min(max(scenario.layout.lanes, 3 if kind == "lane-drop" else 2), 4)
    (feature,) = draw_features(rng, 1500, [kind])
    if kind == "on-ramp":
        feature = replace(feature, amount=rng.uniform(0.25, 0.9) / (lanes + 0.7))
    approach_m = min(scenario.layout.approach_m, 300)
    layout = replace(
        scenario.layout,
        lanes=lanes,
        length_m=1500.0,
        approach_m=approach_m,
        exit_m=150.0,
        features=(feature,),
    )
    rise_s = rng.uniform(100, 560)
    demand = (Spell(0, rise_s, rng.uniform(600, 1300)), Spell(rise_s, 86400, rng.uniform(1300, 2000)))
    incident = draw_incident(rng, layout, str(rng.choice(CAUSES[:-1])))
    incidents = (replace(incident, start_s=round(rise_s + rng.uniform(0, 200)), duration_s=200.0),) * (
        rng.random() < 0.35
    )
    merge = replace(scenario, name="merge", layout=layout, demand=demand, duration_s=round(rise_s + 420))
    return replace(with_brake_taps(rng, merge, 8), incidents=incidents)
