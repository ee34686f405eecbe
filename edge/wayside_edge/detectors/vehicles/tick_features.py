"""Revision 3 of the default model's inputs, for a network with a memory of its own.

It says what happened in the last tick alone, which with few reporting is what one vehicle did. The network
weighs that against what is usual at the place, and adds it to what it remembers.
"""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.vehicles.default_features import SPEED_MEAN, squash
from wayside_edge.detectors.vehicles.standouts import describe_standouts
from wayside_edge.detectors.vehicles.witness_features import WitnessFeatures, without_negative_counts
from wayside_edge.traffic.history import passages
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.tallies import Tally

# No input goes beyond this, so nothing that is sent can push the memory far.
MAX_INPUT = 3.96
# Until normal rests on many more vehicles than this, the last few minutes help to say what is usual.
THIN_NORMAL_PASSAGES = 20.0
_FEW_VEHICLES, _MANY_VEHICLES = 1, 3


class TickFeatures(WitnessFeatures):
    def _rows(self, tick: Tick) -> list[Floats]:
        history, segments = tick.history, self._segments
        few, many = history.recent[_FEW_VEHICLES], history.recent[_MANY_VEHICLES]
        thin = THIN_NORMAL_PASSAGES / (THIN_NORMAL_PASSAGES + np.maximum(passages(history.normal), 0))
        sums = without_negative_counts(np.array([history.news, few, many, history.normal + thin * many]))
        # Only the use of lanes needs many vehicles at once.
        short = sums[[0, 1, 3]]
        means, usual = self._means(short)
        speed = (short[:, Tally.SPEED] + 0.1 * usual[SPEED_MEAN]) / (short[:, Tally.PASSAGES] + 0.1)
        right, whole = segments.mean_nearby(sums[-1, [Tally.RIGHT, Tally.WHOLE_PASSAGES]])
        parts = [
            self._speed_trend(history, usual[SPEED_MEAN], speed[1]),
            3 * (speed[:-1] - 0.8),
            np.log1p(np.minimum(history.silent_s, 300) / 20),
            2 * thin,
            means,
            self._amounts(short),
            self._hearing(short),
            self._surprise(short[1:], usual, speed[1:]),
            self._lane_use(sums[1:]),
            self._slow_lane(sums[1:])[:-1],
            self._emptied_side(sums),
            # Last, since training leaves them out here and there: a neighbour does not send them.
            squash(1.4 * describe_standouts(tick, segments, usual[SPEED_MEAN], right / (whole + 0.5))),
        ]
        return [
            np.concatenate([part.reshape(-1, segments.slots) for part in parts]).clip(-MAX_INPUT, MAX_INPUT)
        ]
