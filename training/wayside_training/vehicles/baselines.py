"""Detectors to compare with. They share the node's tracks and merging, so only their judgement differs."""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.vehicles.finder import IncidentFinder
from wayside_edge.detectors.vehicles.incidents import Decision
from wayside_edge.detectors.vehicles.paper_features import PaperStatistics
from wayside_edge.detectors.vehicles.tracker import IncidentTracker
from wayside_edge.detectors.vehicles.wavelet import fill_gaps
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import Tally

QUEUE_RULE_WINDOW_S = 30.0
QUEUE_RULE_DECISION = Decision(threshold=0.5, persistence=2, classify_after_s=300.0, merge_m=1000.0)

VOTE_SAMPLE_S, VOTE_SAMPLES, VOTE_RECENT_SAMPLES = 30.0, 16, 4
# The three variances together weigh as much as the spatial change.
VOTE_WEIGHTS = np.array([1, 1, 1, 3]) / 6
# The prior for a change: how likely it is at any one sample, and its size in log units.
CHANGE_ODDS, CHANGE_SIZE = 1e-3, 2.0
VOTE_DECISION = Decision(threshold=0.5, persistence=2, classify_after_s=300.0, merge_m=1000.0)


class QueueRule:
    """The share of a segment's reports that are under 30 mph. A queue is always called a precursor."""

    def update(self, tick: Tick) -> Floats:
        ticks = round(QUEUE_RULE_WINDOW_S / TICK_S)
        slow_s, all_s = (
            tick.history.series(name, ticks).sum(0) for name in (Tally.QUEUED_S, Tally.VEHICLE_S)
        )
        return np.repeat((slow_s / np.maximum(all_s, 1e-3))[:, None], 2, axis=1)


class VarianceVote:
    """The benchmark of Thajchayapong et al. (2013), as far as section V-C and the appendix describe it.

    Bayesian change detection watches the variances of relative speed, interarrival and interdeparture
    time, and the small eigenvalue of the last two's covariance, which grows when what leaves a segment no
    longer follows what enters it. A weighted vote raises the alarm, and temporal and spatial changes
    together make it a precursor. The priors and weights are ours.
    """

    def __init__(self, segments: Segments) -> None:
        self._statistics = PaperStatistics(segments, VOTE_SAMPLE_S, VOTE_SAMPLES)

    def update(self, tick: Tick) -> Floats | None:
        statistics = self._statistics.update(tick)
        if statistics is None:
            return None
        series = np.log(statistics[..., :3] + 0.1).reshape(VOTE_SAMPLES, -1)
        present = ~np.isnan(series)
        earliest = np.nan_to_num(series[present.argmax(axis=0), np.arange(series.shape[1])])
        series = fill_gaps(series, present, earliest).reshape(VOTE_SAMPLES, -1, 3)
        pairs = np.lib.stride_tricks.sliding_window_view(series[..., 1:], VOTE_RECENT_SAMPLES, axis=0)
        centred = pairs - pairs.mean(axis=-1, keepdims=True)
        small = np.linalg.eigvalsh(centred @ centred.swapaxes(-1, -2))[..., 0]
        changes = np.column_stack(
            [_change_probability(series), _change_probability(np.log(small + 0.01) / 2)]
        )
        enough = present.reshape(VOTE_SAMPLES, -1, 3).all(axis=2).sum(axis=0) >= 2 * VOTE_RECENT_SAMPLES
        vote = changes @ VOTE_WEIGHTS * enough
        return np.column_stack(
            [np.minimum(vote, np.minimum(changes[:, :3].max(axis=1), changes[:, 3])), vote]
        )


def queue_rule(segments: Segments) -> IncidentFinder:
    return IncidentFinder(QueueRule(), IncidentTracker(segments, QUEUE_RULE_DECISION, TICK_S))


def variance_vote(segments: Segments, decision: Decision = VOTE_DECISION) -> IncidentFinder:
    return IncidentFinder(VarianceVote(segments), IncidentTracker(segments, decision, VOTE_SAMPLE_S))


def _change_probability(series: Floats) -> Floats:
    """That the recent samples' mean has moved from the earlier ones', for Gaussian samples along axis 0."""
    earlier, recent = series[:-VOTE_RECENT_SAMPLES], series[-VOTE_RECENT_SAMPLES:]
    unchanged = (earlier.var(axis=0, ddof=1) + 0.01) * (1 / len(earlier) + 1 / len(recent))
    changed = unchanged + CHANGE_SIZE**2
    shift = recent.mean(axis=0) - earlier.mean(axis=0)
    log_odds = (
        np.log(CHANGE_ODDS) + (shift**2 * (1 / unchanged - 1 / changed) - np.log(changed / unchanged)) / 2
    )
    probability: Floats = 1 / (1 + np.exp(-log_odds))
    return probability
