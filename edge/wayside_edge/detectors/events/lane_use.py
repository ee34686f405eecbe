"""Where across each road its traffic really drives, and where the oncoming traffic does.

A site file says neither how well its centerline is drawn, nor what runs beside it.
"""

from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.events.samples import NO_ROAD, STEERING_MPS, Samples, joined
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.placing import LANE_WIDTH_M
from wayside_edge.traffic.segments import Segments

STRIP_M, STRIPS = LANE_WIDTH_M / 4, 64
# The middle of each strip, to the right of the centerline.
STRIP_RIGHT_M: Floats = (np.arange(STRIPS) - (STRIPS - 1) / 2) * STRIP_M
WITH, AGAINST = 0, 1
# A place is judged by the road this far either way.
NEARBY_M = 800.0
# A segment remembers about this many vehicles.
MEMORY_PASSAGES = 300.0
# Samples are tallied in lumps, which costs less, unless a rule needs them sooner.
LEARN_EVERY_TICKS, STALE_TICKS = 20, 6
# A centerline is taken to be at most this far off, and exact if it seems off by less than the second.
MAX_OFF_M, EXACT_M = 6.0, 0.5
# Lanes can be told apart when positions bunch at their middles this strongly: a GNSS error under 0.7 m.
SHARP_LANES = 0.45
# Driving that shows a lane's place, and oncoming driving that shows a carriageway's.
ENOUGH_M, SOME_M = 3000.0, 300.0
# At an exit, this share of the traffic drives this far outside the lanes, which GNSS error seldom reaches.
EXIT_SHARE, EXIT_OUTSIDE_M = 0.04, 3.0
# A road is drawn backwards when this many vehicles, and this many times as many, have driven against it.
BACKWARDS_PASSAGES, BACKWARDS_RATIO = 3.0, 4.0


@dataclass(frozen=True)
class CrossSection:
    """The road about one place. The arrays hold the metres driven in each strip."""

    lanes: int
    # How far to the right of the centerline the middle of the lanes really is.
    middle_m: float
    with_m: Floats
    against_m: Floats

    def outside_m(self, right_m: float) -> float:
        """How far beyond the nearer edge of the lanes. Negative within them."""
        return abs(right_m - self.middle_m) - self.lanes * LANE_WIDTH_M / 2

    def side(self, right_m: float) -> int:
        return 1 if right_m > self.middle_m else -1

    def is_sharp(self) -> bool:
        """Whether positions here are good enough to tell the lanes apart."""
        from_lane_0 = (self.lanes - 1) / 2 - (STRIP_RIGHT_M - self.middle_m) / LANE_WIDTH_M
        bunching = self.with_m @ np.cos(2 * np.pi * from_lane_0)
        return bool(self.with_m.sum() >= ENOUGH_M and bunching >= SHARP_LANES * self.with_m.sum())

    def lane(self, right_m: float) -> int | None:
        """Counted from the right. None unless positions here are good enough to be sure."""
        lane = (self.lanes - 1) / 2 - (right_m - self.middle_m) / LANE_WIDTH_M
        if self.lanes > 1 and not self.is_sharp():
            return None
        return round(lane) if abs(lane - round(lane)) <= 0.3 and 0 <= round(lane) < self.lanes else None

    def near(self, driven_m: Floats, right_m: float) -> float:
        """The metres driven within about a lane's width."""
        return float(driven_m @ (np.abs(STRIP_RIGHT_M - right_m) < 0.75 * LANE_WIDTH_M))

    def oncoming_m(self, side: int) -> Floats:
        """The metres driven against the road, beside its lanes on one side."""
        beside: Floats = self.against_m * (
            side * (STRIP_RIGHT_M - self.middle_m) > self.lanes * LANE_WIDTH_M / 2
        )
        return beside

    def clearance(self, right_m: float) -> float:
        """The distance from oncoming traffic, where 1 is further than its GNSS errors ever take it."""
        clearance = np.inf
        for side in (-1, 1):
            if (driven_m := self.oncoming_m(side)).sum() >= SOME_M:
                most_m, nearest_m = quantiles_m(driven_m, *((0.1, 0.03) if side > 0 else (0.9, 0.97)))
                # For normal errors this ends 4.2 standard deviations from the nearest lane's middle.
                least_m = 2.5 if driven_m.sum() >= 10 * ENOUGH_M else 3.5
                margin_m = min(max(3.7 * abs(nearest_m - most_m), least_m), 7.0)
                clearance = min(clearance, side * (nearest_m - right_m) / margin_m)
        return clearance


def quantiles_m(driven_m: Floats, *shares: float) -> list[float]:
    """The offsets that these shares of the driving were to the left of."""
    running = np.concatenate([[0.0], driven_m.cumsum()])
    edges_m = (np.arange(STRIPS + 1) - STRIPS / 2) * STRIP_M
    offsets_m: list[float] = np.interp(np.array(shares) * running[-1], running, edges_m).tolist()
    return offsets_m


