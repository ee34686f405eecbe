"""What vehicles say about themselves: one report as decoded, and many as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints

# 360 km/h: faster than anything on a public road, and below the formats' out-of-range markers.
MAX_SPEED_MPS = 100.0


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


_COLUMNS = tuple(field.name for field in fields(Reports))
