"""Values that no working sensor gives. Each rule looks only at the past, so it serves live data too."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.links.detector import run_lengths
from wayside_edge.detectors.links.panel import (
    DENSITY,
    FLOW,
    HOUR_S,
    OCCUPANCY,
    QUANTITIES,
    SPEED,
    STUCK_FLOW,
    Panel,
)

# Beyond a mean over any real traffic on twenty lanes, yet below the markers 255, 9999 and 65535 in turn.
HIGHEST = {FLOW: 60_000, SPEED: 250, DENSITY: 4000, OCCUPANCY: 100}
# From this many vehicles an interval, chance repeats a count six times in fewer than 1 of 10,000 tries.
BUSY_COUNT = 10


@dataclass(frozen=True)
class _Patience:
    """How long a value may stay the same; both must have passed."""

    duration_s: float
    steps: int

    def in_steps(self, interval_s: float) -> int:
        return max(self.steps, math.ceil(self.duration_s / interval_s))


_BUSY_FLOW = _Patience(HOUR_S, 6)
# Small counts repeat by chance, and a road may be empty all night, but not all day.
_ANY_FLOW = _Patience(24 * HOUR_S, 12)
# A day of zeros may have gaps. With more, a quiet night and a lost day would pass for one.
_MIN_ZERO_SHARE = 0.75
# Rounded values do stay the same for an hour or two, and so does a standstill.
_LOADED = _Patience(6 * HOUR_S, 12)
# Only values that show a loaded road count: probes report one free-flow speed for days.
_LOADED_RANGES = {SPEED: (0, 20), DENSITY: (10, math.inf), OCCUPANCY: (5, math.inf)}


def impossible(name: str, values: Floats) -> Bools:
    return (values < 0) | (values > HIGHEST[name])


def speeds_of_nothing(values: Mapping[str, Floats]) -> Bools:
    """Where a speed of 0 means that no vehicle came, rather than that they stand. Needs flow and speed."""
    empty: Bools = (values[SPEED] == 0) & (values[FLOW] == 0)
    for name in values.keys() & {DENSITY, OCCUPANCY}:
        empty &= ~(values[name] > 0)
    return empty


def drop_impossible(values: Mapping[str, Floats]) -> dict[str, Floats]:
    """The same columns, of any one shape, with NaN for what cannot have been measured."""
    kept = {n: np.where(impossible(n, v), np.nan, v) if n in HIGHEST else v for n, v in values.items()}
    if FLOW in kept and SPEED in kept:
        kept[SPEED] = np.where(speeds_of_nothing(kept), np.nan, kept[SPEED])
    return kept


def stuck_history_s(interval_s: float) -> float:
    """How much of the past `mask_stuck` needs to judge a step."""
    return interval_s * max(patience.in_steps(interval_s) for patience in (_BUSY_FLOW, _ANY_FLOW, _LOADED))


def mask_stuck(panel: Panel) -> Panel:
    """NaN from the step at which a value has stayed the same for too long. Give it the unmasked past."""
    stuck = find_stuck(panel)
    masked = {name: np.where(found, np.nan, panel.values[name]) for name, found in stuck.items()}
    if FLOW in stuck and stuck[FLOW].any():
        masked[STUCK_FLOW] = np.where(stuck[FLOW], panel.values[FLOW], np.nan)
    return replace(panel, values={**panel.values, **masked})


def zero_steps(interval_s: float) -> int:
    """For so long a flow must have been 0 to be stuck."""
    return _ANY_FLOW.in_steps(interval_s)


def trailing_sums(values: Floats | Bools, steps: int) -> Floats:
    """Over each step and those just before it, along axis 0. NaN counts as 0."""
    sums: Floats = np.nancumsum(values, axis=0, dtype=float)
    sums[steps:] = sums[steps:] - sums[:-steps]
    return sums


def find_stuck(panel: Panel) -> dict[str, Bools]:
    values = {name: panel.values[name] for name in QUANTITIES if name in panel.values}
    same_for = {name: _steps_unchanged(column) for name, column in values.items()}
    busy_steps, any_steps, loaded_steps = (
        p.in_steps(panel.interval_s) for p in (_BUSY_FLOW, _ANY_FLOW, _LOADED)
    )
    stuck = {}
    if FLOW in values:
        is_busy = values[FLOW] * panel.interval_s >= BUSY_COUNT * HOUR_S
        stuck[FLOW] = same_for[FLOW] >= np.where(is_busy, busy_steps, any_steps)
        zero = values[FLOW] == 0
        if (empty := zero & (run_lengths(~(values[FLOW] > 0)) >= any_steps)).any():
            stuck[FLOW] |= empty & (trailing_sums(zero, any_steps) >= _MIN_ZERO_SHARE * any_steps)
    for name in values.keys() - {FLOW}:
        low, high = _LOADED_RANGES[name]
        stuck[name] = (same_for[name] >= loaded_steps) & (values[name] >= low) & (values[name] <= high)
        if FLOW in values:
            stuck[name] |= stuck[FLOW] & (same_for[name] >= busy_steps)
    return stuck


def _steps_unchanged(values: Floats) -> Floats:
    same = np.zeros(values.shape, dtype=bool)
    same[1:] = values[1:] == values[:-1]
    return run_lengths(same) + 1.0
