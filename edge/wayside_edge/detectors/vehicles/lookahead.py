"""Scores the coming ticks together when their traffic is already known, as it is in a replay.

On a short road the cost of a tick is in the number of NumPy calls, and hardly in their size.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.vehicles.default_features import DefaultFeatures
from wayside_edge.traffic.monitor import Tick


class Lookahead:
    """An incident changes what is learned as normal, so scores hold only if their tick came as foreseen."""

    def __init__(self, features: DefaultFeatures, score: Callable[[Floats], Floats]) -> None:
        self._features, self._score = features, score
        # By tick: the sums that were expected, and their scores.
        self._foreseen: dict[int, tuple[Floats, Floats]] = {}

    def scores(self, tick: Tick, coming: Sequence[Floats]) -> Floats | None:
        """`coming` are the tallies of the next ticks. None unless this one ends a sample."""
        if not self._features.ends_sample(tick.index):
            return None
        foreseen = self._foreseen.get(tick.index)
        if foreseen is None or not np.array_equal(foreseen[0], tick.history.sums()):
            self._foresee(tick, coming)
        return self._foreseen.pop(tick.index)[1]

    def _foresee(self, tick: Tick, coming: Sequence[Floats]) -> None:
        samples = {tick.index: self._features.sample(tick.history)}
        history = deepcopy(tick.history) if coming else tick.history
        for index, tallies in enumerate(coming, tick.index + 1):
            history.record(index, tallies)
            if self._features.ends_sample(index):
                samples[index] = self._features.sample(history)
        inputs = self._features.inputs(list(samples.values()))
        # To the network the ticks are more roads: the gaps at both ends of each keep them apart.
        scores = self._score(inputs.reshape(-1, inputs.shape[2])).reshape(*inputs.shape[:2], -1)
        self._foreseen = {
            index: (sample.sums, own) for (index, sample), own in zip(samples.items(), scores, strict=True)
        }
