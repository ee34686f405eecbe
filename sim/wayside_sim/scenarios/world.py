"""The world that scenarios are drawn from. A name and a seed give the road, drivers and happenings."""

import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wayside_sim.scenarios.drivers import SEEN_MODELS, draw_drivers
from wayside_sim.scenarios.happenings import draw_brake_taps, draw_incident, draw_parked
from wayside_sim.scenarios.roads import Rng, draw_features, draw_layout, draw_usual_features
from wayside_sim.scenarios.scenario import LANE_WIDTH_M, Incident, Layout, Scenario, Spell

QUIET_DURATION_S = 2400.0
# Long enough to see an alert end, and any second alert on the dissolving queue.
AFTERMATH_S = 300.0
# Room for two incidents that are scored apart.
TWO_INCIDENTS_LENGTH_M = 2400.0
TWO_WAY_SHARE = 0.4
# A run of several days has this much of each, with the peak in the middle.
DAYS, DAY_S = 4, 4200.0
FOREVER_S = 86400.0


def draw_scenario(
    name: str, seed: int, model: str | None = None, adapt: Callable[[Layout], Layout] = lambda layout: layout
) -> Scenario:
    """`adapt` may change the drawn road, before anything happens on it."""
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    seen_model = str(rng.choice(SEEN_MODELS))
    plain = Scenario(
        name=name,
        seed=seed,
        duration_s=QUIET_DURATION_S,
        layout=adapt(draw_layout(rng)),
        drivers=draw_drivers(rng, model or seen_model),
        demand=steady(rng.uniform(150, 1900)),
        brake_taps=draw_brake_taps(rng, QUIET_DURATION_S, rng.poisson(1.0)),
    )
    scenario = with_parked(rng, SCENARIOS[name](rng, plain))
    return _two_way(rng, scenario) if rng.random() < TWO_WAY_SHARE else scenario


def steady(flow_vphpl: float) -> tuple[Spell, ...]:
    return (Spell(0, FOREVER_S, flow_vphpl),)


def with_parked(rng: Rng, scenario: Scenario) -> Scenario:
    parked = draw_parked(rng, scenario.layout, scenario.duration_s)
    return replace(scenario, incidents=scenario.incidents + parked)


def _two_way(rng: Rng, scenario: Scenario) -> Scenario:
    """The other way is the quieter one, as it is in a rush hour."""
    layout = scenario.layout
    opposite = Scenario(
        name="opposite",
        seed=scenario.seed + 2**30,
        duration_s=scenario.duration_s,
        layout=replace(layout, features=draw_usual_features(rng, layout.length_m, layout.lanes)),
        drivers=scenario.drivers,
        demand=steady(rng.uniform(100, 1000)),
        rain=scenario.rain,
        outages=tuple(outage for outage in scenario.outages if not outage.value),
        recorded_from_s=scenario.recorded_from_s,
        day_s=scenario.day_s,
    )
    separation_m = rng.uniform(max(10, layout.lanes * LANE_WIDTH_M + 1.5), 25)
    return replace(scenario, opposite=with_parked(rng, opposite), separation_m=separation_m)


def _with_incidents(rng: Rng, scenario: Scenario, *incidents: Incident) -> Scenario:
    background = rng.random()
    if background < 0.1:
        scenario = _rain(rng, scenario)
    elif background < 0.16:
        scenario = _queue(rng, scenario)
    end_s = max(incident.start_s + incident.duration_s for incident in incidents)
    first = min(incidents, key=lambda incident: incident.start_s)
    if rng.random() < 0.08 and first.cause not in ("slow_vehicle", "wrong_way"):
        scenario = replace(scenario, recorded_from_s=round(first.start_s + 120))
    return replace(scenario, incidents=incidents, duration_s=round(end_s + AFTERMATH_S))


def _single(cause: str) -> Callable[[Rng, Scenario], Scenario]:
    return lambda rng, scenario: _with_incidents(rng, scenario, draw_incident(rng, scenario.layout, cause))


def _two_incidents(rng: Rng, scenario: Scenario) -> Scenario:
    layout = replace(scenario.layout, length_m=max(scenario.layout.length_m, TWO_INCIDENTS_LENGTH_M))
    causes = rng.choice(["blocked-lane", "breakdown", "distraction"], 2)
    first, second = (draw_incident(rng, layout, cause) for cause in causes)
    positions_m = rng.permutation([rng.uniform(300, 800), rng.uniform(1700, 2200)])
    first = replace(first, position_m=positions_m[0])
    second = replace(second, position_m=positions_m[1], start_s=first.start_s + rng.uniform(0, 240))
    return _with_incidents(rng, replace(scenario, layout=layout), first, second)


def _queue(rng: Rng, scenario: Scenario) -> Scenario:
    start_s = rng.uniform(0, 600)
    restriction = Spell(start_s, start_s + rng.uniform(1200, 1900), rng.uniform(1.0, 4.0))
    return replace(scenario, demand=steady(rng.uniform(1300, 1900)), exit_restrictions=(restriction,))


