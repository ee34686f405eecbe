"""Cleans a run's events.csv as link events are cleaned, with each segment as a link."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.detectors.links.methods.early.speeds import HELD_STEPS, NO_LINK, hold, slowdown_kmh
from wayside_edge.detectors.links.panel import DAY_S, SPEED, Panel
from wayside_edge.ingest.reports import Reports
from wayside_edge.traffic.placing import STANDSTILL_MPS, Placement, RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_jobs import Workers, run_jobs
from wayside_tools.files.events import Event
from wayside_tools.files.link_data.local_times import format_moment
from wayside_training.links.cleaning.labels import (
    MOST_PCT,
    Labels,
    Rules,
    denoise,
    search_top_pct,
    top_slowdowns_kmh,
)
from wayside_training.links.events import LinkEvent, event_steps
from wayside_training.vehicles.runs import Run

log = logging.getLogger(__name__)

# Long enough for a few vehicles to pass. A slowdown is prolonged after three of these.
INTERVAL_S = 30.0
UPSTREAM_SEGMENTS = 3
# One lorry lowers the mean speed of a segment for an interval by nearly as much.
LEAST_ABNORMAL_KMH = 20.0
# Where an incident's first slowdown is, from its logged position.
UPSTREAM_M, DOWNSTREAM_M = 300.0, 100.0
# A slowdown that began longer before a report is another matter.
MAX_DELAY_S = 900.0
# A log says nothing of traffic so long before or after it, and a stray time must not stretch the grid.
MARGIN_S = 7 * DAY_S
# Below this share of the speed limit, traffic is in a queue.
QUEUE_SHARE = 0.5
# These can leave the traffic at full speed, and the detector is still meant to find them.
QUIET_CAUSES = ("shoulder", "stopped_vehicle", "distraction", "slow_vehicle")


@dataclass(frozen=True)
class _Traffic:
    segments: Segments
    # Its links are the slots of `segments`.
    panel: Panel
    # (step, slot): whether a vehicle stood still.
    standing: Bools

    def cells(self, event: Event) -> tuple[slice, slice]:
        road = [road.id for road in self.segments.site.roads].index(event.road)
        ends_m = [m for m in (event.position_m, event.start_position_m) if m is not None]
        slots = self.segments.span(road, min(ends_m) - UPSTREAM_M, max(ends_m) + DOWNSTREAM_M)
        return event_steps(self.panel, LinkEvent(event.start_s, event.end_s, ())), slots


def clean_runs(runs: Sequence[Run], workers: Workers) -> list[Run]:
    """Logs every change. The files stay as they are."""
    cleaned = []
    for run, (events, notes) in zip(
        runs, run_jobs(_clean_run, runs, "cleaning events", workers), strict=True
    ):
        for note in notes:
            log.warning("%s: %s", run.folder / "events.csv", note)
        cleaned.append(replace(run, events=events))
    before, after = (sum(len(run.events) for run in group) for group in (runs, cleaned))
    log.info("cleaning leaves %d events, where the logs have %d", after, before)
    return cleaned


def _clean_run(run: Run) -> tuple[list[Event], list[str]]:
    # Additions are limited to a share of the reported time, so a run without events gains none.
    return clean_events(Segments(run.site), run.read_reports(), run.events) if run.events else ([], [])


def clean_events(
    segments: Segments, reports: Reports, events: Sequence[Event]
) -> tuple[list[Event], list[str]]:
    """The cleaned events, and a sentence for each change or doubt."""
    if events:
        from_s, until_s = min(e.start_s for e in events) - MARGIN_S, max(e.end_s for e in events) + MARGIN_S
        reports = reports[(reports.time_s >= from_s) & (reports.time_s <= until_s)]
    placement = RoadMap(segments).place(reports)
    if not len(placement.rows):
        return list(events), ["left as it is, since no vehicle is on the site's roads around its time"]
    traffic = _measure(segments, reports, placement)
    labels = _label(traffic, events)
    # The tail of a queue moves from segment to segment, and is one slowdown all the way.
    spells, _ = ndimage.label(labels.abnormal, np.ones((3, 3)))
    results = [_check(traffic, labels, spells, event) for event in events]
    for number in np.setdiff1d(spells[labels.added], spells[labels.reported]).tolist():
        if event := _unreported(traffic, labels, spells == number, events):
            results.append((event, f"added {_name(event)}: traffic slowed there, and nothing was logged"))
    return [event for event, _ in results if event], [note for _, note in results if note]


def _measure(segments: Segments, reports: Reports, placement: Placement) -> _Traffic:
    first = segments.road_first[placement.road]
    along = (placement.position_m // segments.length_m[first]).astype(np.int64)
    inside = (along >= 0) & (along < segments.road_count[placement.road])
    time_s, speed_mps = reports.time_s[placement.rows], reports.speed_mps[placement.rows]
    start_s = float(time_s.min() // INTERVAL_S * INTERVAL_S)
    step = ((time_s - start_s) // INTERVAL_S).astype(np.int64)
    shape, inside = (int(step.max()) + 1, segments.slots), inside & np.isfinite(speed_mps)

    def total(values: Floats | Bools) -> Floats:
        cell = (step * segments.slots + first + along)[inside]
        return np.bincount(cell, values[inside], shape[0] * shape[1]).reshape(shape).astype(float)

    counts = total(inside)
    speed_kmh = 3.6 * total(speed_mps) / np.where(counts, counts, np.nan)
    panel = Panel(start_s, INTERVAL_S, tuple(map(str, range(segments.slots))), {SPEED: speed_kmh})
    return _Traffic(segments, panel, total(speed_mps < STANDSTILL_MPS) > 0)


def _label(traffic: _Traffic, events: Sequence[Event]) -> Labels:
    before = np.arange(traffic.segments.slots)[:, None] - np.arange(1, UPSTREAM_SEGMENTS + 1)
    slowdown = slowdown_kmh(hold(traffic.panel.get(SPEED), HELD_STEPS), np.maximum(before, NO_LINK))
    reported, rules = np.zeros(slowdown.shape, dtype=bool), Rules()
    for event in events:
        reported[traffic.cells(event)] = True

    def labels_at(top_pct: float) -> Labels:
        # An incident may fill half of a short run, so segments share a threshold, and it starts low.
        abnormal_kmh = np.maximum(top_slowdowns_kmh(slowdown.reshape(-1, 1), top_pct), LEAST_ABNORMAL_KMH)
        return denoise(slowdown, reported, abnormal_kmh, rules.prolonged_steps)

    return labels_at(search_top_pct(labels_at, rules, MOST_PCT))


def _check(traffic: _Traffic, labels: Labels, spells: Ints, event: Event) -> tuple[Event | None, str]:
    cells = _, slots = traffic.cells(event)
    if labels.unchecked[cells].all():
        return event, f"kept {_name(event)} unchecked: no speeds are known there and then"
    if not labels.significant[cells].any():
        return _check_without_slowdown(traffic, labels, event)
    own = np.isin(spells, np.intersect1d(spells[cells], spells[labels.prolonged]))
    onset = int(own[:, slots].any(axis=1).argmax())
    if onset in _earlier_steps(traffic, event) and _seen_to_begin(traffic, onset, slots):
        return _moved(traffic, event, onset)
    return event, ""


def _check_without_slowdown(traffic: _Traffic, labels: Labels, event: Event) -> tuple[Event | None, str]:
    """Traffic slows at a queue's tail, which may be far upstream by the time of a late report."""
    cells = _, slots = traffic.cells(event)
    if (onset := _queue_onset(traffic, labels, event)) is not None:
        return _moved(traffic, event, onset)
    if (traffic.panel.get(SPEED)[cells] < 3.6 * QUEUE_SHARE * traffic.segments.limit_mps[slots]).any():
        return event, f"kept {_name(event)} unchecked: traffic was slow there, and upstream too"
    if traffic.standing[cells].any():
        return event, f"kept {_name(event)}: traffic did not slow, but a vehicle stood there"
    if any(quiet in (event.cause or "").lower() for quiet in QUIET_CAUSES):
        return event, f"kept {_name(event)}: traffic did not slow, but its cause need not slow it"
    return None, (
        f"dropped {_name(event)}: traffic did not slow; if it was on the shoulder, "
        "give it the cause shoulder to keep it"
    )


