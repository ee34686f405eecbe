"""Cleans a run's events.csv as link events are cleaned, with each segment as a link."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.links.methods.early.speeds import HELD_STEPS, NO_LINK, hold, slowdown_kmh
from wayside_edge.links.moments import format_moment
from wayside_edge.links.panel import SPEED, Panel
from wayside_edge.reports import Reports
from wayside_edge.traffic.placing import STANDSTILL_MPS, Placement, RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_sim.events import Event
from wayside_sim.workers import Workers, run_jobs
from wayside_training.links.cleaning.labels import (
    MOST_PCT,
    Labels,
    Rules,
    denoise,
    search_top_pct,
    top_slowdowns_kmh,
)
from wayside_training.links.events import LinkEvent, event_steps
from wayside_training.runs import Run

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
    placement = RoadMap(segments).place(reports)
    if not len(placement.rows):
        return list(events), ["left as it is, since no vehicle is on the site's roads"]
    traffic = _measure(segments, reports, placement)
    labels = _label(traffic, events)
    # The tail of a queue moves from segment to segment, and is one slowdown all the way.
    spells, _ = ndimage.label(labels.abnormal, np.ones((3, 3)))
    results = [_check(traffic, labels, spells, event) for event in events]
    for number in np.setdiff1d(spells[labels.added], spells[labels.reported]).tolist():
        if event := _unreported(traffic, spells == number, events):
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
    cells = steps, slots = traffic.cells(event)
    if labels.unchecked[cells].all():
        return event, f"kept {_name(event)} unchecked: no speeds are known there and then"
    if not labels.significant[cells].any():
        cause = (event.cause or "").lower()
        if any(quiet in cause for quiet in QUIET_CAUSES) or traffic.standing[cells].any():
            return (
                event,
                f"kept {_name(event)}: traffic did not slow, but one on the shoulder need not slow it",
            )
        return None, (
            f"dropped {_name(event)}: traffic did not slow; if it was on the shoulder, "
            "give it the cause shoulder to keep it"
        )
    own = np.isin(spells, np.intersect1d(spells[cells], spells[labels.prolonged]))
    onset = int(own[:, slots].any(axis=1).argmax())
    # Algorithm 2, by one step: a slowdown takes a little while to show.
    start_s = traffic.panel.start_s + (onset - 1) * INTERVAL_S
    if (
        _seen_to_begin(traffic, onset, slots)
        and onset < steps.start
        and event.start_s - start_s <= MAX_DELAY_S
    ):
        note = f"moved the start of {_name(event)} {event.start_s - start_s:.0f} s earlier, to its slowdown"
        return replace(event, start_s=start_s), note
    return event, ""


def _unreported(traffic: _Traffic, spell: Bools, events: Sequence[Event]) -> Event | None:
    """None for a slowdown that was always there, or that may be the queue of something further on."""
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
    if explained or at_end or not _seen_to_begin(traffic, int(steps[0]), slice(head, head + 1)):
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