def with_bottleneck(rng: Rng, scenario: Scenario) -> Scenario:
    layout = scenario.layout
    kind = str(rng.choice(["lane-drop", "on-ramp", "slow-zone"], p=[0.25, 0.6, 0.15]))
    (feature,) = draw_features(rng, layout.length_m, [kind])
    if feature.kind == "on-ramp":
        feature = replace(feature, amount=rng.uniform(0.45, 0.9) / (layout.lanes + 0.7))
    elif feature.kind == "slow-zone":
        feature = replace(feature, amount=rng.uniform(0.25, 0.55))
    else:
        layout = replace(layout, lanes=max(layout.lanes, 3))
    return replace(scenario, layout=replace(layout, features=(feature,)))


def _bottleneck(rng: Rng, scenario: Scenario) -> Scenario:
    rise_s = rng.uniform(0, 700)
    fall_s = rise_s + rng.uniform(1200, 1700)
    off_peak, peak = rng.uniform(600, 1200), rng.uniform(1750, 2100)
    demand = (Spell(0, rise_s, off_peak), Spell(rise_s, fall_s, peak), Spell(fall_s, FOREVER_S, off_peak))
    return replace(with_bottleneck(rng, scenario), demand=demand)


def _daily_peaks(rng: Rng, scenario: Scenario) -> Scenario:
    off_peak, peak = rng.uniform(400, 800), rng.uniform(1800, 2100)
    demand, since_s = [], 0.0
    for day in range(DAYS):
        rise_s = day * DAY_S + rng.uniform(900, 1500)
        fall_s = rise_s + rng.uniform(1200, 1600)
        demand += [Spell(since_s, rise_s, off_peak), Spell(rise_s, fall_s, peak * rng.uniform(0.95, 1.05))]
        since_s = fall_s
    demand.append(Spell(since_s, FOREVER_S, off_peak))
    return replace(with_bottleneck(rng, scenario), demand=tuple(demand), duration_s=DAYS * DAY_S, day_s=DAY_S)


def _ramp_queue(rng: Rng, scenario: Scenario) -> Scenario:
    """A light holds more traffic than the ramp has room for."""
    layout, flow_vphpl = scenario.layout, rng.uniform(700, 1400)
    (ramp,) = draw_features(rng, layout.length_m, [str(rng.choice(["on-ramp", "off-ramp"]))])
    share = min(rng.uniform(500, 850) / flow_vphpl / layout.lanes, 0.45)
    ramp = replace(ramp, amount=share, cycle_s=round(rng.uniform(50, 110)), beside_m=rng.uniform(4, 12))
    return replace(scenario, layout=replace(layout, features=(ramp,)), demand=steady(flow_vphpl))


def _traffic_light(rng: Rng, scenario: Scenario) -> Scenario:
    layout = replace(
        scenario.layout,
        speed_limit_kmh=min(scenario.layout.speed_limit_kmh, 80),
        features=draw_features(rng, scenario.layout.length_m, ["light"]),
    )
    return replace(scenario, layout=layout, demand=steady(rng.uniform(150, 900)))


def _lay_by(rng: Rng, scenario: Scenario) -> Scenario:
    layout = replace(scenario.layout, features=draw_features(rng, scenario.layout.length_m, ["lay-by"]))
    return replace(scenario, layout=layout, demand=steady(rng.uniform(100, 1000)))


def _waves(rng: Rng, scenario: Scenario) -> Scenario:
    stops, start_s = [], rng.uniform(0, 400)
    while start_s < QUIET_DURATION_S:
        stops.append(Spell(start_s, start_s + rng.uniform(30, 90), rng.uniform(0.1, 1.5)))
        start_s = stops[-1].end_s + rng.uniform(60, 240)
    dense = replace(scenario, demand=steady(rng.uniform(1500, 2000)), exit_restrictions=tuple(stops))
    return replace(dense, brake_taps=draw_brake_taps(rng, QUIET_DURATION_S, int(rng.integers(2, 8))))


def _rain(rng: Rng, scenario: Scenario) -> Scenario:
    start_s = rng.uniform(120, 1200)
    return replace(scenario, rain=Spell(start_s, start_s + rng.uniform(600, 1500), rng.uniform(0.55, 0.85)))


def _outage(rng: Rng, scenario: Scenario) -> Scenario:
    if rng.random() < 0.3:
        scenario = _queue(rng, scenario)
    outages = tuple(
        Spell(start_s, start_s + rng.uniform(20, 500), rng.choice([0.0, rng.uniform(0.3, 0.8)]))
        for start_s in (rng.uniform(200, 800), rng.uniform(1300, 1800))
    )
    return replace(scenario, outages=outages)


SCENARIOS: dict[str, Callable[[Rng, Scenario], Scenario]] = {
    "blocked-lane": _single("blocked-lane"),
    "breakdown": _single("breakdown"),
    "distraction": _single("distraction"),
    "slow-vehicle": _single("slow-vehicle"),
    "crash": _single("crash"),
    "wrong-way": _single("wrong-way"),
    "two-incidents": _two_incidents,
    "queue": _queue,
    "bottleneck": _bottleneck,
    "daily-peaks": _daily_peaks,
    "ramp-queue": _ramp_queue,
    "traffic-light": _traffic_light,
    "lay-by": _lay_by,
    "waves": _waves,
    "rain": _rain,
    "night": lambda rng, scenario: replace(scenario, demand=steady(rng.uniform(10, 150))),
    "outage": _outage,
    "plain": lambda rng, scenario: scenario,
}
