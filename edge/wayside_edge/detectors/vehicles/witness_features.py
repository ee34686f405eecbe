"""Revision 2 of the default model's inputs, for a road that is only partly heard.

It adds what the node can hear at each place, what rare reports say, and how unlikely the last vehicles'
behaviour is at that place. Its windows hold a number of vehicles, so a few witnesses look the same whether
they took ten seconds to come or three minutes.
"""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.vehicles.default_features import SPEED_MEAN, DefaultFeatures, Mean, squash
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.placing import LANE_WIDTH_M
from wayside_edge.traffic.tallies import STRIP_M, STRIP_TALLIES, STRIPS, TALLIES, Tally

_CLOSE_MEANS: tuple[Mean, ...] = (
    (Tally.SLOW_BESIDE_S, Tally.VEHICLE_S, 0.0, 3.0),
    (Tally.ON_SHOULDER_S, Tally.VEHICLE_S, 0.0, 3.0),
    (Tally.OUTSIDE, Tally.PASSAGES, 0.02, 5.0),
    (Tally.ACCELERATING, Tally.WHOLE_PASSAGES, 0.03, 4.0),
    (Tally.BRAKING, Tally.WHOLE_PASSAGES, 0.03, 4.0),
)
_SPARSE_MEANS: tuple[Mean, ...] = (
    (Tally.SPOT_SPEED, Tally.SPOTS, 0.9, 4.0),
    (Tally.SPOT_SLOW, Tally.SPOTS, 0.0, 2.0),
    (Tally.SPOT_CRAWLING, Tally.SPOTS, 0.0, 2.0),
    (Tally.LEAP_SPEED, Tally.LEAPS, 0.9, 4.0),
    (Tally.LEAP_DELAY, Tally.LEAPS, 0.1, 2.0),
    (Tally.LEAP_RISE, Tally.LEAPS, 0.03, 5.0),
    (Tally.LEAP_FALL, Tally.LEAPS, 0.03, 5.0),
    (Tally.LEAP_SHIFT, Tally.LEAPS, 0.4, 2.0),
)
# What a passing driver either does or does not do.
_REACTIONS = (Tally.SLOWED, Tally.ACCELERATING, Tally.BRAKING, Tally.MOVING_LEFT, Tally.MOVING_RIGHT)
# Rare reports fill only the longer windows, and normal.
_SPARSE_WINDOWS = [1, 3, 4]
_STRIP_LANES = ((np.arange(STRIPS) - (STRIPS - 1) / 2) * STRIP_M / LANE_WIDTH_M).astype(np.float32)[:, None]


class WitnessFeatures(DefaultFeatures):
    means = (*DefaultFeatures.means, *_CLOSE_MEANS, *_SPARSE_MEANS)

    def _rows(self, tick: Tick) -> list[Floats]:
        history = tick.history
        sums = without_negative_counts(np.concatenate([history.recent, history.normal[None]]))
        means, normal = self._means(sums)
        close, sparse, nearby_speed = np.split(means, [len(self.means) - len(_SPARSE_MEANS), -1], axis=1)
        speed = (sums[:, Tally.SPEED] + 0.1 * normal[SPEED_MEAN]) / (sums[:, Tally.PASSAGES] + 0.1)
        by_window = [close, nearby_speed, self._amounts(sums), self._lane_use(sums), self._slow_lane(sums)]
        parts = [
            self._speed_trend(history, normal[SPEED_MEAN], speed[1]),
            3 * (speed[:-1] - 0.8),
            np.log1p(np.minimum(history.silent_s, 300) / 20)[None],
            np.concatenate(by_window, axis=1),
            np.concatenate([sparse[_SPARSE_WINDOWS], self._hearing(sums[_SPARSE_WINDOWS])], axis=1),
            self._surprise(sums, normal, speed),
            self._emptied_side(sums),
        ]
        return [part.reshape(-1, self._segments.slots) for part in parts]

    def _hearing(self, sums: Floats) -> Floats:
        """How much is heard on the segment itself, and how much only from before and after it."""
        close, leaps, spots, fixes = (
            sums[:, name] for name in (Tally.CLOSE, Tally.LEAPS, Tally.SPOTS, Tally.FIXES)
        )
        rate = (close + leaps) / np.maximum(sums[:, Tally.WATCHED_S], 1)
        rows = [
            np.log1p(spots) / 2,
            np.log1p(leaps) / 2,
            2 * leaps / (close + leaps + 0.3),
            np.log1p(fixes / (close + leaps + 0.5)),
            np.log1p(60 * rate) / 2,
        ]
        return np.array(rows).swapaxes(0, 1)

    def _surprise(self, sums: Floats, normal: Floats, speed: Floats) -> Floats:
        """How unlikely it is that so many vehicles did this here, in standard deviations."""
        totals, counts = (sums[:-1, names[_REACTION_MEANS]] for names in (self._sum, self._weight))
        expected = counts * (np.maximum(normal[_REACTION_MEANS], 0) + 0.01)
        reactions = 2 * (np.sqrt(totals + 0.1) - np.sqrt(expected + 0.1))
        usual = sums[-1]
        variance = usual[Tally.SPEED_SQUARED] - usual[Tally.SPEED] ** 2 / (usual[Tally.PASSAGES] + 1e-4)
        spread = np.sqrt((np.maximum(variance, 0) + 0.03) / (usual[Tally.PASSAGES] + 3) + 0.001)
        slower = (normal[SPEED_MEAN] - speed[:-1]) / spread * np.sqrt(sums[:-1, Tally.PASSAGES])
        return squash(np.concatenate([reactions, slower[:, None] / 3], axis=1))

    def _emptied_side(self, sums: Floats) -> Floats:
        """Where across the road traffic is missing, and where vehicles lose their speed, from -1 to 1."""
        strips, whole = sums[:, STRIP_TALLIES], sums[:, Tally.WHOLE_PASSAGES, None]
        usual = strips[-1] + self._segments.mean_nearby(strips[-1] + strips[-2]) * 0.5
        missing = np.maximum(usual / (usual.sum(0) + 0.1) * whole - strips, 0)[1:-1]
        rows = [
            (missing * _STRIP_LANES).sum(1) / (missing.sum(1) + 0.2),
            sums[1:-1, Tally.DEFICIT_RIGHT_S] / (sums[1:-1, Tally.DEFICIT_S] + 1),
        ]
        return squash(np.array(rows) * (4 / self._lanes))


_REACTION_MEANS = [[mean[0] for mean in WitnessFeatures.means].index(name) for name in _REACTIONS]
_SIGNED = (Tally.DEFICIT_RIGHT_S, Tally.SHIFT, Tally.RIGHT)
_LOWEST = np.where(np.isin(np.arange(TALLIES), _SIGNED), -np.inf, 0).astype(np.float32)[:, None]


def without_negative_counts(sums: Floats) -> Floats:
    """Late reports replace sums only roughly, which can leave a count just under zero."""
    return np.maximum(sums, _LOWEST)
