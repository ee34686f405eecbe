"""Feeds recorded reports to a pipeline as a live feed would."""

import math
from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from wayside_edge.alerts.alert import Alert
from wayside_edge.arrays import Floats
from wayside_edge.ingest.reports import Reports
from wayside_edge.traffic.fixes import TICK_S, tick_of

# Placing reports in large batches is faster, and the result is the same.
BATCH_REPORTS = 50_000


class Listener(Protocol):
    """One pipeline, or those of several sites."""

    def add(self, reports: Reports) -> None: ...

    def advance(self, now_s: float) -> list[Alert]: ...


def sample_vehicles(reports: Reports, penetration: float, seed: int) -> Reports:
    """Keeps whole vehicles. With one seed, a higher penetration only adds vehicles to a lower one."""
    if penetration >= 1 or not len(reports):
        return reports
    return reports[
        (np.random.default_rng(seed).random(reports.vehicle.max() + 1) < penetration)[reports.vehicle]
    ]


class Backlog:
    """Reports that are yet to be played, from blocks in time order. How those are cut makes no difference."""

    def __init__(self, blocks: Iterable[Reports] = ()) -> None:
        self.played = 0
        self._blocks = iter(blocks)
        self._held = Reports.empty()
        # A file that cannot be read says so now, before anything is written.
        self._refill()

    def play(self, pipeline: Listener, before_s: float = math.inf) -> Iterator[Alert]:
        while due := int(self._held.time_s[:BATCH_REPORTS].searchsorted(before_s)):
            batch, self._held = self._held[:due], self._held[due:]
            self.played += due
            pipeline.add(batch)
            yield from pipeline.advance(float(batch.time_s[-1]))
            self._refill()

    def _refill(self) -> None:
        while len(self._held) < BATCH_REPORTS and (block := next(self._blocks, None)) is not None:
            self._held = Reports.concatenate([self._held, block]) if len(self._held) else block


def deliveries(reports: Reports, arrival_s: Floats | None = None) -> Iterator[tuple[Reports, float]]:
    """Batches of reports, in order of arrival, each with the time to advance to once it is added."""
    if arrival_s is None or np.array_equal(arrival_s, reports.time_s):
        for start in range(0, len(reports), BATCH_REPORTS):
            batch = reports[start : start + BATCH_REPORTS]
            yield batch, float(batch.time_s[-1])
        return
    ticks, starts = np.unique(tick_of(arrival_s), return_index=True)
    ends = [*starts[1:].tolist(), len(reports)]
    # The ticks between two arrivals close before the later one is known.
    for next_tick, start, end in zip([*ticks[1:], ticks[-1]], starts, ends, strict=True):
        yield reports[start:end], float(next_tick * TICK_S)
