"""The four statistics of Thajchayapong et al. (2013), sections IV-B and V-B, for one segment at a time."""

import numpy as np

from wayside_edge.arrays import Floats, Ints, expand_counts, starts_of_runs
from wayside_edge.detectors.vehicles.wavelet import WaveletFilter, fill_gaps
from wayside_edge.ingest.reports import MAX_SPEED_MPS
from wayside_edge.traffic.fixes import TICK_S, Fix
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.steps import Steps

# Crossings are kept this long before the window, to time the vehicles that crawl into it.
LEAD_S = 180.0


class PaperStatistics:
    """The statistics' time series, from the moments at which vehicles crossed segment boundaries."""

    def __init__(self, segments: Segments, sample_s: float, samples: int) -> None:
        self._segments, self._sample_s, self._samples = segments, sample_s, samples
        self._crossings: dict[int, Floats] = {}

    def update(self, tick: Tick) -> Floats | None:
        """Returns (sample, slot, statistic), oldest first, when the tick ends a sample.

        A sample in which no vehicle left the segment is NaN.
        """
        crossings, ticks = _find_crossings(tick.steps)
        for index in range(tick.first_changed, tick.index + 1):
            self._crossings[index] = crossings[:, ticks == index]
        if tick.end_s % self._sample_s:
            return None
        start_s = tick.end_s - self._samples * self._sample_s
        kept = range(int((start_s - LEAD_S) // TICK_S), tick.index + 1)
        self._crossings = {index: self._crossings[index] for index in kept if index in self._crossings}
        return self._summarise(np.concatenate(list(self._crossings.values()), axis=1), start_s)

    def _summarise(self, crossings: Floats, start_s: float) -> Floats:
        slots = self._segments.slots
        # Boundary b is the start of slot b. GNSS noise can carry a waiting vehicle over one repeatedly.
        key, first = np.unique((crossings[0] * slots + crossings[1]).astype(np.int64), return_index=True)
        boundary, time_s = key % slots, crossings[2, first] - start_s
        took_s = np.where(np.diff(key, prepend=-2) == 1, np.diff(time_s, prepend=0), np.nan)
        took_s[took_s <= 0] = np.nan
        speed_mps = np.minimum(self._segments.length_m[boundary - 1] / took_s, MAX_SPEED_MPS)

        order = np.lexsort((time_s, boundary))
        boundary, time_s, speed_mps = boundary[order], time_s[order], speed_mps[order]
        leads = starts_of_runs(boundary)
        headway_s = np.where(leads, np.nan, np.diff(time_s, prepend=0))
        relative_mps = np.where(leads, np.nan, -np.diff(speed_mps, prepend=0))
        cell = np.floor(time_s / self._sample_s).astype(np.int64) * slots + boundary
        mean_headway_s, headway_std_s = self._moments(cell, headway_s)
        mean_speed_mps, relative_std_mps = (
            self._moments(cell, speed_mps)[0],
            self._moments(cell, relative_mps)[1],
        )
        # A segment's departures are the next one's arrivals.
        at_exit = np.stack(
            [relative_std_mps, headway_std_s, headway_std_s, mean_headway_s * mean_speed_mps], -1
        )
        statistics = np.roll(at_exit, -1, axis=1)
        statistics[..., 1] = headway_std_s
        return statistics

    def _moments(self, cell: Ints, values: Floats) -> tuple[Floats, Floats]:
        cells = self._samples * self._segments.slots
        valid = (cell >= 0) & (cell < cells) & ~np.isnan(values)
        count, total, squares = (
            np.bincount(cell[valid], values[valid] ** power, cells) for power in range(3)
        )
        count = np.where(count > 0, count, np.nan)
        mean = total / count
        deviation = np.sqrt(np.maximum(squares / count - mean**2, 0))
        return mean.reshape(self._samples, -1), deviation.reshape(self._samples, -1)


class PaperFeatures:
    def __init__(self, segments: Segments, sample_s: float, wavelet: WaveletFilter) -> None:
        self._statistics = PaperStatistics(segments, sample_s, wavelet.window_samples)
        self._wavelet = wavelet

    def update(self, tick: Tick) -> Floats | None:
        statistics = self._statistics.update(tick)
        return None if statistics is None else filter_statistics(statistics, self._wavelet)


def filter_statistics(statistics: Floats, wavelet: WaveletFilter) -> Floats:
    """The newest filtered sample, as (slot, statistic). NaN where the whole window has no vehicle."""
    series = statistics.reshape(len(statistics), -1)
    present = ~np.isnan(series)
    earliest = series[present.argmax(axis=0), np.arange(series.shape[1])]
    newest = wavelet.apply(fill_gaps(series, present, earliest))[-1]
    filtered: Floats = np.maximum(newest, 0).reshape(statistics.shape[1:]).astype(np.float32)
    return filtered


def _find_crossings(steps: Steps) -> tuple[Floats, Ints]:
    """(track, boundary, time) of each forward crossing, interpolated along its step, and the step's tick."""
    start, end = steps.start, steps.end
    passed = (np.floor(end[Fix.SLOT]) - np.floor(start[Fix.SLOT])).astype(np.int64)
    step, rank = expand_counts(np.maximum(passed, 0))
    start, end = start[:, step], end[:, step]
    boundary = np.floor(start[Fix.SLOT]) + 1 + rank
    progress = (boundary - start[Fix.SLOT]) / (end[Fix.SLOT] - start[Fix.SLOT])
    time_s = start[Fix.TIME] + progress * (end[Fix.TIME] - start[Fix.TIME])
    return np.array([end[Fix.TRACK], boundary, time_s]), steps.tick[step]
