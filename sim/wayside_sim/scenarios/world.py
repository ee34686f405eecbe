"""The world that scenarios are drawn from. A name and a seed give the road, drivers and happenings."""

import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wayside_sim.scenarios.drivers import SEEN_MODELS, draw_drivers
from wayside_sim.scenarios.scenario import Feature, Incident, Layout, Scenario, Spell

Rng = np.random.Generator
QUIET_DURATION_S = 2400.0
# Long enough to see an alert end, and any second alert on the dissolving queue.
AFTERMATH_S = 330.0
# Ramps and lane drops keep this far apart.
FEATURE_SLOT_M = 600.0
# Room for two incidents that are scored apart.
TWO_INCIDENTS_LENGTH_M = 2400.0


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
        layout=adapt(_layout(rng)),
        drivers=draw_drivers(rng, model or seen_model),
        demand=_steady(rng.uniform(150, 2000)),
    )
    return SCENARIOS[name](rng, with_brake_taps(rng, plain, rng.poisson(1.0)))


def _layout(rng: Rng) -> Layout:
    lanes = int(rng.choice([2, 3, 4, 5], p=[0.35, 0.35, 0.2, 0.1]))
    limit_kmh = float(rng.choice([80, 90, 100, 110, 120, 130]))
    length_m = float(rng.integers(15, 25) * 100)
    kinds = [kind for kind in ("on-ramp", "off-ramp", "slow-zone") if rng.random() < 0.2]
    if lanes > 2 and rng.random() < 0.15:
        kinds.append("lane-drop")
    # Design radii keep sideways acceleration under 1.5 m/s² at the limit, and the road off itself.
    tightest_per_m = min(1.5 / (limit_kmh / 3.6) ** 2, 1 / 550)
    return Layout(
        lanes=lanes,
        speed_limit_kmh=limit_kmh,
        length_m=length_m,
        approach_m=float(rng.choice([0.0, 300.0, 500.0], p=[0.15, 0.45, 0.4])),
        exit_m=rng.uniform(150, 500),
        features=draw_features(rng, length_m, kinds),
        zipper_merge=bool(rng.random() < 0.5),
        origin=(rng.uniform(-45, 62), rng.uniform(-125, 150)),
        bearing_deg=rng.uniform(0, 360),
        curvatures_per_m=tuple(rng.uniform(-1, 1, 9) * tightest_per_m * rng.choice([0.0, 0.4, 1.0])),
        vertex_spacing_m=rng.uniform(20, 80),
        centerline_offset_m=rng.normal(0, 1.0),
    )


