"""Runs a model and the baselines over the same traffic, as heard through several channels."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from wayside_edge.alerts.alert import Alert
from wayside_edge.detectors.vehicles.detector import Detector
from wayside_edge.models.bundle import Bundle
from wayside_edge.pipeline import Pipeline
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.segments import Segments
from wayside_jobs import Workers, run_jobs
from wayside_sim.radio.channel import Channel
from wayside_tools.files.events import Event
from wayside_training.vehicles.examples import km_days
from wayside_training.vehicles.runs import Run, recorded_s, warn_of_mismatches
from wayside_training.vehicles.scoring import Opening, OpeningLog, Outcome, score
from wayside_training.vehicles.views import View, side_by_side

MODEL = "model"
Baselines = Mapping[str, Callable[[Segments], Detector]]


@dataclass(frozen=True)
class RunResult:
    run: Run
    recorded_s: float
    # With a queue of two segments or more, as the first channel shows it.
    congested_s: float
    # Incidents that began where the first channel already showed a queue.
    in_queue: list[Event]
    # By detector, then in the order of the channels.
    outcomes: dict[str, list[Outcome]]


def evaluate(
    runs: Sequence[Run],
    bundle: Bundle,
    baselines: Baselines,
    channels: Sequence[Channel],
    seed: int,
    workers: Workers,
) -> list[RunResult]:
    return list(
        run_jobs(partial(evaluate_run, bundle, baselines, channels, seed), runs, "evaluating", workers)
    )


def evaluate_run(
    bundle: Bundle, baselines: Baselines, channels: Sequence[Channel], seed: int, run: Run
) -> RunResult:
    reports, road_ids = run.read_reports(), [road.id for road in run.site.roads]
    warn_of_mismatches(run, reports)
    stacked = side_by_side(
        run.site, reports, [View(channel, channel_seed(run, seed)) for channel in channels]
    )
    pipeline = Pipeline(stacked.site, bundle)
    segments = pipeline.monitor.segments
    others = {name: (make(segments), OpeningLog(road_ids)) for name, make in baselines.items()}
    alerts: list[Alert] = []
    congested_s, in_queue = 0.0, []
    for batch, now_s in stacked.deliveries():
        pipeline.add(batch)
        for tick, raised in pipeline.step(now_s):
            alerts += raised
            congested_s += TICK_S * (tick.conditions.congested[segments.road < len(road_ids)].sum() >= 2)
            for event in (event for event in run.events if 0 <= event.start_s - tick.end_s < TICK_S):
                slot = segments.slot_at(road_ids.index(event.road), event.position_m)
                in_queue += [event] * bool(tick.conditions.congested[slot])
            for detector, log in others.values():
                log.note(detector.update(tick))
    views = range(len(channels))
    openings = {MODEL: [_openings(alerts, view) for view in views]}
    openings |= {name: [log.openings(view) for view in views] for name, (_, log) in others.items()}
    exposure = km_days(segments, len(channels), recorded_s(reports))
    outcomes = {
        name: [score(found, run.events, exposure) for found in by_view] for name, by_view in openings.items()
    }
    return RunResult(run, recorded_s(reports), float(congested_s), in_queue, outcomes)


def channel_seed(run: Run, seed: int) -> int:
    """The same vehicles report on every channel of a run, whichever other runs are evaluated with it."""
    return zlib.crc32(run.site.name.encode()) ^ seed


def _openings(alerts: Sequence[Alert], view: int) -> list[Opening]:
    openings: dict[str, Opening] = {}
    for alert in alerts:
        number, road = alert.road.split("/", 1)
        if int(number) == view:
            first = openings.get(alert.id) or Opening(alert.time, road, alert.position_m, alert.kind)
            openings[alert.id] = replace(first, kind=alert.kind, cause=alert.cause)
    return list(openings.values())