class LaneUse:
    def __init__(self, segments: Segments) -> None:
        self._segments = segments
        self._driven_m: Floats = np.zeros((segments.slots, 2, STRIPS), dtype=np.float32)
        self._unlearned: list[Samples] = []

    @property
    def driven_m(self) -> Floats:
        """By slot, WITH or AGAINST, and strip."""
        self._catch_up()
        return self._driven_m

    def learn(self, samples: Samples) -> None:
        self._unlearned.append(samples)
        if len(self._unlearned) >= LEARN_EVERY_TICKS:
            self._catch_up()

    def across(self, road: int, position_m: float, without: Samples | None = None) -> CrossSection:
        """`without` are learned samples to leave out, so that a suspect does not vouch for itself."""
        nearby = self._segments.span(road, position_m - NEARBY_M, position_m + NEARBY_M)
        if without is not None or len(self._unlearned) >= STALE_TICKS:
            self._catch_up()
        driven_m = self._driven_m[nearby]
        if without is not None:
            driven_m = np.maximum(driven_m - self._tally(without)[nearby], 0)
        with_m, against_m = driven_m.sum(axis=0)
        lanes = self._segments.site.roads[road].lanes
        return CrossSection(lanes, _middle_m(with_m, lanes), with_m, against_m)

    def widens(self, road: int, position_m: float, across: CrossSection, side: int) -> bool:
        """Whether more vehicles drive beside the lanes here than elsewhere, as at a ramp or a lay-by."""
        outside_m = side * (STRIP_RIGHT_M - across.middle_m) - across.lanes * LANE_WIDTH_M / 2
        beside = (outside_m > 1.2) & (outside_m < 8)
        whole_m = self.driven_m[self._segments.of_road(road), WITH]
        here_m = self.driven_m[self._segments.span(road, position_m - 50, position_m + 150), WITH].sum(axis=0)
        usual = np.median(whole_m @ beside / np.maximum(whole_m.sum(axis=1), 1))
        return bool(here_m @ beside > max((2 * usual + 0.03) * here_m.sum(), 3 * SOME_M))

    def has_exit(self, road: int, position_m: float, across: CrossSection) -> bool:
        """Whether traffic leaves the lanes just after this place."""
        beside = np.abs(STRIP_RIGHT_M - across.middle_m) > across.lanes * LANE_WIDTH_M / 2 + EXIT_OUTSIDE_M
        before_m, after_m = (
            self.driven_m[self._segments.span(road, position_m + from_m, position_m + to_m), WITH].sum(axis=0)
            for from_m, to_m in ((-250, -100), (60, 160))
        )
        before, after = (one @ beside / (one.sum() + SOME_M) for one in (before_m, after_m))
        return bool(after > max(EXIT_SHARE, 2 * before))

    def drawn_backwards(self, road: int) -> bool:
        slots = self._segments.of_road(road)
        lanes = np.abs(STRIP_RIGHT_M) <= self._segments.site.roads[road].lanes * LANE_WIDTH_M / 2 + 1
        passages = self.driven_m[slots] @ lanes / self._segments.length_m[slots, None]
        heard = max(np.count_nonzero(passages.sum(axis=1)), 1)
        with_road, against = passages.sum(axis=0) / heard
        return bool(against >= max(BACKWARDS_PASSAGES, BACKWARDS_RATIO * with_road))

    def _catch_up(self) -> None:
        if self._unlearned:
            self._driven_m += self._tally(joined(*self._unlearned))
            self._unlearned = []
            passages = self._driven_m.sum(axis=2).max(axis=1) / self._segments.length_m
            self._driven_m *= (MEMORY_PASSAGES / np.maximum(passages, MEMORY_PASSAGES))[:, None, None]

    def _tally(self, samples: Samples) -> Floats:
        segments, cells, weights = self._segments, [], []
        driving = (samples["speed_mps"] >= STEERING_MPS) & ~np.isnan(samples["course_deg"])
        driving &= (samples["sender"] >= 0) & ~samples["pooled"]
        for way, prefix in ((WITH, ""), (AGAINST, "against_")):
            rows = np.flatnonzero(driving & (samples[prefix + "road"] != NO_ROAD))
            road, position_m, right_m = (
                samples[prefix + name][rows] for name in ("road", "position_m", "right_m")
            )
            segment = position_m // segments.length_m[segments.road_first[road]]
            strip = right_m // STRIP_M + STRIPS // 2
            within = (segment >= 0) & (segment < segments.road_count[road]) & (strip >= 0) & (strip < STRIPS)
            cells.append((((segments.road_first[road] + segment) * 2 + way) * STRIPS + strip)[within])
            weights.append(samples["speed_mps"][rows][within] * TICK_S)
        sums = np.bincount(
            np.concatenate(cells).astype(np.int64), np.concatenate(weights), self._driven_m.size
        )
        return sums.astype(np.float32).reshape(self._driven_m.shape)


def _middle_m(with_m: Floats, lanes: int) -> float:
    """The least shift of the lanes that puts the traffic into them."""
    near_m = with_m * (np.abs(STRIP_RIGHT_M) <= lanes * LANE_WIDTH_M / 2 + MAX_OFF_M)
    if (total_m := float(near_m.sum())) < SOME_M:
        return 0.0
    leftmost_m, rightmost_m = quantiles_m(near_m, 0.07, 0.93)
    outer_m = (lanes - 1) * LANE_WIDTH_M / 2
    least_m, most_m = rightmost_m - outer_m, leftmost_m + outer_m
    off_m = min(max(0.0, least_m), most_m) if least_m <= most_m else (least_m + most_m) / 2
    # A few vehicles say more about their own receivers than about the road.
    off_m *= total_m / (total_m + ENOUGH_M)
    return off_m if abs(off_m) > EXACT_M else 0.0
