"""Each method's settings for training. Those that the paper leaves open were chosen on validation runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wayside_edge.detectors.vehicles.features import FeatureSettings
from wayside_edge.detectors.vehicles.incidents import Decision
from wayside_edge.detectors.vehicles.wavelet import WaveletFilter
from wayside_sim.radio.channel import FIELD_CHANNEL, Channel
from wayside_training.vehicles.views import View

VALIDATION_PENETRATIONS = (1.0, 0.1, 0.1, 0.05, 0.05)


@dataclass(frozen=True)
class Recipe:
    method: str
    features: FeatureSettings
    # Its threshold is replaced by the one that bisection finds.
    decision: Decision
    # Takes a generator and whether the run is for validation. Also gives a segment length, or None.
    draw_views: Callable[[np.random.Generator, bool], tuple[list[View], float | None]]
    # The stretch around a cause whose segments are marked as the anomaly.
    marked_m: tuple[float, float]
    # Of samples with a marked segment, and of the others.
    kept_share: tuple[float, float]
    stored_as: str
    learning_rate: float
    # False alerts per km-day on the validation runs. None minimises the paper's cost.
    false_alert_budget: float | None


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def _all_vehicles(rng: np.random.Generator, validation: bool) -> tuple[list[View], float | None]:
    return [View(FIELD_CHANNEL, _seed(rng))], None


def _any_fleet(rng: np.random.Generator, validation: bool) -> tuple[list[View], float | None]:
    if validation:
        return [
            View(replace(FIELD_CHANNEL, penetration=share), _seed(rng)) for share in VALIDATION_PENETRATIONS
        ], None
    ranges = [(0.5, 2.0), (0.12, 0.4), (0.07, 0.14), (0.05, 0.1), (0.035, 0.07), (0.015, 0.05)]
    # Long delays make every tick costly, so few runs have them, and only with few vehicles.
    delayed = rng.random() < 0.06
    if delayed:
        ranges = [(0.2, 0.5), (0.05, 0.2)]
    views = []
    for low, high in ranges:
        penetration = min(float(np.exp(rng.uniform(np.log(low), np.log(high)))), 1.0)
        perfect = rng.random() < 0.25
        channel = Channel(
            penetration=penetration,
            loss=0.0 if perfect else rng.choice([0.0, 0.1, rng.uniform(0, 0.4)]),
            gnss_error_m=0.0 if perfect else rng.choice([1.5, rng.uniform(0.3, 3.5)]),
            rotate_ids_s=rng.uniform(60, 400),
            payload_share=rng.choice([0.3, 0.3, 0.5]) if penetration > 0.3 and rng.random() < 0.25 else None,
            mean_delay_s=float(np.exp(rng.uniform(0.5, 5.8))) if delayed else 0.0,
        )
        survey_error_m = rng.normal(0, rng.choice([0.3, 3.0]), 2).clip(-5, 5)
        views.append(
            View(
                channel,
                _seed(rng),
                report_every_s=int(rng.choice([1, 2, 3, 5], p=[0.8, 0.07, 0.05, 0.08])),
                mirrored=bool(rng.random() < 0.5),
                survey_error_m=(survey_error_m[0], survey_error_m[1]),
                limit_scale=rng.choice([1.0, rng.uniform(0.85, 1.2)]),
            )
        )
    return views, rng.uniform(110, 200) if rng.random() < 0.12 else None


RECIPES = {
    "default": Recipe(
        method="default",
        features=FeatureSettings(5.0, WaveletFilter("haar", 3, 32, 3.0)),
        decision=Decision(
            threshold=0.5,
            persistence=2,
            classify_after_s=120.0,
            merge_m=450.0,
            conviction=2.0,
            escalate_after_s=60.0,
        ),
        draw_views=_any_fleet,
        marked_m=(-130.0, 90.0),
        kept_share=(0.35, 0.2),
        stored_as="float16",
        learning_rate=3e-3,
        false_alert_budget=1.0,
    ),
    "paper": Recipe(
        method="paper",
        features=FeatureSettings(30.0, WaveletFilter("db2", 2, 16, 3.0)),
        decision=Decision(threshold=0.5, persistence=2, classify_after_s=300.0, merge_m=1000.0),
        draw_views=_all_vehicles,
        marked_m=(-200.0, 50.0),
        kept_share=(1.0, 1.0),
        stored_as="float32",
        learning_rate=2e-2,
        false_alert_budget=None,
    ),
}
