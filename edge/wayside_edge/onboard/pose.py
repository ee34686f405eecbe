"""Where a vehicle is, and how other things lie from there."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.ingest.reports import Reports
from wayside_edge.site.geodesy import offsets_m, wrap_degrees


@dataclass(frozen=True)
class Pose:
    time_s: float
    lat: float
    lon: float
    speed_mps: float
    heading_deg: float

    @classmethod
    def of(cls, reports: Reports, row: int) -> Self:
        columns = (reports.time_s, reports.lat, reports.lon, reports.speed_mps, reports.heading_deg)
        return cls(*(float(column[row]) for column in columns))

    def as_reports(self) -> Reports:
        values = np.array([[self.time_s], [self.lat], [self.lon], [self.speed_mps], [self.heading_deg]])
        time_s, lat, lon, speed_mps, heading_deg = values
        return Reports(
            np.zeros(1, dtype=np.int64), time_s, lat, lon, speed_mps, heading_deg, np.zeros(1, dtype=bool)
        )

    def offsets_m(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """Ahead, and to the right."""
        return offsets_m(self.lat, self.lon, self.heading_deg, lat, lon)

    def distance_m(self, lat: float, lon: float) -> float:
        return float(np.hypot(*self.offsets_m(np.array(lat), np.array(lon))))

    def turns_deg(self, heading_deg: Floats) -> Floats:
        return wrap_degrees(heading_deg - self.heading_deg)
