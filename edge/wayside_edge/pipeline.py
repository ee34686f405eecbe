"""The one pipeline: reports, link records and the time in, alerts out. It has no sockets, files or clock."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.desk import AlertDesk
from wayside_edge.alerts.snapshot import restore_snapshot, take_snapshot
from wayside_edge.arrays import Floats
from wayside_edge.detectors.vehicles.detector import Detector
from wayside_edge.ingest.reports import Reports
from wayside_edge.models.bundle import Bundle
from wayside_edge.site import Site
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.monitor import Monitor, Tick

if TYPE_CHECKING:
    from wayside_edge.detectors.links.live.watch import LinkWatch

# An incident disturbs traffic this far around its cause and queue, so none of that is learned as normal...
DISTURBED_BEFORE_M, DISTURBED_AFTER_M = 500.0, 500.0
# ...until it has lasted so long that it is the road's new shape, as roadworks are.
PERMANENT_AFTER_S = 6 * 3600.0


class Pipeline:
    def __init__(self, site: Site, bundle: Bundle) -> None:
        self.monitor = Monitor(site)
        self._detector = Detector.from_bundle(bundle, self.monitor.segments)
        self._desk = AlertDesk(self.monitor.segments)
        self.links: LinkWatch | None = None

    @property
    def placed(self) -> dict[str, int]:
        roads = self.monitor.segments.site.roads
        return {road.id: count for road, count in zip(roads, self.monitor.placed.tolist(), strict=True)}

    @property
    def off_road(self) -> int:
        return self.monitor.off_road

    @property
    def last_tick_s(self) -> float | None:
        return self.monitor.last_tick_s

    def switch_model(self, bundle: Bundle) -> None:
        """Open incidents and all that was learned carry over."""
        incidents = self._detector.tracker.open
        self._detector = Detector.from_bundle(bundle, self.monitor.segments)
        self._detector.tracker.open = incidents

    def watch_links(self) -> "LinkWatch":
        """The link detectors' part. It is imported and made on first use, so it costs other nodes nothing."""
        if self.links is None:
            from wayside_edge.detectors.links.live.watch import LinkWatch

            self.links = LinkWatch(self.monitor.segments, self._desk)
        return self.links

    def add(self, reports: Reports) -> None:
        """Reports count from the first tick that closes after both their time and this call."""
        self.monitor.add(reports)

    def advance(self, now_s: float) -> list[Alert]:
        """Closes every tick, and every link interval that is due, that ends at or before `now_s`."""
        alerts = [alert for _, alerts in self.step(now_s) for alert in alerts]
        return alerts if self.links is None else alerts + self.links.advance(now_s)

    def step(self, now_s: float) -> Iterator[tuple[Tick, list[Alert]]]:
        """As `advance`, a tick at a time, so that other detectors can be shown the same traffic."""
        if self.last_tick_s is None and (self._detector.tracker.open or self._desk.orphans):
            self.monitor.wake(now_s)
        for tick in self.monitor.ticks(now_s):
            incidents = self._detector.update(tick, self.monitor.coming)
            for incident in (incident for incident in incidents if incident.age_s < PERMANENT_AFTER_S):
                tail_m = incident.position_m if incident.queue_tail_m is None else incident.queue_tail_m
                reach_m = (tail_m - DISTURBED_BEFORE_M, incident.position_m + DISTURBED_AFTER_M)
                tick.history.hold(self.monitor.segments.span(incident.road, *reach_m))
            # Intervals that ended while ticks were being skipped come first.
            earlier = [] if self.links is None else self.links.advance(tick.end_s - TICK_S)
            alerts = self._desk.review(tick.end_s, incidents, tick.conditions)
            yield tick, alerts if self.links is None else earlier + self.links.follow(tick, alerts)

    def open_alerts(self) -> list[Alert]:
        """The last message of each alert that has not ended."""
        if self.links is not None:
            return self.links.merger.open_alerts()
        return [announcement.alert for announcement in self._desk.announced.values()]

    def segments(self) -> dict[str, Any]:
        """The payload of the segments topic."""
        segments, conditions = self.monitor.segments, self.monitor.conditions()
        states = np.where(conditions.congested, "congested", "clear")
        for incident in self._desk.announced:
            states[segments.slot_at(incident.road, incident.position_m)] = "anomaly"
        for road, position_m in () if self.links is None else self.links.merger.causes():
            states[segments.slot_at(road, position_m)] = "anomaly"
        states[~conditions.known] = "unknown"
        real = segments.real
        columns = {
            "road": [segments.site.roads[road].id for road in segments.road[real].tolist()],
            "start_m": np.rint(segments.start_m[real]).astype(int).tolist(),
            "end_m": np.rint((segments.start_m + segments.length_m)[real]).astype(int).tolist(),
            "state": states[real].tolist(),
            "speed_mps": _rounded(conditions.speed_mps[real]),
            "normal_speed_mps": _rounded(conditions.normal_speed_mps[real]),
            "vehicles_per_min": _rounded(conditions.vehicles[real]),
        }
        rows = zip(*columns.values(), strict=True)
        return {"time": self.last_tick_s, "segments": [dict(zip(columns, row, strict=True)) for row in rows]}

    def snapshot(self) -> dict[str, Any]:
        """What must survive a restart, as plain values."""
        snapshot = take_snapshot(self.monitor, self._detector.tracker, self._desk)
        return snapshot if self.links is None else snapshot | {"links": self.links.snapshot()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Raises ValueError, and changes nothing, if the snapshot is damaged."""
        links = snapshot.get("links")
        # Alerts that link models opened must be ended, even if no such model runs any more.
        wanted = self.links is not None or (isinstance(links, dict) and links.get("cases"))
        restore_links = self.watch_links().prepare_restore(links) if wanted else lambda: None
        restore_snapshot(snapshot, self.monitor, self._detector.tracker, self._desk)
        restore_links()


def _rounded(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.astype(np.float64).round(1).tolist()]
