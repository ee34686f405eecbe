"""When each vehicle reaches a queue, and how far ahead of that it was warned."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.ingest.reports import Reports
from wayside_edge.traffic.conditions import CONGESTED_SPEED_SHARE


@dataclass(frozen=True)
class Drive:
    time_s: Floats
    driven_m: Floats
    # The first time under half the limit, after having been over it. None if that never happens.
    queue_s: float | None

    def warned_m(self, warnings: list[dict[str, Any]]) -> int | None:
        """The distance still to drive to the queue at the first warning before it."""
        if self.queue_s is None or not warnings or warnings[0]["time"] >= self.queue_s:
            return None
        return round(
            float(np.ptp(np.interp([warnings[0]["time"], self.queue_s], self.time_s, self.driven_m)))
        )


def follow(reports: Reports, vehicle: int, limit_mps: float) -> Drive:
    own = reports[reports.vehicle == vehicle]
    slow = own.speed_mps < CONGESTED_SPEED_SHARE * limit_mps
    slow &= np.cumsum(~slow) > 0
    driven_m = np.cumsum(own.speed_mps * np.diff(own.time_s, prepend=own.time_s[0]))
    return Drive(own.time_s, driven_m, float(own.time_s[slow.argmax()]) if slow.any() else None)


def next_vehicles(reports: Reports, after_s: float, count: int) -> list[int]:
    """The first so many that are first heard after a time."""
    vehicles, first_row = np.unique(reports.vehicle, return_index=True)
    order = np.argsort(first_row)
    return [int(vehicle) for vehicle in vehicles[order][reports.time_s[first_row[order]] >= after_s][:count]]
