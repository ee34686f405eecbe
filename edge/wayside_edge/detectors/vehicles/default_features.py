"""The default model's inputs: how each segment differs from its own normal, and on how much evidence.

Each statistic comes once for each fading window, as its departure from normal, and once for normal
itself. A departure shrinks to zero as evidence runs out, so that no data looks like no news.
"""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.vehicles.wavelet import WaveletFilter, fill_gaps
from wayside_edge.traffic.history import History
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import STRIP_TALLIES, Tally

# A mean's sum, the sum that weights it, its value in free flow, and a gain that brings it near 1.
Mean = tuple[Tally, Tally, float, float]
_MEANS: tuple[Mean, ...] = (
    (Tally.STOPPED_S, Tally.VEHICLE_S, 0.0, 3.0),
    (Tally.STALLED_S, Tally.VEHICLE_S, 0.0, 3.0),
    (Tally.CRAWLING_S, Tally.VEHICLE_S, 0.0, 3.0),
    (Tally.DEFICIT_S, Tally.VEHICLE_S, 0.03, 6.0),
    (Tally.SPEED, Tally.PASSAGES, 0.9, 5.0),
    (Tally.DEFICIT, Tally.PASSAGES, 0.03, 12.0),
    (Tally.DEFICIT_SQUARED, Tally.PASSAGES, 0.003, 30.0),
    (Tally.FAST, Tally.PASSAGES, 0.85, 2.0),
    (Tally.SLOWED, Tally.PASSAGES, 0.03, 3.0),
    (Tally.JOINED, Tally.PASSAGES, 0.0, 8.0),
    (Tally.SPEED_LOST, Tally.WHOLE_PASSAGES, 0.02, 12.0),
    (Tally.SPEED_GAINED, Tally.WHOLE_PASSAGES, 0.02, 12.0),
    (Tally.FIRM_BRAKING, Tally.WHOLE_PASSAGES, 0.0, 25.0),
    (Tally.MOVING_LEFT, Tally.WHOLE_PASSAGES, 0.03, 6.0),
    (Tally.MOVING_RIGHT, Tally.WHOLE_PASSAGES, 0.03, 6.0),
    (Tally.SHIFT, Tally.WHOLE_PASSAGES, 0.0, 3.0),
    (Tally.RIGHT, Tally.WHOLE_PASSAGES, 0.0, 2.0),
)
SPEED_MEAN, _RIGHT = ([mean[0] for mean in _MEANS].index(name) for name in (Tally.SPEED, Tally.RIGHT))
# A window needs this many vehicles before its own mean outweighs normal.
SHRINK_VEHICLES = 0.25
# Lane use is compared with the same vehicles' this many segments before and after.
LANE_USE_SEGMENTS = 3


