"""What is known of one site, and how much of it can still be believed. `now_s` is monotonic."""

from collections.abc import Sequence
from math import inf

from wayside_edge.node.health import HEALTH_INTERVAL_S
from wayside_edge.node.segments_topic import FEED_STOPPED_S
from wayside_edge.site import Road
from wayside_tools.dashboard.messages import Health, Segment
from wayside_tools.dashboard.road_shape import RoadShape
from wayside_tools.dashboard.speeds import SpeedHistory

# Three missed health messages. The broker's last will can take 45 s.
SILENT_AFTER_S = 3 * HEALTH_INTERVAL_S + 1
# By then a working node has either sent new segments or withdrawn the old.
SEGMENTS_STALE_S = FEED_STOPPED_S + HEALTH_INTERVAL_S
WORKING = ("up", "degraded")
# Segments start and end on whole metres.
_LENGTH_TOLERANCE_M = 2.0


class SiteStatus:
    def __init__(self, name: str, now_s: float) -> None:
        self.name = name
        # Vehicles publish health too, and their last will looks like any node's.
        self.is_roadside = False
        self.health: Health | None = None
        self.speeds = SpeedHistory()
        # Every road's length, and the shapes of those that have one. They are replaced, never changed.
        self.lengths_m: dict[str, float] = {}
        self.shapes: dict[str, RoadShape] = {}
        self._announced: dict[str, RoadShape] = {}
        self._segments: list[Segment] = []
        self._expected_s, self.alive_s, self._segments_s = now_s, -inf, -inf

    def hear_roads(self, roads: Sequence[Road]) -> None:
        self.is_roadside |= bool(roads)
        if list(roads) != [shape.road for shape in self._announced.values()]:
            self._announced = {road.id: RoadShape(road) for road in roads}
            self._lay_out()

    def hear_health(self, health: Health, retained: bool, now_s: float) -> None:
        self.is_roadside |= health.status != "down"
        self.health = health
        if health.status == "down":
            self._segments_s = -inf
        elif not retained:
            self.alive_s = now_s

    def hear_segments(
        self, time_s: float | None, segments: list[Segment], retained: bool, now_s: float
    ) -> None:
        self.is_roadside, self._segments, self._segments_s = True, segments, now_s
        self._lay_out()
        if not retained:
            self.alive_s = now_s
        if time_s is not None:
            self.speeds.add(time_s, segments, now_s)

    def start_over(self, now_s: float) -> None:
        """The connection to the broker has ended, so the node must show again that it lives."""
        self._expected_s, self.alive_s, self._segments_s = now_s, -inf, -inf

    def status(self, connected: bool, now_s: float) -> str:
        """The node's own word, or "unreachable", "waiting" or "silent" when that cannot be relied on."""
        if not connected:
            return "unreachable"
        # A retained "up" may be days old.
        if self.health and (self.health.status == "down" or now_s - self.alive_s <= SILENT_AFTER_S):
            return self.health.status
        return "waiting" if now_s - self._expected_s <= SILENT_AFTER_S else "silent"

    def segments(self, connected: bool, now_s: float) -> list[Segment]:
        """All unknown, unless they are fresh from a node that works."""
        if self.status(connected, now_s) in WORKING and now_s - self._segments_s <= SEGMENTS_STALE_S:
            return self._segments
        return [Segment(one.road, one.start_m, one.end_m, "unknown") for one in self._segments]

    def _lay_out(self) -> None:
        lengths_m = {road: shape.line.length_m for road, shape in self._announced.items()}
        if self._segments:
            lengths_m = {}
            for one in self._segments:
                lengths_m[one.road] = max(one.end_m, lengths_m.get(one.road, 0.0))
        # A retained announcement can be older than the site file that the node now runs.
        shapes = {
            road: shape
            for road, shape in self._announced.items()
            if abs(shape.line.length_m - lengths_m.get(road, inf)) <= _LENGTH_TOLERANCE_M
        }
        if (lengths_m, shapes) != (self.lengths_m, self.shapes):
            self.lengths_m, self.shapes = lengths_m, shapes
