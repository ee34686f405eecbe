"""The one pipeline: reports, link records and the time in, alerts out. It has no sockets, files or clock."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.manager import AlertManager
from wayside_edge.arrays import Floats
from wayside_edge.detectors.events.detector import EventDetector, share_doubt
from wayside_edge.detectors.interface import Detector, Finding
from wayside_edge.detectors.vehicles.findings import VehicleDetector
from wayside_edge.ingest.reports import Reports
from wayside_edge.models.bundle import Bundle
from wayside_edge.site import Site
from wayside_edge.snapshot import SNAPSHOT_VERSION, prepare_roads, snapshot_roads, upgraded
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.monitor import Monitor, Tick

if TYPE_CHECKING:
    from wayside_edge.corridor.exchange import Corridor
    from wayside_edge.corridor.margins import WideDetector
    from wayside_edge.detectors.links.live.watch import LinkWatch


class Pipeline:
    def __init__(self, site: Site, bundle: Bundle, guessed_roads: bool = False) -> None:
        """`guessed_roads` were drawn from the traffic by a vehicle that has no site."""
        self.monitor = Monitor(site)
        self.alerts = AlertManager(site)
        self.corridor = self._join_corridor(bundle) if site.neighbours else None
        self.vehicles: VehicleDetector | WideDetector = (
            VehicleDetector(bundle, self.monitor.segments)
            if self.corridor is None
            else self.corridor.detector
        )
        self.events = EventDetector(self.monitor.segments, guessed_roads)
        self.monitor.needed_from_s = self.events.needs_ticks_from_s
        self._detectors: list[Detector] = [self.events, self.vehicles]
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
        self.vehicles.switch_model(bundle)

    def _join_corridor(self, bundle: Bundle) -> "Corridor":
        # Here, so that it costs a node without neighbours nothing.
        from wayside_edge.corridor.exchange import Corridor

        return Corridor(self.monitor, bundle, self.alerts)

    def watch_links(self) -> "LinkWatch":
        """The link detectors' part. It is imported and made on first use, so it costs other nodes nothing."""
        if self.links is None:
            from wayside_edge.detectors.links.live.watch import LinkWatch

            self.links = LinkWatch(self.monitor.segments)
        return self.links

    def add(self, reports: Reports) -> None:
        """Reports count from the first tick that closes after both their time and this call."""
        self.monitor.add(reports)
        self.events.add(reports)

    def advance(self, now_s: float) -> list[Alert]:
        """Closes every tick, and every link interval that is due, that ends at or before `now_s`."""
        alerts = [alert for _, alerts in self.step(now_s) for alert in alerts]
        return alerts + self.judge_links(now_s)

    def judge_links(self, until_s: float) -> list[Alert]:
        """Closes the link intervals that are due and end by then. Records can run ahead of the vehicles."""
        intervals = () if self.links is None else self.links.judge(until_s)
        return [alert for time_s, findings in intervals for alert in self.alerts.review(time_s, findings)]

    def step(self, now_s: float) -> Iterator[tuple[Tick, list[Alert]]]:
        """As `advance`, a tick at a time, so that other detectors can be shown the same traffic."""
        if self.last_tick_s is None and not self.alerts.idle:
            self.monitor.wake(now_s)
        for tick in self.monitor.ticks(now_s):
            # Intervals that ended while ticks were being skipped come first.
            alerts = self.judge_links(tick.end_s - TICK_S)
            alerts += self._review(tick)
            if self.links is not None:
                self.links.follow(tick)
            yield tick, alerts + self.judge_links(tick.end_s)
        if self.corridor is not None:
            self.corridor.keep_up(self.last_tick_s)

    def _review(self, tick: Tick) -> list[Alert]:
        if self.corridor is not None:
            return self.corridor.review(tick, self._judge)
        return self.alerts.review(tick.end_s, self._judge(tick))

    def _judge(self, tick: Tick) -> dict[str, list[Finding]]:
        from_rules = self.events.update(tick)
        from_model = self.vehicles.update(tick, self.events.hard_braking)
        return {self.events.name: from_rules, self.vehicles.name: share_doubt(from_rules, from_model)}

    def open_alerts(self) -> list[Alert]:
        """The last message of each alert that has not ended."""
        return self.alerts.open_alerts()

    def segments(self) -> dict[str, Any]:
        """The payload of the segments topic."""
        segments, conditions = self.monitor.segments, self.monitor.conditions()
        states = np.where(conditions.congested, "congested", "clear")
        numbers = {road.id: number for number, road in enumerate(segments.site.roads)}
        states[~conditions.known] = "unknown"
        causes = [(alert.road, float(alert.position_m)) for alert in self.open_alerts()]
        for road_id, position_m in causes + [(claim.road, claim.position_m) for claim in self.alerts.claims]:
            road = numbers.get(road_id)
            # In a corridor, a cause can lie on another site's stretch.
            if road is not None and -1 <= position_m <= segments.centerlines[road].length_m + 1:
                slot = segments.slot_at(road, position_m)
                states[slot] = "anomaly" if conditions.watched[slot] else "unknown"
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
        return {
            "version": SNAPSHOT_VERSION,
            "roads": snapshot_roads(self.monitor),
            **self.alerts.snapshot(),
            "detectors": {detector.name: detector.snapshot() for detector in self._detectors},
            "in_corridor": self.corridor is not None,
            "links": None if self.links is None else self.links.snapshot(),
        }

    def recent_state(self) -> dict[str, Any]:
        """What changes with every tick: the detectors' part of the snapshot, and recent traffic."""
        detectors = {detector.name: detector.snapshot() for detector in self._detectors}
        return {"detectors": detectors, "traffic": self.monitor.recent_state()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Raises ValueError, and changes nothing, if the snapshot is damaged."""
        try:
            stored = upgraded(snapshot)
            roads, restore_roads = prepare_roads(stored["roads"], self.monitor)
            steps = [
                restore_roads,
                self.alerts.prepare_restore(stored, stored["roads"].keys() - roads.keys()),
            ]
            # With neighbours, the model counts positions from the start of a margin.
            moved = self.vehicles if stored.get("in_corridor", False) != (self.corridor is not None) else None
            steps += [
                detector.prepare_restore(stored["detectors"][detector.name], roads)
                for detector in self._detectors
                if detector.name in stored["detectors"] and detector is not moved
            ]
            # Alerts that link models opened must be ended, even if no such model runs any more.
            if self.links is not None or (stored["links"] and stored["links"]["sightings"]):
                steps.append(self.watch_links().prepare_restore(stored["links"]))
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError(f"the saved state is damaged ({error!r})") from error
        for step in steps:
            step()


def _rounded(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.astype(np.float64).round(1).tolist()]
