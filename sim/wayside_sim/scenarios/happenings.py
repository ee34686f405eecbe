"""What is drawn to happen on a road: incidents, and what only looks like one."""

from dataclasses import replace

import numpy as np

from wayside_sim.scenarios.roads import Rng
from wayside_sim.scenarios.scenario import Incident, Layout, Spell

# Without an approach, vehicles appear at the road's start and need this far to stop.
STOPPING_M = 300.0


def draw_incident(rng: Rng, layout: Layout, cause: str) -> Incident:
    blocked = Incident(
        cause="blocked_lane",
        start_s=rng.uniform(240, 900),
        duration_s=rng.uniform(300, 720),
        position_m=rng.uniform(max(STOPPING_M - layout.approach_m, 40), layout.length_m - 10),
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
    if cause == "crash":
        return replace(blocked, cause="crash", seen_from_afar=False)
    if cause == "wrong-way":
        # Most keep to what they take for their own side, which is the overtaking lane.
        lane = layout.lanes - 1 if rng.random() < 0.7 else blocked.lane
        speed_mps, start_m = rng.uniform(12.0, 30.0), rng.uniform(700, layout.length_m)
        return Incident("wrong_way", blocked.start_s, start_m / speed_mps, start_m, lane, False, speed_mps)
    return blocked


def draw_onlookers(rng: Rng, start_s: float, duration_s: float, position_m: float) -> Incident:
    """Across the barrier fewer drivers look, and they slow less."""
    delay_s = rng.uniform(20, 120)
    return Incident(
        "onlookers",
        start_s + delay_s,
        duration_s - delay_s,
        position_m,
        None,
        onlooker_share=rng.uniform(0.2, 0.8),
        onlooker_speed_share=rng.uniform(0.65, 0.9),
        onlooker_stretch_m=rng.uniform(80, 200),
    )


def draw_parked(rng: Rng, layout: Layout, duration_s: float) -> tuple[Incident, ...]:
    """Some eight vehicles an hour stop in a lay-by, for a few minutes each."""
    return tuple(
        Incident("parked", start_s, rng.uniform(120, 1200), lay_by.position_m + rng.uniform(10, 70), None)
        for lay_by in layout.features
        if lay_by.kind == "lay-by"
        for start_s in np.sort(rng.uniform(0, duration_s, 1 + rng.poisson(duration_s / 450)))
    )


def draw_brake_taps(rng: Rng, duration_s: float, count: int) -> tuple[Spell, ...]:
    starts_s = np.sort(rng.uniform(60, duration_s, count))
    return tuple(Spell(start, start + rng.uniform(4, 10), rng.uniform(0.2, 0.7)) for start in starts_s)
