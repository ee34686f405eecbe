"""The vehicle model as one of the pipeline's detectors: its incidents as findings, and its lasting state."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from wayside_edge.arrays import Bools
from wayside_edge.detectors.interface import MICRO, EndReason, Finding
from wayside_edge.detectors.vehicles.evidence import ENDINGS, describe
from wayside_edge.detectors.vehicles.finder import IncidentFinder, VehicleModel
from wayside_edge.detectors.vehicles.incidents import Incident
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.history import History
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments

# An incident disturbs traffic this far around its cause and queue.
DISTURBED_M = 500.0


def keep_out_of_normal(history: History, segments: Segments, road: int, from_m: float, to_m: float) -> None:
    """`from_m` is the tail of an incident's queue, and `to_m` its cause. Training calls this too."""
    history.hold(segments.span(road, from_m - DISTURBED_M, to_m + DISTURBED_M))


class VehicleDetector:
    name = MICRO

    def __init__(self, bundle: VehicleModel, segments: Segments) -> None:
        self.finder = IncidentFinder.from_bundle(bundle, segments)
        self._segments = segments
        self._keys: dict[Incident, str] = {}
        self._found = 0

    def switch_model(self, bundle: VehicleModel) -> None:
        """Open incidents and the memory of daily queues carry over."""
        old, self.finder = self.finder.tracker, IncidentFinder.from_bundle(bundle, self._segments)
        self.finder.tracker.open, self.finder.tracker.recurrence = old.open, old.recurrence

    def update(self, tick: Tick, support: Bools | None = None) -> list[Finding]:
        incidents = self.finder.update(tick, support)
        for one in (one for one in incidents if one.silenced != "permanent"):
            tail_m = one.position_m if one.queue_tail_m is None else one.queue_tail_m
            keep_out_of_normal(tick.history, self._segments, one.road, tail_m, one.position_m)
        # Between two samples, incidents stay as they were.
        return self.findings(incidents or self.finder.tracker.open, tick.conditions, tick.history)

    def findings(self, incidents: list[Incident], conditions: Conditions, history: History) -> list[Finding]:
        findings = []
        for incident in incidents:
            if incident not in self._keys and incident.announced and not incident.silenced:
                self._found += 1
                self._keys[incident] = str(self._found)
            if incident in self._keys:
                findings.append(finding := self._finding(incident, conditions, history))
                if finding.end_reason:
                    del self._keys[incident]
        return findings

    def snapshot(self) -> dict[str, Any]:
        tracker = self.finder.tracker
        roads = {
            road.id: {
                "episodes": [list(one[1:]) for one in tracker.recurrence.episodes if one[0] == number],
                "incidents": [
                    {"incident": asdict(incident), "key": self._keys.get(incident)}
                    for incident in tracker.open
                    if incident.road == number
                ],
                # Evidence that has yet to open an incident, by segment.
                "growing": [
                    [
                        slot - int(self._segments.road_first[number]),
                        *tracker.conviction.sums[:, slot].tolist(),
                    ]
                    for slot in np.flatnonzero(
                        tracker.conviction.sums.any(0) & (self._segments.road == number)
                    ).tolist()
                ],
            }
            for number, road in enumerate(self._segments.site.roads)
        }
        scorer = self.finder.scorer
        return {"found": self._found, "roads": roads, "memory": scorer and scorer.snapshot()}

    def prepare_restore(self, stored: dict[str, Any], roads: Mapping[str, int]) -> Callable[[], None]:
        tracker = self.finder.tracker
        kept = [(number, stored["roads"][road_id]) for road_id, number in roads.items()]
        episodes = [
            (number, float(at_m), float(at_s)) for number, one in kept for at_m, at_s in one["episodes"]
        ]
        keys = {
            Incident(**{"announced": entry["key"] is not None} | entry["incident"] | {"road": number}): entry[
                "key"
            ]
            for number, one in kept
            for entry in one["incidents"]
        }
        growing = np.zeros_like(tracker.conviction.sums)
        for number, one in kept:
            for segment, *values in one.get("growing", ()):
                growing[:, self._segments.road_first[number] + segment] = values
        for incident in keys:
            # State of version 1 has the support for each cause, and not the one that was named.
            incident.weigh_cause([], 0.0)
        found, scorer = int(stored["found"]), self.finder.scorer
        restore_memory = scorer and scorer.prepare_restore(stored.get("memory"), roads)

        def restore() -> None:
            self._found, tracker.recurrence.episodes, tracker.open = found, episodes, list(keys)
            self._keys = {incident: key for incident, key in keys.items() if key is not None}
            tracker.conviction.sums = growing
            if restore_memory:
                restore_memory()

        return restore

    def _finding(self, incident: Incident, conditions: Conditions, history: History) -> Finding:
        road = self._segments.site.roads[incident.road]
        why = incident.ending or incident.silenced
        end_reason: EndReason | None = next((reason for reason in ENDINGS if reason == why), None)
        heir = self.finder.tracker.survivor(incident) if end_reason == "merged" else None
        return Finding(
            detector=self.name,
            key=self._keys[incident],
            road=road.id,
            position_m=incident.position_m,
            confidence=incident.confidence,
            evidence=ENDINGS[end_reason]
            if end_reason
            else partial(describe, incident, self._segments, conditions, history),
            kind=incident.kind,
            cause=incident.cause,
            queue_tail_m=incident.queue_tail_m,
            lane=incident.lane(road.lanes),
            witnesses=incident.witnesses,
            end_reason=end_reason,
            merged_into=None if heir is None else self._keys.get(heir),
        )
