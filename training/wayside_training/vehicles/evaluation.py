"""Runs a model and the baselines over the same traffic, as heard through several channels."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from wayside_edge.detectors.vehicles.finder import IncidentFinder
from wayside_edge.detectors.vehicles.findings import VehicleDetector
from wayside_edge.detectors.vehicles.tracker import IncidentTracker
from wayside_edge.models.bundle import Bundle
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import SENSITIVITIES
from wayside_edge.traffic.segments import Segments
from wayside_jobs import Workers, run_jobs
from wayside_sim.radio.channel import Channel
from wayside_training.vehicles.head_start import head_start
from wayside_training.vehicles.queues_in_runs import Queues, find_queues
from wayside_training.vehicles.runs import Run, recorded_s, warn_of_mismatches
from wayside_training.vehicles.scoring import OpeningLog, Outcome
from wayside_training.vehicles.views import side_by_side, view_of

MODEL = "model"
Baselines = Mapping[str, Callable[[Segments], IncidentFinder]]


@dataclass(frozen=True)
class RunResult:
    run: Run
    recorded_s: float
    queues: Queues
    # By detector, then in the order of the channels.
    outcomes: dict[str, list[Outcome]]


def evaluate(
    runs: Sequence[Run],
    bundle: Bundle,
    baselines: Baselines,
    channels: Sequence[Channel],
    seed: int,
    workers: Workers,
    curve: bool = False,
    settled: bool = False,
) -> list[RunResult]:
    work = partial(evaluate_run, bundle, baselines, channels, seed, curve=curve, settled=settled)
    return list(run_jobs(work, runs, "evaluating", workers))


def evaluate_run(
    bundle: Bundle,
    baselines: Baselines,
    channels: Sequence[Channel],
    seed: int,
    run: Run,
    curve: bool = False,
    settled: bool = False,
) -> RunResult:
    """With `curve`, the network's own alerts are scored too, at each sensitivity."""
    reports = run.read_reports()
    warn_of_mismatches(run, reports)
    views = [view_of(run, channel, channel_seed(run, seed), settled) for channel in channels]
    stacked = side_by_side(run.site, reports, views)
    pipeline = Pipeline(stacked.site, bundle)
    segments = pipeline.monitor.segments
    if (normal := head_start(run.site, reports, run.events, views)) is not None:
        pipeline.monitor.history.normal[:] = normal
    finders = {name: make(segments) for name, make in baselines.items()}
    trackers = {
        f"network, {name}": IncidentTracker(segments, bundle.decision, bundle.features.sample_s, name)
        for name in (SENSITIVITIES if curve else ())
    }
    logs = {name: OpeningLog(segments, stacked.roads) for name in (MODEL, *trackers, *finders)}
    for batch, now_s in stacked.deliveries():
        pipeline.add(batch)
        for tick, alerts in pipeline.step(now_s):
            logs[MODEL].note_alerts(alerts)
            for name, finder in finders.items():
                logs[name].note_incidents(tick.end_s, finder.update(tick))
            if (
                isinstance(model := pipeline.vehicles, VehicleDetector)
                and (scores := model.finder.scores) is not None
            ):
                for name, tracker in trackers.items():
                    logs[name].note_incidents(tick.end_s, tracker.update(tick.end_s, scores, tick.conditions))
    duration_s = recorded_s(reports)
    outcomes = {
        name: [log.outcome(view, run.events, duration_s) for view in range(len(views))]
        for name, log in logs.items()
    }
    return RunResult(run, duration_s, find_queues(run, reports), outcomes)


def channel_seed(run: Run, seed: int) -> int:
    """The same vehicles report on every channel of a run, whichever other runs are evaluated with it."""
    return zlib.crc32(run.site.name.encode()) ^ seed
