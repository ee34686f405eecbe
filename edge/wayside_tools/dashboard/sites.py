"""What is known of one site, and how much of it can still be believed. `now_s` is monotonic."""

import secrets
from collections import Counter
from dataclasses import asdict
from math import inf
from typing import Any

from wayside_edge.node.health import HEALTH_INTERVAL_S
from wayside_edge.node.segments_topic import FEED_STOPPED_S
from wayside_tools.dashboard.alert_history import Stories, Story
from wayside_tools.dashboard.messages import AlertMessage, Health, Segment
from wayside_tools.dashboard.speeds import SpeedHistory

# Three missed health messages. The broker's last will can take 45 s.
SILENT_AFTER_S = 3 * HEALTH_INTERVAL_S + 1
# By then a working node has either sent new segments or withdrawn the old.
SEGMENTS_STALE_S = FEED_STOPPED_S + HEALTH_INTERVAL_S
_WORKING = ("up", "degraded")


class SiteView:
    def __init__(self, name: str, now_s: float) -> None:
        self.name = name
        # Vehicles publish health too, and their last will looks like any node's.
        self.is_roadside = False
        self.shapes: list[dict[str, Any]] = []
        self.speeds, self.stories = SpeedHistory(), Stories()
        # The page fetches a part again when its revision changes.
        self.revisions: dict[str, str] = {}
        self._health: Health | None = None
        self._segments: list[Segment] = []
        self._expected_s, self._alive_s, self._segments_s = now_s, -inf, -inf
        self.revise("shapes", "speeds", "alerts")

    def revise(self, *parts: str) -> None:
        # Random, so that a page which outlives this process cannot mistake a new revision for an old one.
        self.revisions |= {part: secrets.token_hex(6) for part in parts}

    def hear_shapes(self, shapes: list[dict[str, Any]]) -> None:
        self.is_roadside |= bool(shapes)
        if shapes != self.shapes:
            self.shapes = shapes
            self.revise("shapes")

    def hear_health(self, health: Health, retained: bool, now_s: float) -> None:
        self.is_roadside |= health.status != "down"
        self._health = health
        if health.status == "down":
            self._forget_present()
        elif not retained:
            self._alive_s = now_s

    def hear_segments(
        self, time_s: float | None, segments: list[Segment], retained: bool, now_s: float
    ) -> None:
        self.is_roadside, self._segments, self._segments_s = True, segments, now_s
        if not retained:
            self._alive_s = now_s
            if self.stories.settle(segments):
                self.revise("alerts")
        if time_s is not None:
            self.speeds.add(time_s, segments, now_s)
            self.revise("speeds")

    def hear_alert(self, message: AlertMessage) -> Story:
        self.is_roadside = True
        self.revise("alerts")
        return self.stories.hear(message)

    def start_over(self, now_s: float) -> None:
        """The connection to the broker has ended or begun, so the node must show again that it lives."""
        self._expected_s, self._alive_s = now_s, -inf
        self._forget_present()

    def status(self, connected: bool, now_s: float) -> str:
        """The node's own word, or "unreachable", "waiting" or "silent" when that cannot be relied on."""
        if not connected:
            return "unreachable"
        # A retained "up" may be days old.
        if self._health and (self._health.status == "down" or now_s - self._alive_s <= SILENT_AFTER_S):
            return self._health.status
        return "waiting" if now_s - self._expected_s <= SILENT_AFTER_S else "silent"

    def summary(self, connected: bool, now_s: float) -> dict[str, Any]:
        status = self.status(connected, now_s)
        states = Counter(one.state for one in self._segments) if self._is_current(status, now_s) else {}
        return {
            "name": self.name,
            "status": status,
            "watching": bool(states.keys() - {"unknown"}),
            "open_alerts": sum(not story.over for story in self.stories),
        }

    def view(self, connected: bool, now_s: float) -> dict[str, Any]:
        summary, segments = self.summary(connected, now_s), self._segments
        if not self._is_current(summary["status"], now_s):
            segments = [Segment(one.road, one.start_m, one.end_m, "unknown") for one in segments]
        return summary | {
            "time": self.speeds.latest_s,
            "heard_ago_s": None if self._alive_s == -inf else round(now_s - self._alive_s),
            "health": self._health and asdict(self._health),
            "segments": [asdict(segment) for segment in segments],
            "revisions": dict(self.revisions),
        }

    def _is_current(self, status: str, now_s: float) -> bool:
        return status in _WORKING and now_s - self._segments_s <= SEGMENTS_STALE_S

    def _forget_present(self) -> None:
        self._segments_s = -inf
        self.stories.doubt()
        self.revise("alerts")
