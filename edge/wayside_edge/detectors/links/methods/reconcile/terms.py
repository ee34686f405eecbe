"""The predictors that depend on the date and the time alone."""

import math
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.detectors.links.panel import DAY_S

# The paper's numbers of Fourier pairs.
DAILY_HARMONICS, WEEKLY_HARMONICS = 3, 2


@dataclass(frozen=True)
class Calendar:
    """Days are local days since 1970, cut into slots of one interval on the wall clock."""

    interval_s: float
    # The fitted days. The last is left out.
    first_day: int
    stop_day: int
    # Those that fall on working days. Without any, there are no holiday terms.
    holidays: Ints

    @property
    def slots(self) -> int:
        return math.ceil(DAY_S / self.interval_s)

    def terms(self, days: Ints) -> Floats:
        """(day, slot, term), all of a size near 1."""
        time_days = days[:, None].astype(np.float64) + np.arange(self.slots) * self.interval_s / DAY_S
        # A fortnight's slope is mostly chance. It is followed for one day, as in the paper, then held.
        held = np.clip(time_days, self.first_day, self.stop_day + 1)
        trend = (held - self.stop_day) / (self.stop_day - self.first_day)
        daily = [np.ones_like(time_days), *_fourier(time_days % 1, DAILY_HARMONICS)]
        columns = [trend, *daily, *_fourier(time_days % 7 / 7, WEEKLY_HARMONICS)]
        if len(self.holidays):
            # A holiday has a shape of its own, which the next day must take out of its lag of one day.
            for days_after in (0, 1):
                applies = np.isin(days - days_after, self.holidays)[:, None]
                columns += [applies * column for column in daily]
        return np.stack(columns, axis=-1)


def _fourier(turns: Floats, harmonics: int) -> list[Floats]:
    return [wave(2 * np.pi * k * turns) for k in range(1, harmonics + 1) for wave in (np.sin, np.cos)]
