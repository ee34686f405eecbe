"""Matches alerts to incidents. FAR is a share of alarms, as in Thajchayapong et al., not of intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from wayside_edge.alerts.alert import Alert
from wayside_edge.detectors.interface import MICRO
from wayside_edge.detectors.vehicles.incidents import Incident
from wayside_edge.traffic.segments import Segments
from wayside_tools.files.events import Event
from wayside_training.vehicles.views import ViewedRoad

UPSTREAM_M, DOWNSTREAM_M = 1000.0, 200.0
DUPLICATES_UNTIL_S = 300.0


@dataclass(frozen=True)
class Opening:
    """An alert: when and where it opened, and what it last said."""

    time_s: float
    road: str
    position_m: float
    kind: str
    cause: str | None = None
    detector: str = MICRO
    # The first lane that it named, and the highest confidence that it gave.
    lane: int | None = None
    confidence: float = 0.0
    ended_s: float | None = None
    end_reason: str | None = None


@dataclass(frozen=True)
class Outcome:
    """One detector on one view of one run."""

    detected: list[tuple[Event, Opening]]
    missed: list[Event]
    duplicates: list[Opening]
    false: list[Opening]
    # Of road that is heard.
    km_days: float
    # Of the detected and the missed, those where the node does not hear.
    unheard: list[Event] = field(default_factory=list)

    def of(self, counts: Callable[[Event], bool]) -> "Outcome":
        """With only the incidents that count. False alerts stay."""
        detected = [pair for pair in self.detected if counts(pair[0])]
        return replace(self, detected=detected, missed=[event for event in self.missed if counts(event)])


class OpeningLog:
    """Gathers what each alert said, in the positions of the run that the roads are views of."""

    def __init__(self, segments: Segments, roads: Sequence[ViewedRoad]) -> None:
        self._segments, self._roads = segments, roads
        self._numbers = {road.id: number for number, road in enumerate(segments.site.roads)}
        self._openings: dict[object, tuple[int, Opening]] = {}

    def note_alerts(self, alerts: Sequence[Alert]) -> None:
        for alert in alerts:
            said = Opening(
                alert.time, "", alert.position_m, alert.kind, alert.cause, alert.detector, alert.lane
            )
            self._note(alert.id, self._numbers[alert.road], said, alert.confidence, alert.end_reason)

    def note_incidents(self, time_s: float, incidents: Sequence[Incident]) -> None:
        for one in (one for one in incidents if one.announced):
            lane = one.lane(self._segments.site.roads[one.road].lanes)
            said = Opening(time_s, "", round(one.position_m), one.kind, one.cause, lane=lane)
            self._note(one, one.road, said, one.confidence, one.ending)

    def outcome(self, view: int, events: Sequence[Event], recorded_s: float) -> Outcome:
        roads = {road.id: road for road in self._roads if road.view == view}
        km_days = sum(road.heard_m for road in roads.values()) / 1000 * recorded_s / 86400
        openings = [opening for seen_in, opening in self._openings.values() if seen_in == view]
        unheard = [event for event in events if not _is_heard(event, roads[event.road])]
        return replace(score(openings, events, km_days), unheard=unheard)

    def _note(
        self, key: object, number: int, said: Opening, confidence: float, end_reason: str | None
    ) -> None:
        road = self._roads[number]
        if key not in self._openings:
            self._openings[key] = (
                road.view,
                replace(said, road=road.id, position_m=said.position_m + road.start_m),
            )
        first = self._openings[key][1]
        self._openings[key] = (
            road.view,
            replace(
                first,
                kind=said.kind,
                cause=said.cause,
                lane=said.lane if first.lane is None else first.lane,
                confidence=max(first.confidence, confidence),
                ended_s=said.time_s if end_reason else None,
                end_reason=end_reason,
            ),
        )


def _is_heard(event: Event, road: ViewedRoad) -> bool:
    """A slow vehicle is, if any of its way is."""
    start_m = event.position_m if event.start_position_m is None else event.start_position_m
    return any(road.hears(at_m) for at_m in np.linspace(start_m, event.position_m, 20))


def score(openings: Sequence[Opening], events: Sequence[Event], km_days: float) -> Outcome:
    detected: dict[int, Opening] = {}
    duplicates, false = [], []
    for opening in sorted(openings, key=lambda opening: opening.time_s):
        near = [
            (abs(opening.position_m - event.position_m), index)
            for index, event in enumerate(events)
            if event.road == opening.road
            and -UPSTREAM_M <= opening.position_m - event.position_m <= DOWNSTREAM_M
            and event.start_s <= opening.time_s <= event.end_s + DUPLICATES_UNTIL_S
        ]
        waiting = [
            index
            for _, index in sorted(near)
            if index not in detected and opening.time_s <= events[index].end_s
        ]
        if waiting:
            detected[waiting[0]] = opening
        elif any(index in detected for _, index in near):
            duplicates.append(opening)
        else:
            false.append(opening)
    missed = [event for index, event in enumerate(events) if index not in detected]
    return Outcome(
        [(events[index], opening) for index, opening in detected.items()], missed, duplicates, false, km_days
    )
