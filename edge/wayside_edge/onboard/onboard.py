"""The vehicle's counterpart of the pipeline: its own position, reports and sites in, warnings out. No I/O."""

from collections import deque
from dataclasses import replace
from math import inf, isnan
from typing import Any

import numpy as np

from wayside_edge.ingest.reports import Reports
from wayside_edge.models.bundle import Bundle
from wayside_edge.node.site_announcement import Announcement
from wayside_edge.onboard.pose import Pose
from wayside_edge.onboard.road_ahead import HORIZON_M, Locator, RoadAhead, Whereabouts
from wayside_edge.onboard.trail import draw_trail
from wayside_edge.onboard.warnings import Warnings
from wayside_edge.traffic.placing import STANDSTILL_MPS

# What was heard in this long is replayed when the road changes, so that detection does not start blind.
MEMORY_S = 60.0
# A minute of a full radio channel.
MAX_REMEMBERED_REPORTS = 100_000
# More than a day's drive passes. The furthest are forgotten first.
MAX_SITES = 256
# With less of a site left than this, the trail has to show what comes after it.
SITE_END_M = 600.0
# The trail is redrawn this often, as the vehicle moves and hears further.
REDRAW_S = 10.0
# A position this far from the last is a new journey, or a clock that has jumped.
MAX_GAP_S = 120.0


class Onboard:
    def __init__(self, name: str, built_in: Bundle) -> None:
        self.pose: Pose | None = None
        # The sites that the vehicle is on or approaching, nearest first.
        self.whereabouts: dict[str, Whereabouts] = {}
        # Each site's own model, where it has sent one.
        self.models: dict[str, Bundle] = {}
        self.heard = Reports.empty()
        self.built_in = built_in
        self._sites: dict[str, tuple[Announcement, Locator]] = {}
        self._roads_ahead: dict[str, RoadAhead] = {}
        self._trail: tuple[RoadAhead, Locator] | None = None
        self._trail_drawn_s = -inf
        self._path: deque[Pose] = deque(maxlen=round(MEMORY_S))
        self._warnings = Warnings(name)

    @property
    def on_trail(self) -> bool:
        return self._trail is not None

    def learn_site(self, announcement: Announcement) -> None:
        name, known = announcement.site.name, self._sites.get(announcement.site.name)
        unchanged = known is not None and known[0].site == announcement.site
        self._sites[name] = announcement, known[1] if known and unchanged else Locator(announcement.site)
        if not unchanged:
            self._roads_ahead.pop(name, None)
        if len(self._sites) > MAX_SITES:
            del self._sites[max(self._sites, key=self._distance_to_site_m)]

    def hear(self, reports: Reports) -> None:
        if len(reports):
            self.heard = Reports.concatenate([self.heard, reports])[-MAX_REMEMBERED_REPORTS:]
            for ahead in [*self._roads_ahead.values(), *(self._trail[:1] if self._trail else ())]:
                ahead.pipeline.add(reports)

    def move(self, pose: Pose) -> list[dict[str, Any]]:
        """Call about once a second. Returns the warning messages."""
        if self.pose and not 0 <= pose.time_s - self.pose.time_s <= MAX_GAP_S:
            self._path.clear()
            self._roads_ahead, self._trail, self._trail_drawn_s = {}, None, -inf
        if self.pose and (isnan(pose.heading_deg) or pose.speed_mps < STANDSTILL_MPS):
            pose = replace(pose, heading_deg=self.pose.heading_deg)
        if isnan(pose.heading_deg):
            return []
        self.pose = pose
        self._path.append(pose)
        self.heard = self.heard[np.abs(self.heard.time_s - pose.time_s) <= MEMORY_S]
        self._choose_sites(pose)
        hazards = [
            h
            for name, where in self.whereabouts.items()
            for h in self._roads_ahead[name].hazards(pose, where)
        ]
        self._follow_trail(pose)
        if self._trail and (where := self._trail[1].find(pose)):
            hazards += self._trail[0].hazards(pose, where)
        return self._warnings.update(pose, hazards)

    def _choose_sites(self, pose: Pose) -> None:
        found = [(name, where) for name, (_, locator) in self._sites.items() if (where := locator.find(pose))]
        # The one that we are on, and the next.
        self.whereabouts = dict(sorted(found, key=lambda site: -min(site[1].position_m, 0))[:2])
        self._roads_ahead = {
            name: ahead for name, ahead in self._roads_ahead.items() if name in self.whereabouts
        }
        for name in self.whereabouts:
            announcement, bundle = self._sites[name][0], self.models.get(name, self.built_in)
            if name not in self._roads_ahead:
                self._roads_ahead[name] = RoadAhead(
                    announcement.site, bundle, self.heard, announcement.normal
                )
            elif self._roads_ahead[name].bundle is not bundle:
                self._roads_ahead[name].bundle = bundle
                self._roads_ahead[name].pipeline.switch_model(bundle)

    def _follow_trail(self, pose: Pose) -> None:
        covered_m = 0.0
        for where in self.whereabouts.values():
            # Sites that meet, give or take a segment, cover the road together.
            covered_m = max(covered_m, where.remaining_m * (-where.position_m <= covered_m + 100))
        if covered_m >= SITE_END_M:
            self._trail, self._trail_drawn_s = None, -inf
        elif self._trail is None or pose.time_s - self._trail_drawn_s >= REDRAW_S:
            near = self.heard[np.hypot(*pose.offsets_m(self.heard.lat, self.heard.lon)) < HORIZON_M]
            site = draw_trail(self._path, near)
            self._trail = (RoadAhead(site, self.built_in, near), Locator(site)) if site else None
            self._trail_drawn_s = pose.time_s

    def _distance_to_site_m(self, name: str) -> float:
        return self.pose.distance_m(*self._sites[name][0].site.roads[0].centerline[0]) if self.pose else 0.0
