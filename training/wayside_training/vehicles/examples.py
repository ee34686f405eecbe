"""Training examples: the edge's own features for a run, beside their targets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints, expand_counts
from wayside_edge.detectors.network import Output
from wayside_edge.detectors.vehicles.features import make_features
from wayside_edge.traffic.monitor import Monitor, Tick
from wayside_edge.traffic.segments import GAP_SLOTS, Segments
from wayside_training.vehicles.head_start import head_start
from wayside_training.vehicles.recipes import Recipe
from wayside_training.vehicles.runs import Run, recorded_s, warn_of_mismatches
from wayside_training.vehicles.targets import Logged, Target, Targets
from wayside_training.vehicles.views import View, side_by_side

# Long roads are cut into strips of this many segments, so that every example costs about the same.
STRIP_SEGMENTS = 40
# A node misses some incidents, and then learns them as normal.
UNNOTICED_SHARE = 0.1


@dataclass(frozen=True)
class Examples:
    """Strips of road at one moment each, end to end, as (slot, column). Each begins with a gap."""

    features: Floats
    targets: Floats
    strip_slots: Ints


class LabelledReplay:
    """A run through the node's own monitor and features, in several views at once."""

    def __init__(
        self,
        recipe: Recipe,
        run: Run,
        views: Sequence[View],
        rng: np.random.Generator,
        segment_m: float | None,
    ) -> None:
        reports = run.read_reports()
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
            Logged(number, road.moved(event), views[road.view].mirrored, rng.random() >= UNNOTICED_SHARE)
            for number, road in enumerate(self.stacked.roads)
            for event in run.events
            if event.road == road.id
        ]
        self.targets = Targets(self.segments, logged, recipe.marked_m)

    def ticks(self) -> Iterator[tuple[Tick, Floats]]:
        """Each tick, with its targets."""
        for batch, now_s in self.stacked.deliveries():
            self._monitor.add(batch)
            for tick in self._monitor.ticks(now_s):
                yield tick, self.targets.at(tick)


def collect(recipe: Recipe, job: tuple[Run, int]) -> Examples:
    """`job` is a run, and a seed for its views."""
    run, seed = job
    rng = np.random.default_rng(seed)
    views, segment_m = recipe.training_views(run, rng)
    replay = LabelledReplay(recipe, run, views, rng, segment_m)
    strips = _Strips(replay.segments, recipe.kept_share, rng)
    for tick, wanted in replay.ticks():
        # Consecutive samples are much alike, and features that keep no state need not see them all.
        if rng.random() < recipe.sampled_share and (inputs := replay.features.update(tick)) is not None:
            wanted[np.isnan(inputs).any(axis=1), Target.WEIGHT] = 0
            strips.sample(inputs, wanted, replay.targets.young, recipe.stored_as)
    return join(strips.examples)


def join(parts: list[Examples]) -> Examples:
    parts = [part for part in parts if len(part.strip_slots)]
    if not parts:
        return Examples(np.empty((0, 0)), np.empty((0, 0)), np.empty(0, dtype=np.int64))
    return Examples(
        *(np.concatenate([getattr(part, name) for part in parts]) for name in Examples.__annotations__)
    )


class _Strips:
    def __init__(
        self, segments: Segments, kept_share: tuple[float, float, float], rng: np.random.Generator
    ) -> None:
        road, rank = expand_counts(-(-segments.road_count // STRIP_SEGMENTS))
        self._first = segments.road_first[road] + rank * STRIP_SEGMENTS - GAP_SLOTS
        self._slots = (
            np.minimum(segments.road_count[road] - rank * STRIP_SEGMENTS, STRIP_SEGMENTS) + GAP_SLOTS
        )
        self._kept_share, self._rng = kept_share, rng
        self.examples: list[Examples] = []

    def sample(self, features: Floats, targets: Floats, young: Bools, stored_as: str) -> None:
        """Keeps a random share of the strips."""
        taught, young, marked = (
            np.maximum.reduceat(column, self._first + GAP_SLOTS) > 0
            for column in (targets[:, Target.WEIGHT], young, targets[:, Output.ANOMALY])
        )
        share = np.select([young, marked], self._kept_share[:2], self._kept_share[2])
        kept = taught & (self._rng.random(len(taught)) < share)
        strip, rank = expand_counts(self._slots[kept])
        slots, inside = self._first[kept][strip] + rank, (rank >= GAP_SLOTS)[:, None]
        inputs = np.nan_to_num(features[slots] * inside).astype(stored_as)
        self.examples.append(Examples(inputs, targets[slots] * inside, self._slots[kept]))