def _queue_onset(traffic: _Traffic, labels: Labels, event: Event) -> int | None:
    """If the event is at the head of a queue, the step since which traffic has been slow there."""
    steps, slots = traffic.cells(event)
    speed_kmh = traffic.panel.get(SPEED)[: steps.start + 1]
    lowest_kmh = np.fmin.reduce(speed_kmh[:, slots], axis=1)
    beyond_kmh = np.fmax.reduce(speed_kmh[-1, slots.stop - 1 : slots.stop + UPSTREAM_SEGMENTS])
    if not beyond_kmh - lowest_kmh[-1] >= LEAST_ABNORMAL_KMH:
        return None
    for onset in _earlier_steps(traffic, event):
        if labels.abnormal[onset, slots].any() and _seen_to_begin(traffic, onset, slots):
            before_kmh = np.median(lowest_kmh[onset - Rules.prolonged_steps : onset])
            if (before_kmh - lowest_kmh[onset:] >= LEAST_ABNORMAL_KMH).all():
                return onset
    return None


def _earlier_steps(traffic: _Traffic, event: Event) -> range:
    """Those in which the slowdown of a late event may have begun."""
    first = math.ceil((event.start_s - MAX_DELAY_S - traffic.panel.start_s) / INTERVAL_S) + 1
    return range(max(0, first), traffic.cells(event)[0].start)


