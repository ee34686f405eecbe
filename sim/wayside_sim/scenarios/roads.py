"""The roads that scenarios are drawn on."""

import numpy as np

from wayside_sim.scenarios.scenario import Feature, Layout

Rng = np.random.Generator
# Ramps and lane drops keep this far apart.
FEATURE_SLOT_M = 600.0


def draw_layout(rng: Rng) -> Layout:
    lanes = int(rng.choice([2, 3, 4, 5], p=[0.48, 0.38, 0.1, 0.04]))
    limit_kmh = float(rng.choice([80, 90, 100, 110, 120, 130]))
    length_m = float(rng.integers(15, 25) * 100)
    # Design radii keep sideways acceleration under 1.5 m/s² at the limit, and the road off itself.
    tightest_per_m = min(1.5 / (limit_kmh / 3.6) ** 2, 1 / 700)
    return Layout(
        lanes=lanes,
        speed_limit_kmh=limit_kmh,
        length_m=length_m,
        approach_m=float(rng.choice([0.0, 300.0, 450.0], p=[0.15, 0.65, 0.2])),
        exit_m=rng.uniform(200, 400),
        features=draw_usual_features(rng, length_m, lanes),
        zipper_merge=bool(rng.random() < 0.5),
        origin=(rng.uniform(-45, 62), rng.uniform(-125, 150)),
        bearing_deg=rng.uniform(0, 360),
        curvatures_per_m=tuple(rng.uniform(-1, 1, 12) * tightest_per_m * rng.choice([0.0, 0.4, 1.0])),
        vertex_spacing_m=rng.uniform(20, 80),
        centerline_offset_m=rng.normal(0, 1.0),
    )


def draw_usual_features(rng: Rng, length_m: float, lanes: int) -> tuple[Feature, ...]:
    odds = {
        "on-ramp": 0.22,
        "off-ramp": 0.2,
        "slow-zone": 0.12,
        "lay-by": 0.15,
        "lane-drop": 0.12 * (lanes > 2),
    }
    return draw_features(rng, length_m, [kind for kind, share in odds.items() if rng.random() < share])


def draw_features(rng: Rng, length_m: float, kinds: list[str]) -> tuple[Feature, ...]:
    slots = rng.permutation(int((length_m - 300) // FEATURE_SLOT_M))
    features = [
        _draw_feature(rng, kind, round(300 + slot * FEATURE_SLOT_M + rng.uniform(0, 250)))
        for kind, slot in zip(kinds, slots, strict=False)
    ]
    return tuple(sorted(features, key=lambda feature: feature.position_m))


def _draw_feature(rng: Rng, kind: str, at_m: float) -> Feature:
    zoned = bool(rng.random() < 0.5)
    if kind == "lane-drop":
        return Feature("left-lane-drop" if rng.random() < 0.5 else "right-lane-drop", at_m, 0)
    if kind == "slow-zone":
        return Feature("slow-zone", at_m, round(rng.uniform(150, 300)), rng.uniform(0.55, 0.9))
    if kind == "lay-by":
        return Feature("lay-by", at_m, 80, beside_m=rng.uniform(4.5, 9), zoned=zoned)
    if kind == "light":
        return Feature(
            "light", at_m, 0, rng.uniform(0.45, 0.7), cycle_s=round(rng.uniform(60, 120)), zoned=zoned
        )
    return Feature(
        "on-ramp" if kind == "on-ramp" else "off-ramp",
        at_m,
        round(rng.uniform(70, 320)),
        rng.uniform(0.05, 0.22),
        beside_m=rng.uniform(4, 20),
        cycle_s=round(rng.uniform(30, 100)) * (rng.random() < 0.3),
        zipper=kind == "on-ramp" and bool(rng.random() < 0.35),
    )
