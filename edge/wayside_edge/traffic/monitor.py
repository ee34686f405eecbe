"""Turns reports into ticks: every five seconds, a view of the traffic for detectors to judge."""

import math
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.ingest.reports import Flag, Reports
from wayside_edge.site import Site
from wayside_edge.traffic.conditions import Conditions, read_conditions
from wayside_edge.traffic.fixes import ROAD_STRIDE_M, TICK_S, Fix, track_time_key
from wayside_edge.traffic.history import MAX_KEPT_TICKS, History
from wayside_edge.traffic.placing import Fit, RoadMap
from wayside_edge.traffic.road_choice import RoadChoice
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.sparse import LEAP_TICKS, Silences
from wayside_edge.traffic.steps import HISTORY_TICKS, Steps, find_steps
from wayside_edge.traffic.tallying import tally
from wayside_edge.traffic.tracks import Tracks
from wayside_edge.traffic.waiting import Waiting

# A clock that steps back by less than this is waited for. A larger step starts the windows afresh.
MAX_CLOCK_SLIP_S = 30.0
# After this long without a report every window is empty and every alert has ended, so ticks can be skipped.
IDLE_TICKS = 2 * MAX_KEPT_TICKS
# Recent traffic from before a restart is taken up again only after a shorter pause than this.
MAX_RESUMED_GAP_S = 120.0
_HALF_FLOAT_MAX = 65000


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


