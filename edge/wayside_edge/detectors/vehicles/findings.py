"""The vehicle model as one of the pipeline's detectors: its incidents as findings, and its lasting state."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from wayside_edge.detectors.interface import MICRO, EndReason, Finding
from wayside_edge.detectors.vehicles.detector import Detector, VehicleModel
from wayside_edge.detectors.vehicles.evidence import describe
from wayside_edge.detectors.vehicles.incidents import Incident
from wayside_edge.detectors.vehicles.recurrence import Recurrence
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments

# An incident disturbs traffic this far around its cause and queue, so none of that is learned as normal...
DISTURBED_BEFORE_M, DISTURBED_AFTER_M = 500.0, 500.0
# ...until it has lasted so long that it is the road's new shape, as roadworks are.
PERMANENT_AFTER_S = 6 * 3600.0
_END_REASONS: dict[str | None, EndReason] = {"cleared": "recovered", "no_data": "no_data"}


class VehicleDetector:
    name = MICRO

    def __init__(self, bundle: VehicleModel, segments: Segments) -> None:
        self._segments = segments
        self._detector = Detector.from_bundle(bundle, segments)
        self._recurrence = Recurrence()
        # Incidents that are open but absent here are recurring congestion.
        self._keys: dict[Incident, str] = {}
        self._found = 0

    def switch_model(self, bundle: VehicleModel) -> None:
        """Open incidents carry over."""
        incidents = self._detector.tracker.open
        self._detector = Detector.from_bundle(bundle, self._segments)
        self._detector.tracker.open = incidents

    def update(self, tick: Tick) -> list[Finding]:
        incidents = self._detector.update(tick)
        for incident in (incident for incident in incidents if incident.age_s < PERMANENT_AFTER_S):
            tail_m = incident.position_m if incident.queue_tail_m is None else incident.queue_tail_m
            reach_m = (tail_m - DISTURBED_BEFORE_M, incident.position_m + DISTURBED_AFTER_M)
            tick.history.hold(self._segments.span(incident.road, *reach_m))
        # Between two samples, incidents stay as they were.
        return self.findings(incidents or self._detector.tracker.open, tick.conditions)

    def findings(self, incidents: list[Incident], conditions: Conditions) -> list[Finding]:
        findings = []
        for incident in incidents:
            if incident not in self._keys and not (incident.ending or self._recurrence.expects(incident)):
                self._found += 1
                self._keys[incident] = str(self._found)
            if incident in self._keys:
                findings.append(self._finding(incident, conditions))
            if incident.ending:
                self._keys.pop(incident, None)
                self._recurrence.remember(incident)
        return findings

    def snapshot(self) -> dict[str, Any]:
        roads = {
            road.id: {
                "episodes": [list(one[1:]) for one in self._recurrence.episodes if one[0] == number],
                "incidents": [
                    {"incident": asdict(incident), "key": self._keys.get(incident)}
                    for incident in self._detector.tracker.open
                    if incident.road == number
                ],
            }
            for number, road in enumerate(self._segments.site.roads)
        }
        return {"found": self._found, "roads": roads}

    def prepare_restore(self, stored: dict[str, Any], roads: Mapping[str, int]) -> Callable[[], None]:
        kept = [(number, stored["roads"][road_id]) for road_id, number in roads.items()]
        episodes = [
            (number, float(at_m), float(at_s)) for number, one in kept for at_m, at_s in one["episodes"]
        ]
        keys = {
            Incident(**entry["incident"] | {"road": number}): entry["key"]
            for number, one in kept
            for entry in one["incidents"]
        }
        found = int(stored["found"])

        def restore() -> None:
            self._found, self._recurrence.episodes, self._detector.tracker.open = found, episodes, list(keys)
            self._keys = {incident: key for incident, key in keys.items() if key is not None}

        return restore

    def _finding(self, incident: Incident, conditions: Conditions) -> Finding:
        return Finding(
            detector=self.name,
            key=self._keys[incident],
            road=self._segments.site.roads[incident.road].id,
            position_m=incident.position_m,
            confidence=incident.confidence,
            evidence=describe(incident, self._segments, conditions),
            kind=incident.kind,
            cause=incident.cause,
            queue_tail_m=incident.queue_tail_m,
            end_reason=_END_REASONS.get(incident.ending),
        )
