"""Each segment's tallies over the last minutes, and what is normal there, learned without labels."""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.tallies import TALLIES, Tally

# At least enough for probation and the wavelet filter, and more only for a long late window.
MIN_KEPT_TICKS, MAX_KEPT_TICKS = 64, 128
# Fading windows: the first serves a road where all vehicles report, the last one where few do.
WINDOWS_S = (8.0, 25.0, 70.0, 200.0)
# A tick counts as normal only after this wait, by when an incident in it has been noticed.
PROBATION_TICKS = 48
# Normal follows the day's demand and weather at this pace...
NORMAL_MEMORY_S = 1200.0
# ...but never rests on fewer vehicles than this, so quiet roads and outages forget nothing.
NORMAL_PASSAGES = 80.0

_FADING = (
    np.exp(-np.arange(MAX_KEPT_TICKS)[:, None] * TICK_S / WINDOWS_S)
    .clip(1e-12)[..., None, None]
    .astype(np.float32)
)


class History:
    def __init__(self, slots: int, late_ticks: int) -> None:
        self.normal: Floats = np.zeros((TALLIES, slots), dtype=np.float32)
        # (window, tally, slot)
        self.windows: Floats = np.zeros((len(WINDOWS_S), TALLIES, slots), dtype=np.float32)
        self._ring: Floats = np.zeros((max(late_ticks + 1, MIN_KEPT_TICKS), TALLIES, slots), dtype=np.float32)
        self._held_ticks = np.zeros(slots, dtype=np.int64)
        self._tick = 0

    def record(self, last_tick: int, tallies: Floats) -> None:
        """Moves on to `last_tick`. Late reports make `tallies` reach back over ticks already recorded."""
        self._tick = last_tick
        self._ring[last_tick % len(self._ring)] = 0
        windows = self.windows * _FADING[1]
        for age, sums in enumerate(tallies[::-1]):
            recorded = self._ring[(last_tick - age) % len(self._ring)]
            windows += _FADING[age] * (sums - recorded)
            recorded[:] = sums
        # Rounding leaves crumbs where a late report replaced a sum, and denormal numbers are slow.
        self.windows = windows * (np.abs(windows) > 1e-5)
        learning = self._held_ticks == 0
        fades = learning & (self.normal[Tally.PASSAGES] > NORMAL_PASSAGES)
        self.normal *= 1 - fades * np.float32(TICK_S / NORMAL_MEMORY_S)
        self.normal += self._ring[(last_tick - PROBATION_TICKS) % len(self._ring)] * learning
        self._held_ticks -= ~learning

    def hold(self, slots: slice) -> None:
        """Keeps this tick, and those still on probation, out of what is normal in these segments."""
        self._held_ticks[slots] = PROBATION_TICKS

    def sums(self) -> Floats:
        """(window, tally, slot), with normal as the last window."""
        return np.concatenate([self.windows, self.normal[None]])

    def series(self, name: Tally, ticks: int) -> Floats:
        """One tally as (tick, slot), oldest first."""
        values: Floats = self._ring[np.arange(self._tick + 1 - ticks, self._tick + 1) % len(self._ring), name]
        return values

    def recent(self, ticks: int) -> Floats:
        """All tallies as (tick, tally, slot), oldest first."""
        values: Floats = self._ring[np.arange(self._tick + 1 - ticks, self._tick + 1) % len(self._ring)]
        return values

    def forget_recent(self) -> None:
        self._ring.fill(0)
        self.windows = np.zeros_like(self.windows)