class DefaultFeatures:
    """Revision 1. Arrays are (window, quantity, slot), with normal as the last window."""

    means: tuple[Mean, ...] = _MEANS

    def __init__(self, segments: Segments, sample_s: float, wavelet: WaveletFilter) -> None:
        self._segments, self._sample_s, self._wavelet = segments, sample_s, wavelet
        self._before, self._after = (
            segments.neighbour(-LANE_USE_SEGMENTS),
            segments.neighbour(LANE_USE_SEGMENTS),
        )
        self._free_flow_s = (segments.length_m / segments.limit_mps).astype(np.float32)
        self._lanes = segments.lanes.astype(np.float32)
        # The first input tells the network which slots are gaps between roads.
        self._fixed = np.array(
            [segments.real, segments.lanes - 3, segments.limit_mps / 5 - 6, segments.length_m / 50 - 2]
        )
        self._sum, self._weight = (np.array([mean[column] for mean in self.means]) for column in (0, 1))
        self._free, self._gain = (np.array([[mean[at]] for mean in self.means], np.float32) for at in (2, 3))
        # One vehicle's worth of each weight; it takes about four seconds over a segment.
        self._one_vehicle = np.where(self._weight == Tally.VEHICLE_S, 4, 1).astype(np.float32)[:, None]

    def update(self, tick: Tick) -> Floats | None:
        if tick.end_s % self._sample_s:
            return None
        inputs = np.concatenate([self._fixed, *self._rows(tick)], dtype=np.float32)
        return np.ascontiguousarray((inputs * self._segments.real).T)

    def _rows(self, tick: Tick) -> list[Floats]:
        history = tick.history
        sums = np.concatenate([history.windows, history.normal[None]])
        means, normal = self._means(sums)
        by_window = [means, self._amounts(sums), self._lane_use(sums), self._slow_lane(sums)]
        trend = self._speed_trend(history, normal[SPEED_MEAN], normal[SPEED_MEAN])
        return [trend, np.concatenate(by_window, axis=1).reshape(-1, self._segments.slots)]

    def _means(self, sums: Floats) -> tuple[Floats, Floats]:
        """Also gives each mean's normal."""
        totals, weights, one = sums[:, self._sum], sums[:, self._weight], self._one_vehicle
        # Until a segment has its own normal it borrows its neighbours', and they borrow free flow.
        nearby_total, nearby_weight = self._segments.mean_nearby(np.array([totals[-1], weights[-1]]))
        borrowed = (nearby_total + self._free * one / 2) / (nearby_weight + one / 2)
        normal = (totals[-1] + borrowed * one) / (weights[-1] + one)
        means = (totals - weights * normal) / (weights + SHRINK_VEHICLES * one)
        means[-1] = normal - self._free
        # Where the centerline was drawn says nothing about traffic; a bend in the lanes does.
        means[-1, _RIGHT] = normal[_RIGHT] - borrowed[_RIGHT]
        # Rain slows the whole road, an incident one place.
        nearby_speed = self._segments.mean_nearby(means[:, SPEED_MEAN, None]) * self._gain[SPEED_MEAN]
        return squash(np.concatenate([means * self._gain, nearby_speed], axis=1)), normal

    def _amounts(self, sums: Floats) -> Floats:
        """How much evidence there is, how dense and uneven the traffic, and how its flow has changed."""
        watched_s = np.maximum(sums[:, Tally.WATCHED_S], 1)
        vehicle_s, passages, whole = (
            sums[:, name] for name in (Tally.VEHICLE_S, Tally.PASSAGES, Tally.WHOLE_PASSAGES)
        )
        nearby = self._segments.mean_nearby(passages)
        expected = watched_s * (passages[-1] + 1) / (watched_s[-1] + watched_s[-2] / (nearby[-2] + 1))
        some, some_whole = passages + 1e-4, whole + 1e-4
        speed_variance = sums[:, Tally.SPEED_SQUARED] - sums[:, Tally.SPEED] ** 2 / some
        right_variance = sums[:, Tally.RIGHT_SQUARED] - sums[:, Tally.RIGHT] ** 2 / some_whole
        rows = [
            np.log(1 + passages) / 2,
            # One driver's fright is not yet an incident; a second at the same place is.
            np.log(1 + 2 * np.maximum(sums[:, Tally.SLOWED], 0)),
            2 * passages / (passages + 0.3),
            (passages - whole) / (passages + 0.3),
            np.log((passages + 1) / (expected + 1)),
            # Ramps show as steps in this one.
            squash(6 * np.log((passages + 2) / (nearby + 2))),
            np.log(1 + 10 * vehicle_s / watched_s / self._lanes) / 2,
            np.log(1 + 3 * sums[:, Tally.STOPPED_S] / watched_s),
            np.log((vehicle_s / self._free_flow_s + 0.2) / (passages + 0.2)),
            8 * np.sqrt(np.maximum(speed_variance, 0) / (passages + 0.5)),
            2 * np.sqrt(np.maximum(right_variance, 0) / (whole + 0.5)),
        ]
        return np.array(rows).swapaxes(0, 1)

    def _lane_use(self, sums: Floats) -> Floats:
        """The emptiest strip, against normal and against the road before and after: a blocked lane."""
        strips = sums[:, STRIP_TALLIES]
        whole = sums[:, Tally.WHOLE_PASSAGES, None]
        use = strips / (whole + 0.5)
        usual = (strips[-1] + self._segments.mean_nearby(strips[-1]) * 0.2) / (whole[-1] * 1.2 + 0.5)
        expected = np.array(
            [np.broadcast_to(usual, use.shape), use.take(self._before, -1), use.take(self._after, -1)]
        )
        expected *= whole
        # The first grows with the evidence; the second is the share of the strip's traffic that is missing.
        surprise = (np.sqrt(expected + 0.1) - np.sqrt(strips + 0.1)).max(axis=2)
        depth = ((expected - strips) / (expected + 1 + 0.03 * whole)).max(axis=2)
        return np.concatenate([squash(2 * surprise), 3 * depth]).swapaxes(0, 1)

    def _slow_lane(self, sums: Floats) -> Floats:
        """How far outside the through lanes vehicles lose their speed, as they do where a lane ends."""
        beyond = sums[-1].take(self._after, -1) + sums[-2].take(self._after, -1)
        whole = beyond[Tally.WHOLE_PASSAGES] + 0.01
        middle = beyond[Tally.RIGHT] / whole
        spread = np.sqrt(np.maximum(beyond[Tally.RIGHT_SQUARED] / whole - middle**2, 0) + 0.2)
        lost_s = sums[:, Tally.DEFICIT_S]
        outside = np.abs(sums[:, Tally.DEFICIT_RIGHT_S] - middle * lost_s) / (lost_s + 1) / spread
        return squash(2 * outside * whole / (whole + 2))[:, None]

    def _speed_trend(self, history: History, normal_speed: Floats, unseen_speed: Floats) -> Floats:
        """The filtered speed now and at moments before, which tells a sudden drop from a passing wave."""
        samples = self._wavelet.window_samples
        vehicle_s, passages = (history.series(name, samples) for name in (Tally.VEHICLE_S, Tally.PASSAGES))
        speed = passages * self._free_flow_s / np.maximum(vehicle_s, 1e-3)
        filtered = self._wavelet.apply(fill_gaps(speed, vehicle_s > 0.3, unseen_speed))
        moments = [-1, -1 - samples // 8, -1 - samples // 4, -1 - samples // 2, 0]
        trend: Floats = squash(4 * (filtered[moments] - normal_speed))
        return trend


def squash(values: Floats) -> Floats:
    """Leaves small values as they are, and grows like a square root beyond 1."""
    squashed: Floats = values / np.sqrt(1 + np.abs(values))
    return squashed
