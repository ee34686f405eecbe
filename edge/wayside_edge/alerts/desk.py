"""An alert's life cycle: one id for each incident, and a message only when there is news."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from wayside_edge.alerts.alert import MICRO, Alert
from wayside_edge.alerts.evidence import describe
from wayside_edge.alerts.recurrence import Recurrence
from wayside_edge.detectors.vehicles.incidents import Incident
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.segments import Segments

# A change of kind goes out at once. Other news waits this long after the last message...
UPDATE_EVERY_S = 30.0
# ...and must be at least this large.
MOVED_M, QUEUE_CHANGED_M = 100.0, 200.0
ROAD_CHANGED = "This road has been changed or removed in the site file."


@dataclass(frozen=True)
class LastMessage:
    """The last message about an incident, and the incident's age when it went out."""

    alert: Alert
    age_s: float


class AlertDesk:
    def __init__(self, segments: Segments) -> None:
        self.issued = 0
        self.recurrence = Recurrence()
        # Incidents that are open but absent here are recurring congestion.
        self.announced: dict[Incident, LastMessage] = {}
        # Alerts from before a restart, on roads that the site no longer has in that form.
        self.orphans: list[Alert] = []
        # Given a new alert that has no id yet, the id of another detector's alert on the same incident.
        self.join: Callable[[Alert], str | None] = lambda _: None
        self._segments = segments

    def next_id(self) -> str:
        self.issued += 1
        return f"{self._segments.site.name}-{self.issued:06d}"

    def review(self, time_s: float, incidents: list[Incident], conditions: Conditions) -> list[Alert]:
        alerts = [replace(alert, state="end", time=time_s, evidence=ROAD_CHANGED) for alert in self.orphans]
        self.orphans = []
        for incident in incidents:
            if state := self._news(incident):
                alerts.append(self._announce(state, time_s, incident, conditions))
            if incident.ending:
                self.announced.pop(incident, None)
                self.recurrence.remember(incident)
        return alerts

    def _news(self, incident: Incident) -> str | None:
        last = self.announced.get(incident)
        if last is None:
            return None if incident.ending or self.recurrence.expects(incident) else "new"
        if incident.ending:
            return "end"
        changed = (
            incident.cause != last.alert.cause
            or abs(incident.position_m - last.alert.position_m) >= MOVED_M
            or abs(_queue_length_m(incident) - last.alert.queue_length_m) >= QUEUE_CHANGED_M
        )
        due = incident.age_s - last.age_s >= UPDATE_EVERY_S
        return "update" if incident.kind != last.alert.kind or (changed and due) else None

    def _announce(self, state: str, time_s: float, incident: Incident, conditions: Conditions) -> Alert:
        site = self._segments.site
        lat, lon = self._segments.centerlines[incident.road].locate(incident.position_m)
        alert = Alert(
            id="" if state == "new" else self.announced[incident].alert.id,
            state=state,
            time=time_s,
            road=site.roads[incident.road].id,
            position_m=round(incident.position_m),
            lat=round(lat, 6),
            lon=round(lon, 6),
            kind=incident.kind,
            confidence=round(incident.confidence, 2),
            detector=MICRO,
            since=incident.opened_s,
            cause=incident.cause,
            queue_tail_m=None if incident.queue_tail_m is None else round(incident.queue_tail_m),
            queue_length_m=_queue_length_m(incident),
            evidence=describe(incident, self._segments, conditions),
        )
        if state == "new":
            alert = replace(alert, id=self.join(alert) or self.next_id())
        self.announced[incident] = LastMessage(alert, incident.age_s)
        return alert


def _queue_length_m(incident: Incident) -> int:
    return 0 if incident.queue_tail_m is None else round(incident.position_m) - round(incident.queue_tail_m)
