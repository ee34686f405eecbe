"""Training examples: the edge's own features for a run, beside their targets."""

from dataclasses import dataclass, replace

import numpy as np

from wayside_edge.arrays import Floats, Ints, expand_counts
from wayside_edge.detectors.network import ANOMALY
from wayside_edge.detectors.vehicles.features import make_features
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.monitor import Monitor
from wayside_edge.traffic.segments import GAP_SLOTS, Segments
from wayside_training.vehicles.recipes import Recipe
from wayside_training.vehicles.runs import Run, recorded_s, warn_of_mismatches
from wayside_training.vehicles.targets import WEIGHT, Targets
from wayside_training.vehicles.views import View, side_by_side

# Long roads are cut into strips of this many segments, so that every example costs about the same.
STRIP_SEGMENTS = 40


@dataclass(frozen=True)
class Examples:
    """Strips of road at one moment each, end to end, as (slot, column). Each begins with a gap."""

    features: Floats
    targets: Floats
    strip_slots: Ints


@dataclass(frozen=True)
class Recording:
    """Every sample of a validation run, enough to replay the decision with any threshold."""

    run: Run
    views: list[View]
    segments: Segments
    km_days: float
    times_s: list[float]
    features: list[Floats]
    conditions: list[Conditions]


def collect(recipe: Recipe, job: tuple[Run, int, bool]) -> Examples | Recording:
    """`job` is a run, a seed for its views, and whether it is for validation."""
    run, seed, validation = job
    rng = np.random.default_rng(seed)
    views, segment_length_m = recipe.draw_views(rng, validation)
    reports = run.read_reports()
    warn_of_mismatches(run, reports)
    site = replace(run.site, segment_length_m=segment_length_m or run.site.segment_length_m)
    stacked = side_by_side(site, reports, views)
    monitor = Monitor(stacked.site)
    segments, road_ids = monitor.segments, [road.id for road in site.roads]
    features = make_features(recipe.method, segments, recipe.features)
    events = [
        (view * len(road_ids) + road_ids.index(e.road), e) for view in range(len(views)) for e in run.events
    ]
    targets = Targets(segments, events, recipe.marked_m)
    recording = Recording(
        run, views, segments, km_days(segments, len(views), recorded_s(reports)), [], [], []
    )
    strips = _Strips(segments, recipe.kept_share, rng)
    for batch, now_s in stacked.deliveries():
        monitor.add(batch)
        for tick in monitor.ticks(now_s):
            inputs, wanted = features.update(tick), targets.at(tick)
            if inputs is not None and validation:
                recording.times_s.append(tick.end_s)
                recording.features.append(inputs.astype(recipe.stored_as))
                recording.conditions.append(tick.conditions)
            elif inputs is not None:
                wanted[~tick.conditions.known | np.isnan(inputs).any(axis=1), WEIGHT] = 0
                strips.sample(np.nan_to_num(inputs).astype(recipe.stored_as), wanted)
    return recording if validation else join(strips.examples)


def km_days(segments: Segments, views: int, duration_s: float) -> float:
    return float(segments.length_m[segments.real].sum()) / views / 1000 * duration_s / 86400


def join(parts: list[Examples]) -> Examples:
    parts = [part for part in parts if len(part.strip_slots)]
    if not parts:
        return Examples(np.empty((0, 0)), np.empty((0, 0)), np.empty(0, dtype=np.int64))
    return Examples(
        *(np.concatenate([getattr(part, name) for part in parts]) for name in Examples.__annotations__)
    )


class _Strips:
    def __init__(self, segments: Segments, kept_share: tuple[float, float], rng: np.random.Generator) -> None:
        road, rank = expand_counts(-(-segments.road_count // STRIP_SEGMENTS))
        self._first = segments.road_first[road] + rank * STRIP_SEGMENTS - GAP_SLOTS
        self._slots = (
            np.minimum(segments.road_count[road] - rank * STRIP_SEGMENTS, STRIP_SEGMENTS) + GAP_SLOTS
        )
        self._kept_share, self._rng = kept_share, rng
        self.examples: list[Examples] = []

    def sample(self, features: Floats, targets: Floats) -> None:
        """Keeps a random share of the strips: consecutive samples are much alike."""
        taught, marked = (
            np.maximum.reduceat(targets[:, column], self._first + GAP_SLOTS) > 0
            for column in (WEIGHT, ANOMALY)
        )
        kept = taught & (self._rng.random(len(taught)) < np.where(marked, *self._kept_share))
        strip, rank = expand_counts(self._slots[kept])
        slots, inside = self._first[kept][strip] + rank, (rank >= GAP_SLOTS)[:, None]
        self.examples.append(Examples(features[slots] * inside, targets[slots] * inside, self._slots[kept]))
