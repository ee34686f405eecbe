"""Contexts as a forest's features: Table 1 of Evans, Waterson and Hamilton (2019)."""

from dataclasses import dataclass
from datetime import UTC, datetime
from enum import Enum, auto
from zoneinfo import ZoneInfo

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.links.panel import DAY_S
from wayside_edge.errors import InputError
from wayside_training.links.contexts.context import Context

# The paper's value for "not now", which is beyond any number of days to go.
FAR_DAYS = 100.0
# The crowd from a late match is on the road after midnight, when the paper's "day of the event" is over.
AFTERMATH_S = 3 * 3600


class Encoding(Enum):
    SINGLE_DAY = auto()
    SEVERAL_DAYS = auto()
    SEVERAL_DAYS_WITH_REFERENCE = auto()


@dataclass(frozen=True)
class Schedule:
    """A context's occurrences in order, in seconds on the wall clock, as in `Panel.local_s`."""

    name: str
    encoding: Encoding
    start_s: Floats
    end_s: Floats
    # What the feature counts down to.
    anchor_s: Floats
    # When the feature does so.
    from_s: Floats
    until_s: Floats

    @property
    def idle(self) -> float:
        """The feature while nothing is on."""
        return 0.0 if self.encoding is Encoding.SEVERAL_DAYS else FAR_DAYS

    def encode(self, local_s: Floats) -> tuple[Floats, Bools]:
        """The feature at rising times, and whether an occurrence is on. Of two, the nearer counts."""
        to_go_s = np.full(len(local_s), np.inf)
        firsts, stops = np.searchsorted(local_s, [self.from_s, self.until_s])
        for first, stop, anchor_s in zip(firsts, stops, self.anchor_s, strict=True):
            own_s, others_s = anchor_s - local_s[first:stop], to_go_s[first:stop]
            to_go_s[first:stop] = np.where(np.abs(own_s) < np.abs(others_s), own_s, others_s)
        on = np.isfinite(to_go_s)
        return np.where(on, to_go_s / DAY_S, self.idle), on


def schedule_of(context: Context, zone: str | None) -> Schedule:
    """The encoding follows from the occurrences: whether any outlasts a day, and any has a reference."""
    rows = [
        [_wall_clock_s(moment, zone) for moment in (each.start, each.end or each.start, each.reference)]
        for each in context.occurrences
    ]
    start_s, end_s, reference_s = np.array(sorted(rows, key=lambda row: row[:2])).reshape(-1, 3).T
    # When clocks go back, an end that is later can show up to an hour earlier.
    if (backwards := end_s < start_s - 3600).any():
        start = datetime.fromtimestamp(start_s[backwards][0], UTC)
        raise InputError(f"the context {context.label!r} of {start:%Y-%m-%d %H:%M} ends before it starts")
    referenced = np.isfinite(reference_s)
    anchor_s = start_s.copy()
    anchor_s[referenced] = reference_s[referenced]
    if (end_s - start_s <= DAY_S).all():
        from_s = start_s // DAY_S * DAY_S
        whole_day = end_s - start_s == DAY_S
        until_s = np.maximum(from_s + DAY_S, np.where(whole_day, end_s, end_s + AFTERMATH_S))
        return Schedule(context.label, Encoding.SINGLE_DAY, start_s, end_s, anchor_s, from_s, until_s)
    if not referenced.any():
        return Schedule(context.label, Encoding.SEVERAL_DAYS, start_s, end_s, end_s, start_s, end_s)
    encoding = Encoding.SEVERAL_DAYS_WITH_REFERENCE
    return Schedule(context.label, encoding, start_s, end_s, anchor_s, start_s, end_s)


def _wall_clock_s(moment: datetime | None, zone: str | None) -> float:
    if moment is None:
        return np.nan
    if moment.tzinfo is not None:
        moment = moment.astimezone(None if zone is None else ZoneInfo(zone))
    return moment.replace(tzinfo=UTC).timestamp()
