"""Turns reports into ticks: every five seconds, a view of the traffic for detectors to judge."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.ingest.reports import Flag, Reports
from wayside_edge.site import Site
from wayside_edge.traffic.conditions import KNOWN_FOR_S, Conditions, read_conditions
from wayside_edge.traffic.fixes import HEADING_AGREES, ROAD_STRIDE_M, SLOT, TICK_S, TIME_S
from wayside_edge.traffic.history import MAX_KEPT_TICKS, History
from wayside_edge.traffic.placing import RoadMap
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.steps import HISTORY_TICKS, Steps, find_steps
from wayside_edge.traffic.tallies import tally
from wayside_edge.traffic.tracks import Tracks
from wayside_edge.traffic.waiting import Waiting

# A clock that steps back by less than this is waited for. A larger step starts the windows afresh.
MAX_CLOCK_SLIP_S = 30.0
# After this long without a report every window is empty and every alert has ended, so ticks can be skipped.
IDLE_TICKS = 2 * MAX_KEPT_TICKS
# Ticks that are due together are tallied together, in blocks whose working arrays take a few megabytes.
BLOCK_FIXES, BLOCK_SLOTS = 16_000, 450


@dataclass(frozen=True)
class Tick:
    """Valid until the next tick. `steps` replaces all earlier steps from `first_changed` on."""

    index: int
    first_changed: int
    steps: Steps
    history: History
    conditions: Conditions

    @property
    def end_s(self) -> float:
        return (self.index + 1) * TICK_S


@dataclass(frozen=True)
class _Tallied:
    """A tick that is ready to close."""

    first_changed: int
    steps: Steps
    tallies: Floats
    heard_s: Floats


class Monitor:
    def __init__(self, site: Site) -> None:
        self.segments = Segments(site)
        self._late_ticks = min(int(site.late_window_s // TICK_S), MAX_KEPT_TICKS - 1)
        self.history = History(self.segments.slots, self._late_ticks)
        self.placed = np.zeros(len(site.roads), dtype=np.int64)
        self.off_road = 0
        self.last_tick_s: float | None = None
        self._map = RoadMap(self.segments)
        self._tracks = Tracks()
        self._waiting = Waiting()
        self._heard_s = np.full(self.segments.slots, -np.inf)
        self._silent_ticks = IDLE_TICKS
        self._tallied: deque[_Tallied] = deque()

    @property
    def coming(self) -> list[Floats]:
        """The tallies that the next ticks will record, as far as they are known."""
        return [tick.tallies for tick in self._tallied]

    def add(self, reports: Reports) -> None:
        usable = reports.usable() & ~reports.flagged(Flag.NOTICE)
        reports = reports if usable.all() else reports[usable]
        if not len(reports):
            return
        place = self._map.place(reports)
        first = self.segments.road_first[place.road]
        slot = first + np.clip(place.position_m / self.segments.length_m[first], -1, None)
        slot = np.minimum(slot, first + self.segments.road_count[place.road] + 1)
        on_road = self.segments.real[slot.astype(np.int64)]
        self.placed += np.bincount(place.road[on_road], minlength=len(self.placed))
        self.off_road += len(reports) - int(on_road.sum())
        fixes = (
            *(0.0, reports.time_s[place.rows], place.road * ROAD_STRIDE_M + place.position_m),
            *(slot, place.right_m, reports.speed_mps[place.rows], reports.pooled[place.rows]),
            place.heading_agrees,
        )
        self._waiting.add(reports.vehicle[place.rows], fixes)

    def ticks(self, now_s: float) -> Iterator[Tick]:
        """Closes each tick that ends at or before `now_s`."""
        if self.last_tick_s is not None and now_s < self.last_tick_s - MAX_CLOCK_SLIP_S:
            self._restart(now_s)
        if self.last_tick_s is not None and now_s < self.last_tick_s + TICK_S:
            return
        self._waiting.sort()
        while True:
            if self._silent_ticks >= IDLE_TICKS and not self._tallied:
                self._skip_to(self._waiting.fixes[TIME_S, :1].min(initial=now_s))
            assert self.last_tick_s is not None
            if self.last_tick_s + TICK_S > now_s:
                return
            index = round(self.last_tick_s / TICK_S)
            if not self._tallied:
                self._tally_block(index, now_s)
            yield self._close(index, self._tallied.popleft())

    def wake(self, now_s: float) -> None:
        """Starts ticks from now without waiting for a report, as alerts that are already open need."""
        self._skip_to(self._waiting.fixes[TIME_S].min(initial=now_s))
        self._silent_ticks = 0

    def conditions(self) -> Conditions:
        """As of the last tick, except that reports still waiting for theirs make a segment known."""
        waiting, heard_s = self._waiting.fixes, self._heard_s.copy()
        now_s = self.last_tick_s if self.last_tick_s is not None else waiting[TIME_S].max(initial=0)
        # One that is dated far ahead would otherwise vouch for its segment until then.
        _note_heard(heard_s, waiting[:, waiting[TIME_S] < now_s + KNOWN_FOR_S])
        return read_conditions(self.segments, self.history, now_s - heard_s)

    def _tally_block(self, first: int, now_s: float) -> None:
        # Only the first tick can have late reports: it takes all that there are.
        heard_s = [self._heard_s.copy()]
        first_changed = self._track(first, heard_s[0])
        tables = [self._tracks.between(first_changed - HISTORY_TICKS, first)]
        last, size = first, tables[0].shape[1]
        while True:
            self._tracks.forget_before(last - self._late_ticks - HISTORY_TICKS)
            full = size >= BLOCK_FIXES or (len(tables) + 1) * self.segments.slots > BLOCK_SLOTS
            if full or (last + 2) * TICK_S > now_s or self._silent_ticks >= IDLE_TICKS:
                break
            last += 1
            heard_s.append(heard_s[-1].copy())
            self._track(last, heard_s[-1])
            tables.append(self._tracks.between(last, last))
            size += tables[-1].shape[1]
        self._tracks.pack(range(first_changed - HISTORY_TICKS, last + 1 - HISTORY_TICKS))
        steps = find_steps(np.concatenate(tables, 1) if last > first else tables.pop(), first_changed, first)
        tallies = tally(steps, self.segments, first_changed, last + 1 - first_changed)
        edges = [first_changed, *range(first + 1, last + 2)]
        step_edges = steps.tick.searchsorted(edges).tolist()
        for (since, until), part, heard in zip(pairwise(edges), pairwise(step_edges), heard_s, strict=True):
            own_tallies = tallies[since - first_changed : until - first_changed]
            self._tallied.append(_Tallied(since, steps[slice(*part)], own_tallies, heard))

    def _track(self, index: int, heard_s: Floats) -> int:
        """Adds a tick's reports to the tracks and `heard_s`. Returns the earliest tick that changed."""
        vehicle, fixes = self._waiting.take((index - self._late_ticks) * TICK_S, (index + 1) * TICK_S)
        self._silent_ticks = 0 if len(vehicle) else self._silent_ticks + 1
        _note_heard(heard_s, fixes)
        changed = self._tracks.add(vehicle, fixes)
        return index if changed is None else changed

    def _close(self, index: int, tallied: _Tallied) -> Tick:
        self.history.record(index, tallied.tallies)
        self.last_tick_s = end_s = (index + 1) * TICK_S
        self._heard_s = tallied.heard_s
        conditions = read_conditions(self.segments, self.history, end_s - self._heard_s)
        return Tick(index, tallied.first_changed, tallied.steps, self.history, conditions)

    def _skip_to(self, time_s: float) -> None:
        start_s = float(time_s // TICK_S * TICK_S)
        self.last_tick_s = start_s if self.last_tick_s is None else max(self.last_tick_s, start_s)
        self._silent_ticks = IDLE_TICKS
        self.history.forget_recent()

    def _restart(self, now_s: float) -> None:
        # What waits from before the jump would otherwise come back as the future.
        self._waiting.sort()
        self._waiting.drop_from((self.last_tick_s or 0) - MAX_CLOCK_SLIP_S / 2)
        self._tracks = Tracks()
        self._tallied.clear()
        self._heard_s.fill(-np.inf)
        self.last_tick_s = None
        self.wake(now_s)


def _note_heard(heard_s: Floats, fixes: Floats) -> None:
    sure = fixes[HEADING_AGREES] > 0
    np.maximum.at(heard_s, fixes[SLOT][sure].astype(np.int64), fixes[TIME_S][sure])
