"""Watches one site from a moving vehicle, and says what lies ahead on it."""

from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.ingest.reports import Reports
from wayside_edge.models.bundle import Bundle
from wayside_edge.onboard import trail
from wayside_edge.onboard.pose import Pose
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import Site
from wayside_edge.traffic.placing import RoadMap
from wayside_edge.traffic.segments import Segments

# A minute's drive: a warning any earlier is forgotten.
HORIZON_M = 2000.0
# A road counts as ahead from this far, if its start is this nearly straight on and it runs our way.
APPROACH_M, APPROACH_DEG, APPROACH_TURN_DEG = 1000.0, 12.0, 35.0
# Traffic is a queue to warn of only for a driver who must lose at least this much speed for it.
CLOSING_SPEED_MPS = 5.0


@dataclass(frozen=True)
class Hazard:
    # "queue" is the tail of slow traffic, whatever its reason. "incident" is the cause of an alert.
    type: str
    distance_m: float
    lat: float
    lon: float
    speed_mps: float | None = None
    kind: str | None = None
    cause: str | None = None


@dataclass(frozen=True)
class Whereabouts:
    road: int
    # Negative before the road begins.
    position_m: float
    remaining_m: float


class Locator:
    def __init__(self, site: Site) -> None:
        self._segments = Segments(site)
        self._map: RoadMap | None = None
        self._points = np.array(
            [
                line.locate(at_m)
                for line in self._segments.centerlines
                for at_m in np.arange(0, line.length_m, APPROACH_M)
            ]
        )

    def find(self, pose: Pose) -> Whereabouts | None:
        """The road that the vehicle is on, or else the nearest that it is heading for."""
        # Most announced sites are far away, and not worth a map.
        if np.hypot(*pose.offsets_m(*self._points.T)).min() > 1.2 * APPROACH_M:
            return None
        self._map = self._map or RoadMap(self._segments)
        place = self._map.place(pose.as_reports())
        found = [(int(road), float(at_m)) for road, at_m in zip(place.road, place.position_m, strict=True)]
        found = [(road, at_m) for road, at_m in found if at_m < self._segments.centerlines[road].length_m]
        for road, line in enumerate(self._segments.centerlines if not found else ()):
            ahead_m, right_m = pose.offsets_m(*np.array([line.locate(0), line.locate(50)]).T)
            off_deg, turn_deg = np.degrees(
                np.arctan2([right_m[0], np.diff(right_m)[0]], [ahead_m[0], np.diff(ahead_m)[0]])
            )
            if (
                0 < ahead_m[0] < APPROACH_M
                and abs(off_deg - turn_deg / 2) < APPROACH_DEG
                and abs(turn_deg) < APPROACH_TURN_DEG
            ):
                found.append((road, -float(np.hypot(ahead_m[0], right_m[0]))))
        if not found:
            return None
        road, position_m = max(found, key=lambda place: place[1])
        return Whereabouts(road, position_m, self._segments.centerlines[road].length_m - position_m)


class RoadAhead:
    def __init__(self, site: Site, bundle: Bundle, heard: Reports, normal: Floats | None = None) -> None:
        """`heard` is what the vehicle knows of the traffic, and `normal` what a roadside node does."""
        self.site, self.bundle = site, bundle
        self.pipeline = Pipeline(site, bundle, guessed_roads=site.name == trail.NAME)
        if normal is not None:
            self.pipeline.monitor.history.normal = normal.copy()
        self.pipeline.add(heard)

    def hazards(self, pose: Pose, where: Whereabouts) -> list[Hazard]:
        self.pipeline.advance(pose.time_s)
        segments, conditions = self.pipeline.monitor.segments, self.pipeline.monitor.conditions()
        hazards = [
            Hazard(
                "incident",
                alert.position_m - where.position_m,
                alert.lat,
                alert.lon,
                None,
                alert.kind,
                alert.cause,
            )
            for alert in self.pipeline.open_alerts()
            if alert.road == self.site.roads[where.road].id
            and alert.position_m > where.position_m
            and not alert.doubted
        ]
        slow = conditions.congested & (conditions.speed_mps < pose.speed_mps - CLOSING_SPEED_MPS)
        for slot in np.flatnonzero(
            slow & (segments.road == where.road) & (segments.start_m > where.position_m)
        )[:1]:
            tail_m, speed_mps = float(segments.start_m[slot]), round(float(conditions.speed_mps[slot]), 1)
            hazards.append(
                Hazard(
                    "queue",
                    tail_m - where.position_m,
                    *segments.centerlines[where.road].locate(tail_m),
                    speed_mps,
                )
            )
        return [hazard for hazard in hazards if hazard.distance_m <= HORIZON_M]
