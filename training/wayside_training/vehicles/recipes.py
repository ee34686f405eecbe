"""Each method's settings for training. Those that the paper leaves open were chosen on validation runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wayside_edge.detectors.vehicles.features import FeatureSettings
from wayside_edge.detectors.vehicles.incidents import Decision
from wayside_edge.detectors.vehicles.wavelet import WaveletFilter
from wayside_sim.radio.channel import FIELD_CHANNEL, Channel
from wayside_training.vehicles.runs import Run
from wayside_training.vehicles.views import View, view_of

_MIXED = replace(FIELD_CHANNEL, hearing="mix")
# A node spends nearly all its life settled, but must not raise false alerts before.
SETTLED_SHARE = 0.7


@dataclass(frozen=True)
class Recipe:
    method: str
    features: FeatureSettings
    # Its thresholds are replaced by those that bisection finds.
    decision: Decision
    # Also gives a segment length, or None for the site's.
    training_views: Callable[[Run, np.random.Generator], tuple[list[View], float | None]]
    validation_channels: tuple[Channel, ...]
    # The stretch around a cause whose segments are marked as the anomaly.
    marked_m: tuple[float, float]
    # The share of ticks that are looked at, and the share of their strips that is kept: of those with a
    # young incident, those with an older one, and the others.
    sampled_share: float
    kept_share: tuple[float, float, float]
    stored_as: str
    learning_rate: float
    # By sensitivity, false alerts per km-day without incidents. None minimises the paper's cost.
    false_alert_budgets: dict[str, float] | None


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def _all_vehicles(run: Run, rng: np.random.Generator) -> tuple[list[View], float | None]:
    return [View(FIELD_CHANNEL, _seed(rng))], None


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _any_fleet(run: Run, rng: np.random.Generator) -> tuple[list[View], float | None]:
    """Each view has a range of penetrations, and the last has probes that report rarely."""
    ranges = [(0.5, 2.0), (0.12, 0.45), (0.07, 0.14), (0.06, 0.12), (0.04, 0.07), (0.008, 0.06), (0.05, 0.4)]
    # Long delays make every tick costly, so few runs have them, and only with few vehicles.
    delayed = rng.random() < 0.03
    if delayed:
        ranges = [(0.1, 0.3), (0.05, 0.2)]
    views = []
    for number, (low, high) in enumerate(ranges):
        penetration, perfect = min(_log_uniform(rng, low, high), 1.0), rng.random() < 0.25
        probes = number == len(ranges) - 1 and not delayed
        channel = Channel(
            penetration=penetration,
            loss=0.0 if perfect else rng.choice([0.0, 0.1, rng.uniform(0, 0.4)]),
            gnss_error_m=0.0 if perfect else rng.choice([1.5, rng.uniform(0.3, 3.5)]),
            rotate_ids_s=rng.uniform(250, 3000) if probes else rng.uniform(60, 400),
            payload_share=rng.choice([0.3, 0.3, 0.5]) if penetration > 0.4 and rng.random() < 0.15 else None,
            mean_delay_s=_log_uniform(rng, 2, 330) if delayed else 0.0,
            report_every_s=rng.choice([10, 15, 30, 30, 60, _log_uniform(rng, 6, 60)]) if probes else None,
            hearing="whole" if probes and rng.random() < 0.6 else "mix",
        )
        survey_error_m = rng.normal(0, rng.choice([0.3, 0.3, 3.0]), 2).clip(-5, 5)
        views.append(
            replace(
                view_of(run, channel, _seed(rng)),
                mirrored=bool(rng.random() < 0.4),
                survey_error_m=(survey_error_m[0], survey_error_m[1]),
                limit_scale=rng.choice([1.0, rng.uniform(0.85, 1.2)]),
                settled=bool(rng.random() < SETTLED_SHARE),
            )
        )
    return views, rng.uniform(110, 200) if rng.random() < 0.1 else None


RECIPES = {
    "default": Recipe(
        method="default",
        features=FeatureSettings(5.0, WaveletFilter("haar", 3, 32, 3.0), revision=2),
        decision=Decision(
            threshold=0.5,
            persistence=2,
            classify_after_s=120.0,
            merge_m=450.0,
            conviction=4.0,
            vehicles_per_sample=0.3,
            escalate_after_s=60.0,
            sustain=0.2,
            clear_s=35.0,
            conviction_moves=True,
            shift_by_speed=1.5,
            shift_while_unfamiliar=2.0,
            shift_by_crowd=-1.0,
        ),
        training_views=_any_fleet,
        validation_channels=(
            *(replace(_MIXED, penetration=share) for share in (1.0, 0.1, 0.1, 0.05, 0.05)),
            replace(FIELD_CHANNEL, penetration=0.1, report_every_s=30),
        ),
        marked_m=(-130.0, 90.0),
        sampled_share=0.5,
        kept_share=(1.0, 0.3, 0.3),
        stored_as="float16",
        learning_rate=3e-3,
        # The rules' false alerts come on top of these.
        false_alert_budgets={"low": 0.05, "normal": 0.2, "high": 1.2},
    ),
    "paper": Recipe(
        method="paper",
        features=FeatureSettings(30.0, WaveletFilter("db2", 2, 16, 3.0)),
        decision=Decision(threshold=0.5, persistence=2, classify_after_s=300.0, merge_m=1000.0),
        training_views=_all_vehicles,
        validation_channels=(FIELD_CHANNEL,),
        marked_m=(-200.0, 50.0),
        sampled_share=1.0,
        kept_share=(1.0, 1.0, 1.0),
        stored_as="float32",
        learning_rate=2e-2,
        false_alert_budgets=None,
    ),
}