class Monitor:
    def __init__(self, site: Site) -> None:
        self.segments = Segments(site)
        self._late_ticks = min(int(site.late_window_s // TICK_S), MAX_KEPT_TICKS - 1)
        self.history = History(self.segments.slots, self._late_ticks)
        self.placed = np.zeros(len(site.roads), dtype=np.int64)
        self.off_road = 0
        self.last_tick_s: float | None = None
        # From when ticks must close even though no report is placed on a road.
        self.needed_from_s: Callable[[], float] = lambda: math.inf
        self._map = RoadMap(self.segments)
        self._roads, self._tracks, self._silences = RoadChoice(self.segments), Tracks(), Silences()
        self._waiting = Waiting()
        self._silent_ticks = IDLE_TICKS
        self._resumed: tuple[float, Floats, Tracks] | None = None
        # Reports from before this are in the resumed sums, or lost.
        self._resumed_until_s = -math.inf

    def add(self, reports: Reports) -> None:
        self._tracks.compress()
        usable = reports.usable() & ~reports.flagged(Flag.NOTICE)
        reports = reports if usable.all() else reports[usable]
        if not len(reports):
            return
        place = self._map.place(reports, rivals=True)
        first = self.segments.road_first[place.road]
        slot = first + np.clip(place.position_m / self.segments.length_m[first], -1, None)
        slot = np.minimum(slot, first + self.segments.road_count[place.road] + 1)
        on_road = self.segments.real[slot.astype(np.int64)] & (place.fit != Fit.RIVAL)
        self.placed += np.bincount(place.road[on_road], minlength=len(self.placed))
        self.off_road += len(reports) - int(on_road.sum())
        fixes = (
            *(0.0, reports.time_s[place.rows], place.road * ROAD_STRIDE_M + place.position_m),
            *(slot, place.right_m, reports.speed_mps[place.rows], reports.pooled[place.rows]),
            place.fit,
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
            if self._silent_ticks >= IDLE_TICKS:
                self._skip_to(self._waiting.fixes[Fix.TIME, :1].min(initial=min(now_s, self.needed_from_s())))
            assert self.last_tick_s is not None
            if self.last_tick_s + TICK_S > now_s:
                return
            yield self._close(round(self.last_tick_s / TICK_S))

    def wake(self, now_s: float) -> None:
        """Starts ticks from now without waiting for a report, as alerts that are already open need."""
        self._skip_to(self._waiting.fixes[Fix.TIME].min(initial=now_s))
        self._silent_ticks = 0

    def idle_until_s(self, now_s: float) -> float | None:
        """The time up to which ticks would be skipped for lack of reports. None if they are running."""
        if self._silent_ticks < IDLE_TICKS:
            return None
        return float(self._waiting.sort()[:1].min(initial=min(now_s, self.needed_from_s())))

    def conditions(self) -> Conditions:
        """As of the last tick."""
        return read_conditions(self.segments, self.history)

    def recent_state(self) -> dict[str, Any]:
        """The last minutes' traffic as plain values, so that a restart need not wait to see it again."""
        if self._resumed is not None:
            time_s, sums, tracks = self._resumed
        else:
            time_s, sums, tracks = self.last_tick_s or 0.0, self.history.recent_rows(), self._tracks
        packed = np.clip(sums, -_HALF_FLOAT_MAX, _HALF_FLOAT_MAX).astype("<f2").tobytes()
        ticks = range(round(time_s / TICK_S) - HISTORY_TICKS, round(time_s / TICK_S))
        return {"time_s": time_s, "sums": zlib.compress(packed, 1), "tracks": tracks.packed(ticks)}

    def restore_recent(self, state: dict[str, Any]) -> None:
        """Call before the first tick. A state that is damaged or does not fit the site is left out."""
        with suppress(LookupError, TypeError, AttributeError, ValueError, zlib.error):
            shape = self.history.recent_rows().shape
            packed = zlib.decompressobj().decompress(state["sums"], 2 * math.prod(shape))
            sums = np.frombuffer(packed, "<f2").astype(np.float32).reshape(shape)
            (tracks := Tracks()).resume(state["tracks"])
            self._resumed = (float(state["time_s"]), sums, tracks) if np.isfinite(sums).all() else None

    def _close(self, index: int) -> Tick:
        arrived = self._waiting.take(
            max((index - self._late_ticks) * TICK_S, self._resumed_until_s), (index + 1) * TICK_S
        )
        self._silent_ticks = 0 if len(arrived[0]) else self._silent_ticks + 1
        changed = self._tracks.add(*self._roads.choose(index, *arrived))
        first_changed = index if changed is None else changed
        fixes = self._tracks.between(first_changed - HISTORY_TICKS, index)
        oldest = index - self._late_ticks - HISTORY_TICKS
        self._tracks.forget_before(oldest, min(oldest, index - LEAP_TICKS))
        self._tracks.pack(range(first_changed - HISTORY_TICKS, index + 1 - HISTORY_TICKS))
        order = np.argsort(track_time_key(fixes), kind="stable")
        sparse = self._silences.find(fixes, order, first_changed, index)
        steps = find_steps(fixes, order, first_changed)
        del fixes, order
        self.history.record(
            index, tally(steps, sparse, self.segments, first_changed, index + 1 - first_changed)
        )
        self.last_tick_s = (index + 1) * TICK_S
        return Tick(index, first_changed, steps, self.history, self.conditions())

    def _skip_to(self, time_s: float) -> None:
        start_s = float(time_s // TICK_S * TICK_S)
        self.last_tick_s = start_s if self.last_tick_s is None else max(self.last_tick_s, start_s)
        self._silent_ticks = IDLE_TICKS
        self.history.forget_recent()
        if self._resumed is not None:
            (saved_s, sums, tracks), self._resumed = self._resumed, None
            if abs(self.last_tick_s - saved_s) <= MAX_RESUMED_GAP_S:
                self.history.resume(sums)
                self._silent_ticks = 0
                if saved_s <= self.last_tick_s:
                    self._tracks, self._resumed_until_s = tracks, saved_s

    def _restart(self, now_s: float) -> None:
        # What waits from before the jump would otherwise come back as the future.
        self._waiting.sort()
        self._waiting.drop_from((self.last_tick_s or 0) - MAX_CLOCK_SLIP_S / 2)
        self._tracks, self._silences = Tracks(), Silences()
        self.last_tick_s, self._resumed_until_s = None, -math.inf
        self.wake(now_s)