def draw_features(rng: Rng, length_m: float, kinds: list[str]) -> tuple[Feature, ...]:
    slots = rng.permutation(int((length_m - 300) // FEATURE_SLOT_M))
    features = []
    for kind, slot in zip(kinds, slots, strict=False):
        at_m = round(300 + slot * FEATURE_SLOT_M + rng.uniform(0, 250))
        if kind == "lane-drop":
            features.append(Feature("left-lane-drop" if rng.random() < 0.5 else "right-lane-drop", at_m, 0))
        elif kind == "slow-zone":
            features.append(Feature("slow-zone", at_m, round(rng.uniform(150, 300)), rng.uniform(0.55, 0.9)))
        else:
            ramp_m, share = round(rng.uniform(150, 300)), rng.uniform(0.05, 0.25)
            features.append(Feature("on-ramp" if kind == "on-ramp" else "off-ramp", at_m, ramp_m, share))
    return tuple(sorted(features, key=lambda feature: feature.position_m))


def _steady(flow_vphpl: float) -> tuple[Spell, ...]:
    return (Spell(0, 86400, flow_vphpl),)


def with_brake_taps(rng: Rng, scenario: Scenario, count: int) -> Scenario:
    starts_s = np.sort(rng.uniform(60, QUIET_DURATION_S, count))
    taps = tuple(Spell(start, start + rng.uniform(4, 10), rng.uniform(0.2, 0.7)) for start in starts_s)
    return replace(scenario, brake_taps=taps)


def draw_incident(rng: Rng, layout: Layout, cause: str) -> Incident:
    blocked = Incident(
        cause="blocked_lane",
        start_s=rng.uniform(240, 1080),
        duration_s=rng.uniform(300, 900),
        position_m=rng.uniform(300, layout.length_m - 200),
        lane=int(rng.integers(layout.lanes)),
        seen_from_afar=bool(rng.random() < 0.5),
        # Most drivers slow down to pass a blocked lane. In some runs none does, the hardest case.
        onlooker_share=rng.uniform(0.5, 1.0) * (rng.random() < 0.7),
        onlooker_speed_share=rng.uniform(0.5, 0.85),
        onlooker_stretch_m=rng.uniform(100, 250),
    )
    on_shoulder = replace(
        blocked, lane=None, onlooker_share=rng.uniform(0.6, 1.0), onlooker_speed_share=rng.uniform(0.45, 0.8)
    )
    if cause == "breakdown":
        return replace(on_shoulder if rng.random() < 0.4 else blocked, cause="stopped_vehicle")
    if cause == "distraction":
        return replace(on_shoulder, cause="distraction")
    if cause == "slow-vehicle":
        # It limps for up to 900 m, so that all of its path lies in the scoring window.
        speed_mps, stretch_m = rng.uniform(3.0, 8.0), rng.uniform(700, 900)
        start_m = rng.uniform(200, layout.length_m - 100 - stretch_m)
        return Incident("slow_vehicle", blocked.start_s, stretch_m / speed_mps, start_m, 0, False, speed_mps)
    return blocked


def _with_incidents(rng: Rng, scenario: Scenario, *incidents: Incident) -> Scenario:
    background = rng.random()
    if background < 0.1:
        scenario = _rain(rng, scenario)
    elif background < 0.16:
        scenario = _queue(rng, scenario)
    end_s = max(incident.start_s + incident.duration_s for incident in incidents)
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
    return replace(scenario, demand=_steady(rng.uniform(1300, 1900)), exit_restrictions=(restriction,))


def _bottleneck(rng: Rng, scenario: Scenario) -> Scenario:
    layout = scenario.layout
    (feature,) = draw_features(rng, layout.length_m, [str(rng.choice(["lane-drop", "on-ramp", "slow-zone"]))])
    if feature.kind == "on-ramp":
        feature = replace(feature, amount=rng.uniform(0.6, 0.9) / (layout.lanes + 0.7))
    elif feature.kind == "slow-zone":
        feature = replace(feature, amount=rng.uniform(0.25, 0.55))
    else:
        layout = replace(layout, lanes=max(layout.lanes, 3))
    rise_s = rng.uniform(0, 700)
    fall_s = rise_s + rng.uniform(1200, 1700)
    off_peak, peak = rng.uniform(600, 1200), rng.uniform(1750, 2000)
    demand = (Spell(0, rise_s, off_peak), Spell(rise_s, fall_s, peak), Spell(fall_s, 86400, off_peak))
    return replace(scenario, layout=replace(layout, features=(feature,)), demand=demand)


def _waves(rng: Rng, scenario: Scenario) -> Scenario:
    stops, start_s = [], rng.uniform(0, 400)
    while start_s < QUIET_DURATION_S:
        stops.append(Spell(start_s, start_s + rng.uniform(30, 90), rng.uniform(0.1, 1.5)))
        start_s = stops[-1].end_s + rng.uniform(60, 240)
    dense = replace(scenario, demand=_steady(rng.uniform(1500, 2000)), exit_restrictions=tuple(stops))
    return with_brake_taps(rng, dense, int(rng.integers(2, 8)))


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
    "two-incidents": _two_incidents,
    "queue": _queue,
    "bottleneck": _bottleneck,
    "waves": _waves,
    "rain": _rain,
    "night": lambda rng, scenario: replace(scenario, demand=_steady(rng.uniform(10, 150))),
    "outage": _outage,
    "plain": lambda rng, scenario: scenario,
}
