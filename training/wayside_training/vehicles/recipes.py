"""Each method's settings for training. Those that the paper leaves open were chosen on validation runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wayside_edge.detectors.vehicles.features import FeatureSettings
from wayside_edge.detectors.vehicles.incidents import Decision
from wayside_edge.detectors.vehicles.tick_features import MAX_INPUT
from wayside_edge.detectors.vehicles.wavelet import WaveletFilter
from wayside_sim.radio.channel import FIELD_CHANNEL, Channel
from wayside_training.vehicles.runs import Run
from wayside_training.vehicles.views import View, view_of

_MIXED = replace(FIELD_CHANNEL, hearing="mix")
# A node spends nearly all its life settled, but must not raise false alerts before.
SETTLED_SHARE = 0.55
# These shares of nodes start in the middle of an incident, if there is one, and at any moment.
AMID_INCIDENT_SHARE, ANY_MOMENT_SHARE = 0.09, 0.1

# From the first report to the last.
Span = tuple[float, float]


@dataclass(frozen=True)
class Recipe:
    method: str
    features: FeatureSettings
    # Its thresholds are replaced by those that bisection finds.
    decision: Decision
    # Also gives a segment length, or None for the site's.
    training_views: Callable[[Run, Span, np.random.Generator], tuple[list[View], float | None]]
    validation_channels: tuple[Channel, ...]
    # The stretch around a cause whose segments are marked as the anomaly.
    marked_m: tuple[float, float]
    # Inputs are kept as one byte each, in multiples of this. None keeps them whole.
    input_step: float | None
    learning_rate: float
    # By sensitivity, false alerts per km-day without incidents. None minimises the paper's cost.
    false_alert_budgets: dict[str, float] | None


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def _all_vehicles(run: Run, span_s: Span, rng: np.random.Generator) -> tuple[list[View], float | None]:
    return [View(FIELD_CHANNEL, _seed(rng))], None


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _late_start_s(run: Run, span_s: Span, rng: np.random.Generator) -> float:
    (first_s, last_s), luck = span_s, rng.random()
    skipped_s = rng.uniform(0, 0.6 * (last_s - first_s)) * (luck < ANY_MOMENT_SHARE)
    if run.events and luck > 1 - AMID_INCIDENT_SHARE:
        event = run.events[int(rng.integers(len(run.events)))]
        skipped_s = event.start_s + rng.uniform(0.1, 0.6) * (event.end_s - event.start_s) - first_s
    return float(round(min(max(skipped_s, 0), last_s - first_s)))


def _any_fleet(run: Run, span_s: Span, rng: np.random.Generator) -> tuple[list[View], float | None]:
    """Each view has a range of penetrations, and the last two have probes that report rarely."""
    ranges = [
        (0.55, 2.0),
        (0.15, 0.5),
        (0.08, 0.2),
        (0.07, 0.13),
        (0.04, 0.1),
        (0.015, 0.07),
        *[(0.06, 0.3)] * 2,
    ]
    # Long delays make every tick costly, so few runs have them, and only with few vehicles.
    delayed = rng.random() < 0.03
    if delayed:
        ranges = [(0.1, 0.3), (0.05, 0.2)]
    views = []
    for number, (low, high) in enumerate(ranges):
        penetration, perfect = min(_log_uniform(rng, low, high), 1.0), rng.random() < 0.25
        probes = number >= len(ranges) - 2 and not delayed
        channel = Channel(
            penetration=penetration,
            loss=0.0 if perfect else rng.choice([0.0, 0.1, rng.uniform(0, 0.4)]),
            gnss_error_m=0.0 if perfect else rng.choice([1.5, rng.uniform(0.3, 3.5)]),
            rotate_ids_s=_log_uniform(rng, 200, 3000) if probes else rng.uniform(60, 400),
            payload_share=rng.choice([0.3, 0.3, 0.5]) if penetration > 0.4 and rng.random() < 0.15 else None,
            mean_delay_s=_log_uniform(rng, 0.5, 330) if delayed else 0.0,
            report_every_s=rng.choice([10, 15, 30, 30, 30, 60, _log_uniform(rng, 6, 60)]) if probes else None,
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
                skipped_s=_late_start_s(run, span_s, rng),
            )
        )
    return views, rng.uniform(110, 200) if rng.random() < 0.1 else None


RECIPES = {
    "default": Recipe(
        method="default",
        features=FeatureSettings(5.0, WaveletFilter("haar", 3, 32, 3.0), revision=3),
        decision=Decision(
            threshold=0.5,
            persistence=1,
            classify_after_s=120.0,
            merge_m=450.0,
            escalate_after_s=60.0,
            sustain=0.05,
            clear_s=35.0,
        ),
        training_views=_any_fleet,
        validation_channels=(
            *(replace(_MIXED, penetration=share) for share in (1.0, 0.1, 0.1, 0.05, 0.05)),
            replace(FIELD_CHANNEL, penetration=0.1, report_every_s=30),
        ),
        marked_m=(-170.0, 110.0),
        input_step=MAX_INPUT / 127,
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
        input_step=None,
        learning_rate=2e-2,
        false_alert_budgets=None,
    ),
}
