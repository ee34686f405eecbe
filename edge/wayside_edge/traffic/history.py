"""Each segment's tallies over the last minutes, and what is normal there, learned without labels."""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.tallies import TALLIES, Tally
from wayside_edge.traffic.tally_ring import TallyRing

# At least enough for probation and the wavelet filter, and more only for a long late window.
MIN_KEPT_TICKS, MAX_KEPT_TICKS = 64, 128
# Fading windows: the first serves a road where all vehicles report, the last one where few do.
WINDOWS_S = (8.0, 25.0, 70.0, 200.0)
# Each of these also keeps at least so many vehicles, for up to so long, however rarely they come.
RECENT_VEHICLES, RECENT_LONGEST_S = (1.0, 2.5, 6.0, 16.0), (60.0, 120.0, 240.0, 480.0)
# A vehicle that stands for this long is worth one that passes.
STANDING_S = 20.0
# A tick counts as normal only after this wait, by when an incident in it has been noticed.
PROBATION_TICKS = 48
# Normal follows the day's demand and weather at this pace...
NORMAL_MEMORY_S = 1200.0
# ...but never rests on fewer vehicles than this, so quiet roads and outages forget nothing.
NORMAL_PASSAGES = 80.0
# The series that the wavelet filter reads, and that a restart must therefore keep.
_FILTERED = (Tally.VEHICLE_S, Tally.PASSAGES)

_FADING = (
    np.exp(-np.arange(MAX_KEPT_TICKS)[:, None] * TICK_S / WINDOWS_S)
    .clip(1e-12)[..., None, None]
    .astype(np.float32)
)
_FASTEST, _SLOWEST, _VEHICLES = (
    np.array(values, dtype=np.float32)[:, None]
    for values in (TICK_S / np.array(WINDOWS_S), TICK_S / np.array(RECENT_LONGEST_S), RECENT_VEHICLES)
)


def passages(sums: Floats) -> Floats:
    """Vehicles that crossed each segment, whether they were heard on it or only before and after."""
    total: Floats = sums[..., Tally.CLOSE, :] + sums[..., Tally.LEAPS, :]
    return total


