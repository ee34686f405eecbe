"""Detection figures over many outcomes, with 95% confidence intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from wayside_training.vehicles.scoring import Outcome

Interval = tuple[float, float]


@dataclass(frozen=True)
class Figures:
    """A figure is None where nothing was there to measure it on."""

    incidents: int
    detected: int
    false_alerts: int
    duplicates: int
    kinds_right: int
    km_days: float
    dr: float | None
    dr_interval: Interval | None
    far: float | None
    far_interval: Interval | None
    false_per_km_day: float | None
    false_per_km_day_interval: Interval | None
    duplicates_per_incident: float | None
    median_time_to_detect_s: float | None
    median_time_to_detect_interval_s: Interval | None
    mean_time_to_detect_s: float | None
    kind_accuracy: float | None
    kind_accuracy_interval: Interval | None


def summarise(outcomes: Sequence[Outcome]) -> Figures:
    pairs = [pair for outcome in outcomes for pair in outcome.detected]
    detected, km_days = len(pairs), sum(outcome.km_days for outcome in outcomes)
    incidents = detected + sum(len(outcome.missed) for outcome in outcomes)
    false = sum(len(outcome.false) for outcome in outcomes)
    duplicates = sum(len(outcome.duplicates) for outcome in outcomes)
    kinds_right = sum(event.kind == opening.kind for event, opening in pairs)
    delays_s = sorted(opening.time_s - event.start_s for event, opening in pairs)
    return Figures(
        incidents=incidents,
        detected=detected,
        false_alerts=false,
        duplicates=duplicates,
        kinds_right=kinds_right,
        km_days=km_days,
        dr=ratio(detected, incidents),
        dr_interval=share_interval(detected, incidents),
        far=ratio(false, false + detected),
        far_interval=share_interval(false, false + detected),
        false_per_km_day=ratio(false, km_days),
        false_per_km_day_interval=rate_interval(false, km_days),
        duplicates_per_incident=ratio(duplicates, incidents),
        median_time_to_detect_s=float(np.median(delays_s)) if delays_s else None,
        median_time_to_detect_interval_s=median_interval(delays_s),
        # The paper's equation 5 divides by all incidents, which rewards a miss.
        mean_time_to_detect_s=ratio(sum(delays_s), detected),
        kind_accuracy=ratio(kinds_right, detected),
        kind_accuracy_interval=share_interval(kinds_right, detected),
    )


def alert_quality(outcomes: Sequence[Outcome]) -> dict[str, dict[str, float | None]]:
    """How true the right alerts are in their lanes and their ends, and whether confidence ranks them."""
    pairs = [pair for outcome in outcomes for pair in outcome.detected]
    # Only the simulator's events say for sure which causes are in no lane.
    named = [
        (e, o) for e, o in pairs if o.lane is not None and (e.lane is not None or e.cause == "distraction")
    ]
    cleared = [(e, o.ended_s) for e, o in pairs if o.end_reason == "recovered" and o.ended_s is not None]
    delays_s = [ended_s - e.end_s for e, ended_s in cleared if e.kind == "transient" and ended_s >= e.end_s]
    right = [opening.confidence for _, opening in pairs]
    false = [opening.confidence for outcome in outcomes for opening in outcome.false]
    ranked = stats.mannwhitneyu(right, false).statistic if right and false else 0.0
    return {
        "lanes": {
            "in_lane": sum(event.lane is not None for event, _ in pairs),
            "named": len(named),
            "right": sum(event.lane == opening.lane for event, opening in named),
        },
        "ends": {
            "recovered": len(cleared),
            "too_early": sum(ended_s < event.end_s for event, ended_s in cleared),
            "median_delay_without_queue_s": float(np.median(delays_s)) if delays_s else None,
        },
        "confidence": {"auc": ratio(float(ranked), len(right) * len(false))},
    }


def share_interval(count: int, total: int) -> Interval | None:
    if not total:
        return None
    low, high = stats.binomtest(count, total).proportion_ci(method="wilson")
    return float(low), float(high)


def ratio(amount: float, total: float) -> float | None:
    return amount / total if total else None


def rate_interval(count: int, exposure: float) -> Interval | None:
    """Exact, for a Poisson count."""
    if not exposure:
        return None
    low = stats.gamma.ppf(0.025, count) if count else 0.0
    return float(low / exposure), float(stats.gamma.ppf(0.975, count + 1) / exposure)


def median_interval(ordered: list[float]) -> Interval | None:
    """Between two order statistics, whatever the distribution. Under six values, none reaches 95%."""
    outside = int(stats.binom.ppf(0.025, len(ordered), 0.5)) if ordered else 0
    return (ordered[outside - 1], ordered[-outside]) if outside else None
