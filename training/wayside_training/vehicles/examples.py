"""Training examples: the edge's own features for a run, beside their targets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.detectors.vehicles.features import make_features
from wayside_edge.ingest.reports import Reports
from wayside_edge.traffic.monitor import Monitor, Tick
from wayside_training.vehicles.head_start import head_start
from wayside_training.vehicles.recipes import Recipe
from wayside_training.vehicles.runs import Run, recorded_s, warn_of_mismatches
from wayside_training.vehicles.targets import UNDECIDED_BEFORE_M, Logged, Target, Targets
from wayside_training.vehicles.views import View, side_by_side

# Long roads and runs are cut up, so that no example outweighs a batch.
STRIP_SEGMENTS, STRIP_SAMPLES = 40, 400
# A node misses some incidents, and then learns them as normal.
NOTICED_SHARE = 0.75


@dataclass(frozen=True)
class Strip:
    """A stretch of one road over some minutes, as (sample, segment, column)."""

    # In whole multiples of `step`, if the recipe has one.
    features: Floats | Ints
    targets: Floats
    step: float = 1.0

    @property
    def inputs(self) -> Floats:
        return self.features * np.float32(self.step)

    def __getitem__(self, part: slice | tuple[slice, slice]) -> "Strip":
        return Strip(self.features[part], self.targets[part], self.step)


class LabelledReplay:
    """A run through the node's own monitor and features, in several views at once."""

    def __init__(
        self,
        recipe: Recipe,
        run: Run,
        reports: Reports,
        views: Sequence[View],
        noticed: Iterator[bool],
        segment_m: float | None = None,
    ) -> None:
        """`noticed` says of each incident in each view whether it is kept out of what is normal."""
        warn_of_mismatches(run, reports)
        self.recorded_s = recorded_s(reports)
        site = replace(run.site, segment_length_m=segment_m or run.site.segment_length_m)
        self.stacked = side_by_side(site, reports, views)
        self._monitor = Monitor(self.stacked.site)
        if (normal := head_start(site, reports, run.events, views)) is not None:
            self._monitor.history.normal[:] = normal
        self.segments = self._monitor.segments
        self.features = make_features(recipe.method, self.segments, recipe.features)
        logged = [
            Logged(
                number,
                view.shifted(road.moved(event)),
                view.mirrored,
                next(noticed),
                self._across(number, road.moved(event).position_m),
            )
            for number, road in enumerate(self.stacked.roads)
            for view in [views[road.view]]
            for event in run.events
            if event.road == road.id
        ]
        self.targets = Targets(self.segments, logged, recipe.marked_m)

    def _across(self, road: int, position_m: float) -> list[int]:
        segments, roads = self.segments, self.stacked.roads
        return [
            slot
            for slot, other in enumerate(segments.road.tolist())
            if other != road
            and roads[other].view == roads[road].view
            and segments.across_m(road, position_m, other, segments.middle_m[slot]) <= UNDECIDED_BEFORE_M
        ]

    def ticks(self) -> Iterator[tuple[Tick, Floats]]:
        """Each tick, with its targets."""
        for batch, now_s in self.stacked.deliveries():
            self._monitor.add(batch)
            for tick in self._monitor.ticks(now_s):
                yield tick, self.targets.at(tick)


def collect(recipe: Recipe, job: tuple[Run, int]) -> list[Strip]:
    """`job` is a run, and a seed for its views."""
    run, seed = job
    rng, reports = np.random.default_rng(seed), run.read_reports()
    if not len(reports):
        return []
    views, segment_m = recipe.training_views(run, (reports.time_s[0], reports.time_s[-1]), rng)
    noticed = iter(lambda: bool(rng.random() < NOTICED_SHARE), None)
    replay = LabelledReplay(recipe, run, reports, views, noticed, segment_m)
    strips, times_s, features, targets = list[Strip](), list[float](), list[Floats](), list[Floats]()

    def cut() -> None:
        whole = Strip(np.array(features), np.array(targets), recipe.input_step or 1.0)
        for number, road in enumerate(replay.stacked.roads):
            samples = int(
                np.searchsorted(times_s, replay.stacked.end_s - views[road.view].skipped_s, "right")
            )
            strips.extend(_pieces(whole[:samples, replay.segments.of_road(number)]))
        for values in (times_s, features, targets):
            values.clear()

    for tick, wanted in replay.ticks():
        if (inputs := replay.features.update(tick)) is not None:
            wanted[np.isnan(inputs).any(axis=1), Target.WEIGHT] = 0
            inputs, step = np.nan_to_num(inputs), recipe.input_step
            features.append(inputs if step is None else np.rint(inputs / step).astype(np.int8))
            targets.append(wanted.astype(np.float16))
            times_s.append(tick.end_s)
        if len(times_s) == STRIP_SAMPLES:
            cut()
    if times_s:
        cut()
    return strips


def _pieces(road: Strip) -> Iterator[Strip]:
    """Those that have anything to teach."""
    for first in range(0, road.features.shape[1], STRIP_SEGMENTS):
        piece = road[:, first : first + STRIP_SEGMENTS]
        if piece.targets[..., Target.WEIGHT].any():
            yield Strip(piece.features.copy(), piece.targets.copy(), piece.step)