class History:
    def __init__(self, slots: int, late_ticks: int) -> None:
        self.normal: Floats = np.zeros((TALLIES, slots), dtype=np.float32)
        # What the last tick added, with what late reports changed in earlier ones.
        self.news: Floats = np.zeros_like(self.normal)
        # (window, tally, slot)
        self.windows: Floats = np.zeros((len(WINDOWS_S), TALLIES, slots), dtype=np.float32)
        # The same, but fading only as fast as new vehicles come.
        self.recent: Floats = np.zeros_like(self.windows)
        self._owed_fading: Floats = np.zeros((len(WINDOWS_S), slots), dtype=np.float32)
        # Since anything told of each segment's speed, and since anything was heard on it or across it.
        self.unseen_s: Floats = np.full(slots, np.inf)
        self.silent_s: Floats = np.full(slots, np.inf)
        self._ring = TallyRing(max(late_ticks + 1, MIN_KEPT_TICKS), slots, _FILTERED)
        self._held_ticks = np.zeros(slots, dtype=np.int64)
        self._tick = 0
        # Series from before a restart, and the ticks since. In the ring, a late report would replace them.
        self._earlier: dict[Tally, Floats] = {}
        self._ticks_since = 0

    def record(self, last_tick: int, tallies: Floats) -> None:
        """Moves on to `last_tick`. Late reports make `tallies` reach back over ticks already recorded."""
        self._tick, self._ticks_since = last_tick, self._ticks_since + 1
        windows = self.windows * _FADING[1]
        self.unseen_s += TICK_S
        self.silent_s += TICK_S
        self.news = news = np.zeros_like(self.normal)
        self._ring.write(last_tick, news)
        arrived = np.zeros_like(windows)
        for age, sums in enumerate(tallies[::-1]):
            news += (change := sums - self._ring.read(last_tick - age))
            arrived += _FADING[age] * change
            self._ring.write(last_tick - age, sums)
            seen = sums[Tally.SEEN_S] > 0
            for since_s, heard in ((self.unseen_s, seen), (self.silent_s, seen | (sums[Tally.LEAPS] > 0))):
                np.minimum(since_s, age * TICK_S, out=since_s, where=heard)
        self.windows = _without_crumbs(windows + arrived)
        self.recent = _without_crumbs(self.recent * self._fading_by_vehicles(news)[:, None] + arrived)
        learning = self._held_ticks == 0
        fades = learning & (
            np.maximum(self.normal[Tally.PASSAGES], self.normal[Tally.LEAPS]) > NORMAL_PASSAGES
        )
        self.normal *= 1 - fades * np.float32(TICK_S / NORMAL_MEMORY_S)
        self.normal += self._ring.read(last_tick - PROBATION_TICKS) * learning
        self._held_ticks -= ~learning

    def hold(self, slots: slice) -> None:
        """Keeps this tick, and those still on probation, out of what is normal in these segments."""
        self._held_ticks[slots] = PROBATION_TICKS

    def series(self, name: Tally, ticks: int) -> Floats:
        """One tally as (tick, slot), oldest first."""
        values = self._ring.series(name, range(self._tick + 1 - ticks, self._tick + 1))
        if name in self._earlier and (missing := min(ticks, MIN_KEPT_TICKS) - self._ticks_since) > 0:
            values[: ticks - self._ticks_since][-missing:] += self._earlier[name][-missing:]
        return values

    def last_ticks(self, ticks: int) -> Floats:
        """All tallies as (tick, tally, slot), oldest first."""
        values = [self._ring.read(tick) for tick in range(self._tick + 1 - ticks, self._tick + 1)]
        return np.array(values, dtype=np.float32).reshape(ticks, *self.normal.shape)

    def recent_rows(self) -> Floats:
        """What detectors read of the last minutes, as (row, slot). All are finite."""
        sums = np.array([self.windows, self.recent]).reshape(-1, self.normal.shape[1])
        since_s = np.minimum([self.unseen_s, self.silent_s], NORMAL_MEMORY_S).astype(np.float32)
        return np.vstack([sums, since_s, *(self.series(name, MIN_KEPT_TICKS) for name in _FILTERED)])

    def resume(self, rows: Floats, *, keeps_last_tick: bool = False) -> None:
        """Goes on from `recent_rows` as if no time had passed. Their last tick may be in the ring."""
        sums, since_s, series = np.split(
            rows.astype(np.float32), np.array([0, 2]) + 2 * len(WINDOWS_S) * TALLIES
        )
        self.windows, self.recent = sums.reshape(2, *self.windows.shape)
        self.unseen_s[:], self.silent_s[:] = since_s
        self._ticks_since = int(keeps_last_tick)
        for name, values in zip(_FILTERED, np.split(series, len(_FILTERED)), strict=True):
            self._earlier[name] = values[: MIN_KEPT_TICKS - self._ticks_since]

    def forget_recent(self) -> None:
        self._earlier = {}
        self._ring.clear()
        self.windows, self.recent = np.zeros_like(self.windows), np.zeros_like(self.recent)
        self._owed_fading.fill(0)
        self.unseen_s.fill(np.inf)
        self.silent_s.fill(np.inf)

    def _fading_by_vehicles(self, news: Floats) -> Floats:
        """As (window, slot). Fading that time calls for is put off until vehicles come to replace the old."""
        vehicles = np.maximum(passages(news) + news[Tally.CRAWLING_S] / STANDING_S + news[Tally.SPOTS] / 2, 0)
        owed = np.minimum(self._owed_fading + _FASTEST, _FASTEST + 1 / _VEHICLES)
        paid = np.maximum(np.minimum(owed, vehicles / _VEHICLES), _SLOWEST)
        self._owed_fading = owed - paid
        fading: Floats = np.exp(-paid)
        return fading


def _without_crumbs(sums: Floats) -> Floats:
    """Rounding leaves them where a late report replaced a sum, and denormal numbers are slow."""
    return sums * (np.abs(sums) > 1e-5)
