"""Picks the measurements that `dftb`, `snd` and `mcmaster` learn from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Bools, Ints
from wayside_edge.detectors.links.panel import DAY_S, FLOW, Panel, period_of_week
from wayside_training.links.fitting import UnfitLinkError

# Fewer say little about a distribution's tails, and a shorter time holds either no peak or no lull.
MIN_INTERVALS, MIN_MEASURED_S = 48, DAY_S / 2
# A quantity gives way to the next best if it has under this share of that one's values.
MIN_COVERAGE = 0.5
# Traffic further away than this on the clock is no guide to a period.
MAX_BORROW_S = 3 * 3600
# The minutes of a single day resemble each other, however many they are.
MIN_PERIODS_A_POOL = 2
_WEEKEND = np.arange(7) >= 5


def choose_quantity(panel: Panel, preferred: Sequence[str], with_flow: bool) -> tuple[str, Bools]:
    """The first quantity that a panel's one link has enough of, and the steps that have it."""
    known = {name: np.isfinite(panel.get(name)[:, 0]) for name in preferred}
    if with_flow:
        known = {name: steps & np.isfinite(panel.get(FLOW)[:, 0]) for name, steps in known.items()}
    most = max(int(steps.sum()) for steps in known.values())
    needed = max(MIN_INTERVALS, MIN_MEASURED_S / panel.interval_s)
    if most < needed:
        what = "a flow and a speed, density or occupancy" if with_flow else "a speed or a flow"
        raise UnfitLinkError(f"has {most} intervals with {what}, and needs {needed:.0f}")
    name = next(name for name, steps in known.items() if steps.sum() >= max(needed, MIN_COVERAGE * most))
    # A sensor that is stuck, or a lane that is shut.
    if not np.ptp(panel.get(name)[known[name], 0]):
        raise UnfitLinkError(f"has the same {name} throughout")
    return name, known[name]


@dataclass(frozen=True)
class Pools:
    """The steps that each period of the week learns from."""

    steps: list[Ints]
    # For each period, an index into `steps`. Periods may share a pool.
    schedule: Ints


def pool_periods(panel: Panel, known: Bools, periods_a_day: int, min_steps: int, by_weekday: bool) -> Pools:
    """A period with too few steps borrows: from like days, then from the hours around, then from all."""
    periods = period_of_week(panel, periods_a_day)
    counts = np.bincount(periods[known], minlength=7 * periods_a_day)
    needed = max(min_steps, MIN_PERIODS_A_POOL * DAY_S / periods_a_day / panel.interval_s)
    numbers: dict[bytes, int] = {}
    steps: list[Ints] = []
    schedule = []
    for period in range(len(counts)):
        choices = _wider_and_wider(period, periods_a_day, by_weekday)
        pool = next((pool for pool in choices if counts[pool].sum() >= needed), counts > 0) & (counts > 0)
        if (key := pool.tobytes()) not in numbers:
            numbers[key] = len(steps)
            steps.append(np.flatnonzero(known & pool[periods]))
        schedule.append(numbers[key])
    return Pools(steps, np.array(schedule))


def _wider_and_wider(period: int, periods_a_day: int, by_weekday: bool) -> Iterator[Bools]:
    """Masks over the periods of the week."""
    weekday, time = divmod(period, periods_a_day)
    if by_weekday:
        yield np.arange(7 * periods_a_day) == period
    apart = np.abs(np.arange(periods_a_day) - time)
    apart = np.minimum(apart, periods_a_day - apart)
    for reach in range(MAX_BORROW_S * periods_a_day // DAY_S + 1):
        yield np.outer(_WEEKEND if _WEEKEND[weekday] else ~_WEEKEND, apart <= reach).ravel()
