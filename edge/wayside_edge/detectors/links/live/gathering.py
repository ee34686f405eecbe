"""Gathers one model's records into its intervals, and says when each can be closed."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from statistics import median_low

from wayside_edge.detectors.links.intervals import MAX_EARLY_SHARE
from wayside_edge.detectors.links.live.records import LinkRecord
from wayside_edge.detectors.links.live.sightings import lost_after_s
from wayside_edge.detectors.links.model import LinkModel
from wayside_edge.detectors.links.panel import QUANTITIES

# A message does not say how long its records last. The gaps between a link's last few do.
_REMEMBERED_GAPS = 5
# A link that has missed this many intervals is no longer waited for, or one dead loop would delay all alerts.
_AWAITED_INTERVALS = 2

# By link number, then by time.
Rows = dict[int, dict[float, Mapping[str, float]]]


class Outcome(IntEnum):
    """What became of a record. Of several models' answers, the highest counts."""

    LATE = 1
    DUPLICATE = 2
    USED = 3


@dataclass(frozen=True)
class Closing:
    """What the source of the records knows about those that are still to come."""

    # No more will come for an interval that ends by then.
    horizon_s: float = -math.inf
    # Whether the feed is in full flow, so that any link may be just about to report.
    patient: bool = True
    # The time by the receive clock, if that is in use.
    now_s: float | None = None


class Gatherer:
    """Steps are numbered from 1970, on the grid of the data that the model was fitted to."""

    def __init__(self, bundle: LinkModel) -> None:
        self.interval_s, self.links = bundle.interval_s, bundle.fitted.links
        self._phase_s = float(bundle.provenance.get("from_s", 0.0)) % self.interval_s
        self._numbers = {link: number for number, link in enumerate(self.links)}
        self.columns = {*QUANTITIES, *bundle.test_panel.values}
        # The first step that is still open. Until one has closed, an earlier record moves it back.
        self._next: int | None = None
        self._started = False
        self._empty_steps = 0
        self._open: dict[int, Rows] = {}
        self._latest_s: dict[int, float] = {}
        self._gaps_s: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_REMEMBERED_GAPS))
        # The starts of the last closed intervals that had any record.
        self._filled_s: deque[float] = deque(maxlen=_AWAITED_INTERVALS)

    @property
    def closed_s(self) -> float | None:
        """The end of the last closed interval."""
        return self.start_s(self._next) if self._started and self._next is not None else None

    def start_s(self, step: int) -> float:
        return self._phase_s + step * self.interval_s

    def resume(self, time_s: float) -> None:
        """Goes on with the interval that holds this time, earlier or later. Those between never close."""
        self._next, self._started, self._empty_steps = self._step(time_s), True, 0
        self._open = {step: rows for step, rows in self._open.items() if step == self._next}
        self._latest_s.clear()
        self._filled_s.clear()

    def waiting(self) -> Iterator[LinkRecord]:
        for rows in self._open.values():
            for number, by_time in rows.items():
                yield from (LinkRecord(at_s, self.links[number], row) for at_s, row in by_time.items())

    def records_an_interval(self, number: int) -> int:
        return max(1, round(self.interval_s / (self._usual_gap_s(number) or self.interval_s)))

    def wants(self, record: LinkRecord) -> bool:
        return record.link in self._numbers and not self.columns.isdisjoint(record.values)

    def add(self, record: LinkRecord) -> Outcome:
        """For a record that it `wants`."""
        values = {name: value for name, value in record.values.items() if name in self.columns}
        number = self._numbers[record.link]
        latest_s = self._latest_s.get(number)
        if latest_s is None or record.time_s > latest_s:
            self._latest_s[number] = record.time_s
        if record.time_s == latest_s:
            return Outcome.DUPLICATE
        if record.lasts_s is not None:
            self._gaps_s[number].append(record.lasts_s)
        elif latest_s is not None:
            self._gaps_s[number].append(abs(record.time_s - latest_s))
        step = self._step(record.time_s + self._early_s(number))
        if self._next is None or step < self._next:
            if self._started:
                return Outcome.LATE
            self._next = step
        by_time = self._open.setdefault(step, {}).setdefault(number, {})
        return Outcome.USED if by_time.setdefault(record.time_s, values) is values else Outcome.DUPLICATE

    def close(self, until_s: float, closing: Closing) -> Iterator[tuple[int, Rows]]:
        """The steps that are due and end by `until_s`. Of a long silence, just enough to end every alert."""
        while self._next is not None and (end_s := self.start_s(self._next + 1)) <= until_s:
            step = self._next
            if end_s > closing.horizon_s and not self._is_complete(step, closing):
                return
            rows = self._open.pop(step, {})
            self._next, self._started = step + 1, True
            self._empty_steps = 0 if rows else self._empty_steps + 1
            if rows:
                self._filled_s.append(self.start_s(step))
            elif self._empty_steps * self.interval_s >= lost_after_s(self.interval_s):
                self._next = min([self._step(max(end_s, min(until_s, closing.horizon_s))), *self._open])
            yield step, rows

    def _step(self, time_s: float) -> int:
        return math.floor((time_s - self._phase_s) / self.interval_s)

    def _usual_gap_s(self, number: int) -> float:
        """Zero until it is known."""
        return min(median_low(self._gaps_s[number] or [0.0]), self.interval_s)

    def _early_s(self, number: int) -> float:
        """A record stamped 07:59:58 is meant for 08:00."""
        return MAX_EARLY_SHARE * self._usual_gap_s(number)

    def _is_complete(self, step: int, closing: Closing) -> bool:
        start_s, end_s = self.start_s(step), self.start_s(step + 1)
        awaits_all = closing.patient or len(self._filled_s) < _AWAITED_INTERVALS
        # A live record that comes after the interval's end most likely covers it. A harness may send finer.
        assumed_s = 0.0 if closing.now_s is None else self.interval_s
        for number in self._numbers.values():
            latest_s = self._latest_s.get(number, -math.inf) + self._early_s(number)
            done = latest_s >= start_s and latest_s + min(self._gaps_s[number], default=assumed_s) >= end_s
            if not done and (awaits_all or latest_s >= self._filled_s[0]):
                return False
        return bool(self._open)
