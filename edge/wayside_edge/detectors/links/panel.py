"""Link measurements on a regular grid of intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints

FLOW, SPEED, DENSITY, OCCUPANCY = QUANTITIES = ("flow_vph", "speed_kmh", "density_vpkm", "occupancy_pct")
# A column of the flows that were left out for having stayed the same, with NaN elsewhere.
STUCK_FLOW = "stuck flow"
HOUR_S, DAY_S = 3600, 86_400
SATURDAY, SUNDAY = 5, 6
# 1 January 1970 was a Thursday.
_EPOCH_WEEKDAY = 3
# Clocks change on a quarter of an hour, in every zone.
_OFFSET_HOLDS_S = 900


@dataclass(frozen=True)
class Panel:
    """A step is one interval, named by its start. Its values are known only at its end."""

    start_s: float
    interval_s: float
    links: tuple[str, ...]
    # Each is (step, link), NaN where nothing was measured. The keys are QUANTITIES and any further columns.
    values: Mapping[str, Floats]
    # An IANA name, or None for the machine's zone.
    zone: str | None = None

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    @property
    def time_s(self) -> Floats:
        return self.start_s + self.interval_s * np.arange(len(self))

    @cached_property
    def local_s(self) -> Floats:
        """Each step's start on the wall clock, which is what traffic follows."""
        return wall_clock_s(self.time_s, self.zone)

    @property
    def day(self) -> Ints:
        """Local days since 1970."""
        return (self.local_s // DAY_S).astype(np.int64)

    @property
    def weekday(self) -> Ints:
        return weekday_of(self.day)

    @property
    def time_of_day_s(self) -> Floats:
        return self.local_s % DAY_S

    @property
    def measured(self) -> Bools:
        """(step, link): whether any of the QUANTITIES has a value, or had one that was stuck."""
        found = np.zeros((len(self), len(self.links)), dtype=bool)
        for name in (*QUANTITIES, STUCK_FLOW):
            if name in self.values:
                found |= np.isfinite(self.values[name])
        return found

    def get(self, name: str) -> Floats:
        """All NaN if there is no such column. A missing density is flow over speed, and the reverse."""
        missing = np.full((len(self), len(self.links)), np.nan)
        values = self.values.get(name, missing)
        divisor = self.values.get({DENSITY: SPEED, SPEED: DENSITY}.get(name, ""))
        if divisor is None or FLOW not in self.values:
            return values
        derived: Floats = np.divide(self.values[FLOW], divisor, out=missing.copy(), where=divisor > 0)
        return np.where(np.isnan(values), derived, values)

    def step_at(self, time_s: float) -> int:
        """The first step that starts at or after a time; from 0 to the panel's length."""
        return int(np.clip(np.ceil((time_s - self.start_s) / self.interval_s), 0, len(self)))

    def steps(self, first: int, stop: int | None = None) -> Self:
        """`first` must not be negative."""
        values = {name: column[first:stop] for name, column in self.values.items()}
        return replace(self, start_s=self.start_s + first * self.interval_s, values=values)

    def select(self, links: Sequence[str]) -> Self:
        """These links in this order. One that the panel lacks is all NaN."""
        if tuple(links) == self.links:
            return self
        numbers = {link: number for number, link in enumerate(self.links)}
        index = np.array([numbers.get(link, -1) for link in links], dtype=np.int64)
        values = {name: np.full((len(self), len(index)), np.nan) for name in self.values}
        for name, column in values.items():
            column[:, index >= 0] = self.values[name][:, index[index >= 0]]
        return replace(self, links=tuple(links), values=values)


def period_of_week(panel: Panel, periods_a_day: int) -> Ints:
    """Each step's period, counted from Monday's midnight on the wall clock."""
    return panel.weekday * periods_a_day + (panel.time_of_day_s * periods_a_day // DAY_S).astype(np.int64)


def weekday_of(day: Ints) -> Ints:
    """For days since 1970. Monday is 0."""
    return (day + _EPOCH_WEEKDAY) % 7


def wall_clock_s(time_s: Floats, zone: str | None) -> Floats:
    """Unix times as the seconds since 1970 that a clock in the zone shows."""
    tz = None if zone is None else ZoneInfo(zone)

    def offsets_s(instants_s: Floats) -> Floats:
        clocks = (datetime.fromtimestamp(s, UTC).astimezone(tz) for s in instants_s.tolist())
        return np.array([offset.total_seconds() if (offset := c.utcoffset()) else 0.0 for c in clocks])

    # Asking twice a day is enough, except on the days when the answers differ.
    days, day = np.unique(time_s // DAY_S * DAY_S, return_inverse=True)
    offset_s = offsets_s(days)[day]
    changing = offset_s != offsets_s(days + DAY_S)[day]
    offset_s[changing] = offsets_s(time_s[changing] // _OFFSET_HOLDS_S * _OFFSET_HOLDS_S)
    return time_s + offset_s
