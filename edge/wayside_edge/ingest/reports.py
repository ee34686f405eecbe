"""What vehicles say about themselves: one report as decoded, and many as arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from enum import IntFlag
from typing import NamedTuple, Self

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints

# 360 km/h: faster than anything on a public road, and below the formats' out-of-range markers.
MAX_SPEED_MPS = 100.0


class Flag(IntFlag):
    """What a sender says outright. The values are sent in native messages, so they never change."""

    HAZARD = 1
    HARD_BRAKE = 2
    ABS = 4
    AIRBAG = 8
    DISABLED = 16
    # The sender's role: it works on the road, or is a police, rescue or recovery vehicle on duty.
    ROADWORKS = 32
    EMERGENCY = 64
    # A DENM. The position, speed and heading are the event's, so the report is not traffic.
    NOTICE = 128
    # What a notice is about, besides DISABLED, HARD_BRAKE, ROADWORKS and EMERGENCY.
    STATIONARY = 256
    CRASH = 512
    WRONG_WAY = 1024
    QUEUE = 2048
    # The sender takes its notice back.
    CANCELLED = 4096

    @property
    def words(self) -> list[str]:
        """As tables and `wayside decode` spell them.

        >>> Flag(17).words
        ['hazard', 'disabled']
        """
        return [word for word, value in FLAG_WORDS.items() if self.value & value]


FLAG_WORDS = {name.lower(): flag.value for name, flag in Flag.__members__.items()}
ALL_FLAGS = sum(FLAG_WORDS.values())
FLAGS_DTYPE = np.int16
# Why a notice is not counted among the reports.
NOTICE_REASON = "DENM, which is taken as evidence and not as traffic"


def flags_named(words: Iterable[object]) -> int:
    """The bits of these words, in any case. What names no flag is passed over."""
    return sum({FLAG_WORDS.get(word.lower(), 0) for word in words if isinstance(word, str)})


class Report(NamedTuple):
    """One decoded report. NaN stands for a value that the sender marked unavailable."""

    vehicle_id: int | str
    time_s: float
    lat: float
    lon: float
    speed_mps: float
    heading_deg: float
    accel_mps2: float
    # Above 0 when the format's time field wraps: time_s is then Unix time modulo this period.
    time_wrap_s: float = 0.0
    # True when the values are the mean of a subcluster that this vehicle belongs to.
    pooled: bool = False
    # The bits of `Flag`.
    flags: int = 0


# `new_tuple(Report, values)` saves decoders the Python call that `Report(*values)` makes.
new_tuple = tuple.__new__


@dataclass(frozen=True, slots=True)
class Reports:
    """A batch of reports in Unix time. `vehicle` is any integer that tells senders apart."""

    vehicle: Ints
    time_s: Floats
    lat: Floats
    lon: Floats
    speed_mps: Floats
    heading_deg: Floats
    pooled: Bools
    # The bits of `Flag`. Left out, no report has any.
    flags: Ints = field(default_factory=lambda: np.empty(0, FLAGS_DTYPE))

    def __post_init__(self) -> None:
        if not len(self.flags):
            object.__setattr__(self, "flags", np.zeros(len(self.time_s), FLAGS_DTYPE))

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: Ints | Bools | slice) -> Self:
        if not isinstance(rows, slice) and rows.dtype == bool:
            # A mask is slow to apply, so turn it into indices once.
            rows = np.flatnonzero(rows)
        return type(self)(*(getattr(self, name)[rows] for name in _COLUMNS))

    @classmethod
    def empty(cls) -> Self:
        none = np.empty(0)
        return cls(np.empty(0, dtype=np.int64), none, none, none, none, none, np.empty(0, dtype=bool))

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        if len(batches) < 2:
            return batches[0] if batches else cls.empty()
        return cls(*(np.concatenate([getattr(batch, name) for batch in batches]) for name in _COLUMNS))

    def rows(self) -> list[Report]:
        """Each as a report to send. Acceleration is not kept."""
        sent = (self.vehicle, self.time_s, self.lat, self.lon, self.speed_mps, self.heading_deg)
        rest = (np.full(len(self), np.nan), np.zeros(len(self)), self.pooled, self.flags)
        return list(map(Report, *(column.tolist() for column in (*sent, *rest))))

    def flagged(self, flags: Flag) -> Bools:
        """True where a report has any of these flags."""
        has_any: Bools = self.flags & flags.value != 0
        return has_any

    def usable(self) -> Bools:
        """True where time, position and speed are known and possible. The heading may be unknown."""
        return (
            np.isfinite(self.time_s)
            & (np.abs(self.lat) <= 90)
            & (np.abs(self.lon) <= 180)
            & (self.speed_mps >= 0)
            & (self.speed_mps <= MAX_SPEED_MPS)
            & ~(np.abs(self.heading_deg) > 360)
        )


_COLUMNS = tuple(column.name for column in fields(Reports))
