"""Scores a network's decisions on the validation runs, at any threshold."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.vehicles.incidents import Decision, IncidentTracker
from wayside_training.vehicles.examples import Recording
from wayside_training.vehicles.figures import summarise
from wayside_training.vehicles.recipes import Recipe
from wayside_training.vehicles.scoring import OpeningLog, Outcome, score
from wayside_training.vehicles.thresholds import PAPER_RANGE, bisect_budget, bisect_cost, paper_cost

BUDGET_RANGE, BUDGET_EPSILON = (0.5, 0.999), 0.004


class Validation:
    def __init__(
        self, recordings: Sequence[Recording], network: Callable[[Floats], Floats], sample_s: float
    ) -> None:
        self._recordings, self._sample_s = recordings, sample_s
        self._scores = [[network(inputs.astype(np.float32)) for inputs in r.features] for r in recordings]

    def outcomes(self, decision: Decision) -> dict[float, list[Outcome]]:
        """By penetration."""
        outcomes: dict[float, list[Outcome]] = {}
        for recording, all_scores in zip(self._recordings, self._scores, strict=True):
            tracker = IncidentTracker(recording.segments, decision, self._sample_s)
            log = OpeningLog([road.id for road in recording.run.site.roads])
            for time_s, scores, conditions in zip(
                recording.times_s, all_scores, recording.conditions, strict=True
            ):
                log.note(tracker.update(time_s, scores, conditions))
            for number, view in enumerate(recording.views):
                outcome = score(log.openings(number), recording.run.events, recording.km_days)
                outcomes.setdefault(view.channel.penetration, []).append(outcome)
        return outcomes

    def choose_decision(self, recipe: Recipe) -> Decision:
        def pooled(threshold: float) -> list[Outcome]:
            groups = self.outcomes(replace(recipe.decision, threshold=threshold)).values()
            return [outcome for group in groups for outcome in group]

        if (budget := recipe.false_alert_budget) is None:
            threshold = bisect_cost(lambda t: paper_cost(summarise(pooled(t))), *PAPER_RANGE)
        else:
            threshold = bisect_budget(
                lambda t: (summarise(pooled(t)).false_per_km_day or 0.0) <= budget,
                *BUDGET_RANGE,
                BUDGET_EPSILON,
            )
        return replace(recipe.decision, threshold=round(threshold, 4))
