"""The grid of a panel, and where on it each record belongs."""

from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.detectors.links.intervals import MAX_EARLY_SHARE
from wayside_edge.detectors.links.panel import DAY_S, wall_clock_s
from wayside_edge.errors import InputError
from wayside_tools.files.link_data.records import Records
from wayside_tools.files.link_data.row_spacing import (
    MIN_SPACINGS,
    Period,
    commonest,
    phase,
    sample_times,
    usual_spacing_s,
)

# No detector counts over less.
MIN_INTERVAL_S = 1
# Far enough to be in the other season.
HALF_YEAR_S = 182 * DAY_S
# Keeps a quotient that should be whole from being rounded the wrong way.
ROUNDING = 1e-6


@dataclass(frozen=True)
class Grid:
    """A slot is one of a link's own intervals, and a step one of the panel's. Both count from `origin_s`."""

    period: Period
    origin_s: float
    interval_s: float
    links: tuple[str, ...]
    # These three are by a link's code. The column is its index in `links`, or -1.
    column: Ints
    slot_s: Floats
    phase: Floats

    def slots(self, link: Ints, time_s: Floats, end_times: bool) -> Ints:
        """For times within the period."""
        lowest = MAX_EARLY_SHARE - 1 if end_times else -MAX_EARLY_SHARE
        offset = (self.phase[link] - lowest) % 1 + lowest
        nearest: Floats = np.floor((time_s - self.origin_s) / self.slot_s[link] - offset + 0.5)
        return nearest.astype(np.int64) - int(end_times)

    def step_ending(self, slot: Ints, slot_s: Floats | float) -> Ints:
        """The step in which a slot ends, and so becomes known."""
        return np.ceil((slot + 1) * (slot_s / self.interval_s) - ROUNDING).astype(np.int64) - 1

    def step_complete(self, slot: Ints, slot_s: Floats) -> Ints:
        """The last step that is over when a slot ends."""
        return np.floor((slot + 1) * (slot_s / self.interval_s) + ROUNDING).astype(np.int64) - 1


def plan_grid(
    records: Records, period: Period, zone: str | None, interval_s: float | None, stated_s: float | None
) -> Grid:
    """`interval_s` is the interval that the caller wants, and `stated_s` the one that the files name."""
    samples = sample_times(records, period)
    usual_s = _usual_interval_s(records, samples, interval_s, stated_s)
    if usual_s < MIN_INTERVAL_S:
        raise InputError(
            f"{records.blocks[0].path}: has a row every {usual_s:g} s. If its times are a spreadsheet's day "
            "numbers, format them as dates"
        )
    slot_s, phases = np.full(len(records.links), usual_s), np.zeros(len(records.links))
    # Standard time, so that a day's step never starts on the day before.
    seasons_s = period.start_s + np.array([0.0, HALF_YEAR_S])
    origin_s = period.start_s - float((wall_clock_s(seasons_s, zone) - seasons_s).min())
    for code, time_s in samples.items():
        if len(time_s) > MIN_SPACINGS:
            slot_s[code] = usual_spacing_s(np.diff(time_s))
        phases[code] = phase(time_s - origin_s, slot_s[code])
    ids = list(records.links)
    codes = sorted(samples, key=ids.__getitem__)
    column = np.full(len(ids), -1)
    column[codes] = np.arange(len(codes))
    return Grid(period, origin_s, interval_s or usual_s, tuple(ids[c] for c in codes), column, slot_s, phases)


def _usual_interval_s(
    records: Records, samples: dict[int, Floats], interval_s: float | None, stated_s: float | None
) -> float:
    path = records.blocks[0].path
    if telling := [time_s for time_s in samples.values() if len(time_s) > MIN_SPACINGS]:
        usual_s = commonest(np.array([usual_spacing_s(np.diff(time_s)) for time_s in telling]))
        if interval_s and usual_s > interval_s:
            raise InputError(
                f"{path}: has a row every {usual_s:g} s, too few for intervals of {interval_s:g} s"
            )
        return usual_s
    spacings_s = np.concatenate([np.diff(time_s) for time_s in samples.values()])
    clues_s = [interval_s, stated_s, usual_spacing_s(spacings_s) if len(spacings_s) else None]
    if not any(clues_s):
        raise InputError(
            f"{path}: no link has rows at two times, so the interval is not known: give --interval-s"
        )
    return float(min(filter(None, clues_s)))
