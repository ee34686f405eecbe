"""Matches alerts to incidents. FAR is a share of alarms, as in Thajchayapong et al., not of intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

from wayside_edge.detectors.vehicles.incidents import Incident
from wayside_tools.files.events import Event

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


@dataclass(frozen=True)
class Outcome:
    """One detector on one view of one run."""

    detected: list[tuple[Event, Opening]]
    missed: list[Event]
    duplicates: list[Opening]
    false: list[Opening]
    km_days: float


class OpeningLog:
    """Notes where each of a tracker's incidents was when it first appeared."""

    def __init__(self, road_ids: Sequence[str]) -> None:
        self._road_ids = road_ids
        self._first_position_m: dict[Incident, float] = {}

    def note(self, incidents: list[Incident]) -> None:
        for incident in incidents:
            self._first_position_m.setdefault(incident, incident.position_m)

    def openings(self, view: int) -> list[Opening]:
        roads = len(self._road_ids)
        return [
            Opening(
                found.opened_s, self._road_ids[found.road % roads], round(position_m), found.kind, found.cause
            )
            for found, position_m in self._first_position_m.items()
            if found.road // roads == view
        ]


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