def _moved(traffic: _Traffic, event: Event, onset: int) -> tuple[Event, str]:
    # Algorithm 2, by one step: a slowdown takes a little while to show.
    start_s = traffic.panel.start_s + (onset - 1) * INTERVAL_S
    note = f"moved the start of {_name(event)} {event.start_s - start_s:.0f} s earlier, to its slowdown"
    return replace(event, start_s=start_s), note


def _unreported(traffic: _Traffic, labels: Labels, spell: Bools, events: Sequence[Event]) -> Event | None:
    """None for a slowdown that was there before, or that may be the queue of something further on."""
    segments, (steps, slots) = traffic.segments, np.nonzero(spell)
    head = int(slots[steps == steps[0]].max())
    road, position_m = segments.site.roads[segments.road[head]].id, float(segments.middle_m[head])
    start_s, end_s = (
        traffic.panel.start_s + int(step) * INTERVAL_S for step in (steps[0] - 1, steps[-1] + 1)
    )
    explained = any(
        event.road == road
        and position_m <= event.position_m + DOWNSTREAM_M
        and event.start_s - MAX_DELAY_S <= start_s <= event.end_s + MAX_DELAY_S
        for event in events
    )
    at_end = segments.neighbour(UPSTREAM_SEGMENTS)[head] - head < UPSTREAM_SEGMENTS
    # Traffic slows again and again at a merge.
    recurs = labels.abnormal[max(0, steps[0] - round(MAX_DELAY_S / INTERVAL_S)) : steps[0], head].any()
    if explained or at_end or recurs or not _seen_to_begin(traffic, int(steps[0]), slice(head, head + 1)):
        return None
    return Event(start_s, end_s, "transient", road, round(position_m))


def _seen_to_begin(traffic: _Traffic, onset: int, slots: slice) -> bool:
    """A slowdown that is there whenever the place is measured is a bend or a lower limit."""
    before = traffic.panel.get(SPEED)[max(0, onset - Rules.prolonged_steps) : onset, slots]
    return bool(np.isfinite(before).any(axis=1).sum() == Rules.prolonged_steps)


def _name(event: Event) -> str:
    return (
        f"the event at {event.position_m:.0f} m on {event.road!r} from {format_moment(event.start_s, None)}"
    )
