"""Scores a network's decisions on the validation runs, at any threshold."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import repeat

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.network import Output
from wayside_edge.detectors.vehicles.incidents import Decision, log_odds, probability
from wayside_edge.detectors.vehicles.memory import RememberingScorer
from wayside_edge.detectors.vehicles.tracker import IncidentTracker
from wayside_edge.site import Site
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.segments import Segments
from wayside_training.vehicles.examples import LabelledReplay
from wayside_training.vehicles.figures import summarise
from wayside_training.vehicles.recipes import Recipe
from wayside_training.vehicles.runs import Run
from wayside_training.vehicles.scoring import OpeningLog, Outcome
from wayside_training.vehicles.thresholds import PAPER_RANGE, bisect_budget, bisect_cost, paper_cost
from wayside_training.vehicles.views import ViewedRoad, view_of

# Scores crowd towards 1, so the bisection is of log-odds.
HIGHEST_THRESHOLD, LOG_ODDS_EPSILON = 0.9999, 0.08


@dataclass(frozen=True)
class ScoredRun:
    """Every sample of a validation run, enough to replay the decision with any threshold."""

    run: Run
    site: Site
    roads: list[ViewedRoad]
    recorded_s: float
    times_s: Floats
    # One (sample, slot, output) array for each network.
    scores: list[Floats]
    # Each field of Conditions, with the sample as its first axis.
    conditions: list[Floats]


def score_run(recipe: Recipe, graphs: Sequence[bytes], job: tuple[Run, int]) -> ScoredRun:
    """`job` is a run, and a seed for its views."""
    run, seed = job
    rng = np.random.default_rng(seed)
    views = [
        view_of(run, channel, int(rng.integers(2**31)), settled=(seed + number) % 2 == 0)
        for number, channel in enumerate(recipe.validation_channels)
    ]
    # Until its first alert a node keeps nothing out of what is normal, so no label may do that for it.
    replay = LabelledReplay(recipe, run, run.read_reports(), views, noticed=repeat(False))
    scorers = [RememberingScorer(graph, replay.segments) for graph in graphs]
    times_s, scores, conditions = [], [], []
    for tick, _ in replay.ticks():
        if (inputs := replay.features.update(tick)) is not None:
            times_s.append(tick.end_s)
            scores.append([scorer(tick.end_s, inputs) for scorer in scorers])
            conditions.append(tick.conditions)
    return ScoredRun(
        run,
        replay.stacked.site,
        replay.stacked.roads,
        replay.recorded_s,
        np.array(times_s),
        [np.array([sample[index] for sample in scores]) for index in range(len(graphs))],
        [np.array([getattr(one, field.name) for one in conditions]) for field in fields(Conditions)],
    )


class Validation:
    def __init__(self, runs: Sequence[ScoredRun], recipe: Recipe, network: int = 0) -> None:
        self._runs, self._recipe, self._network = runs, recipe, network
        self._segments = [Segments(one.site) for one in runs]

    def outcomes(self, decision: Decision) -> list[list[Outcome]]:
        """By the recipe's channel, and then by run."""
        outcomes: list[list[Outcome]] = [[] for _ in self._recipe.validation_channels]
        for one, segments in zip(self._runs, self._segments, strict=True):
            tracker = IncidentTracker(segments, decision, self._recipe.features.sample_s, "normal")
            log, scores = OpeningLog(segments, one.roads), one.scores[self._network]
            highest = scores[..., : Output.OFFSET].max(axis=(1, 2)).tolist() if len(scores) else []
            for sample, time_s in enumerate(one.times_s.tolist()):
                if not tracker.rests_at(highest[sample]):
                    conditions = Conditions(*(values[sample] for values in one.conditions))
                    log.note_incidents(time_s, tracker.update(time_s, scores[sample], conditions))
            for view, of_view in enumerate(outcomes):
                of_view.append(log.outcome(view, one.run.events, one.recorded_s))
        return outcomes

    def pooled(self, decision: Decision) -> list[Outcome]:
        return [outcome for of_channel in self.outcomes(decision) for outcome in of_channel]

    def choose_decision(self, lowest: Decision | None = None) -> Decision:
        """No threshold is set below that of `lowest`."""
        decision = self._recipe.decision
        if (budgets := self._recipe.false_alert_budgets) is None:
            threshold = bisect_cost(
                lambda at: paper_cost(summarise(self.pooled(replace(decision, threshold=at)))), *PAPER_RANGE
            )
            return replace(decision, threshold=round(threshold, 4))
        # Runs hold far more incidents than a road does, and with them the false alerts that incidents bring.
        quiet = [one for one in self._runs if not one.run.events]
        judged = Validation(quiet, self._recipe, self._network) if quiet else self
        figures_at = cache(lambda threshold: summarise(judged.pooled(replace(decision, threshold=threshold))))

        def lowest_within(sensitivity: str) -> float:
            found = bisect_budget(
                lambda odds: (figures_at(probability(odds)).false_per_km_day or 0.0) <= budgets[sensitivity],
                0.0 if lowest is None else log_odds(lowest.threshold_for(sensitivity)),
                log_odds(HIGHEST_THRESHOLD),
                LOG_ODDS_EPSILON,
            )
            return round(probability(found), 5)

        thresholds = {sensitivity: lowest_within(sensitivity) for sensitivity in budgets}
        return replace(decision, threshold=thresholds.pop("normal"), thresholds=thresholds)
