"""Makes one alert of all that the vehicle detector and the link detectors say about one incident."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, replace
from operator import attrgetter
from typing import Any

import numpy as np

from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.cases import Case, open_case
from wayside_edge.alerts.desk import ROAD_CHANGED, AlertDesk
from wayside_edge.alerts.places import Places, stretch_of
from wayside_edge.alerts.sightings import MODEL_GONE, Judgement, Sighting
from wayside_edge.site import LinkPlace

# A link detector's verdict is worth a message only if it changes one of these.
_NEWS = attrgetter("kind", "position_m", "detectors", "links")


class Merger:
    """An alert that no link detector ever joins passes through unchanged."""

    def __init__(self, desk: AlertDesk, places: Places) -> None:
        self._desk, self._places = desk, places
        desk.join = self._join
        self._cases: list[Case] = []
        # Restored cases whose road or links the site no longer has in that place.
        self._displaced: list[Case] = []
        # By method, the links that its last verdicts found normal.
        self._calm: dict[str, list[str]] = {}
        self._adopt_micro_alerts()

    def open_alerts(self) -> list[Alert]:
        return [case.alert for case in self._cases]

    def causes(self) -> list[tuple[int, float]]:
        """The road and position of each located alert that only link detectors hold."""
        alerts = (case.alert for case in self._cases if case.micro is None and case.alert.located)
        return [(self._places.road_numbers[alert.road], alert.position_m) for alert in alerts]

    def held_links(self, method: str) -> list[str]:
        return [one.link for case in self._cases for one in case.sightings if one.method == method]

    def hear_micro(self, alert: Alert) -> Alert:
        """The message to send in place of the vehicle detector's own."""
        case = next((case for case in self._cases if case.alert.id == alert.id), None)
        if case is None or case.alert is case.micro:
            self._cases = [other for other in self._cases if other is not case]
            if alert.state != "end":
                self._cases.append(Case(alert, [], alert, pinpointed=True))
            return alert
        case.micro, case.pinpointed = alert, True
        case.alert = case.summary(alert.time, self._places)
        if alert.state == "end":
            case.micro = None
            if case.sightings:
                case.alert = case.summary(alert.time, self._places)
            else:
                self._cases.remove(case)
                return case.ending(alert.time, alert.evidence, alert.confidence)
        return case.alert

    def hear_links(self, time_s: float, judgements: Sequence[Judgement]) -> list[Alert]:
        """`judgements` are of intervals that ended together, one for each method."""
        by_method = {judgement.method: judgement for judgement in judgements}
        for method, judgement in by_method.items():
            calm = np.flatnonzero(judgement.known & ~judgement.alert).tolist()
            self._calm[method] = [judgement.links[index] for index in calm]
        # Followed before others join and dropped after, so that one detector can take over from another.
        endings = {
            (one.method, one.link): one.follow(by_method[one.method])
            for case in self._cases
            for one in case.sightings
            if one.method in by_method
        }
        opened = [case for one in self._fresh(judgements, endings) if (case := self._file(one, time_s))]
        return self._review(time_s, lambda one: endings.get((one.method, one.link)), by_method, opened)

    def release(self, time_s: float, watched: Mapping[str, Collection[str]]) -> list[Alert]:
        """After a change of models or a restart. `watched` gives each running method's links."""
        alerts = [case.ending(time_s, ROAD_CHANGED, 0.0) for case in self._displaced]
        self._displaced = []
        return alerts + self._review(
            time_s, lambda one: None if one.link in watched.get(one.method, ()) else MODEL_GONE, {}, []
        )

    def snapshot(self) -> list[dict[str, Any]]:
        """Without the vehicle detector's word, which the desk keeps."""
        return [
            asdict(replace(case, micro=None)) | {"places": self._whereabouts(case)}
            for case in self._cases + self._displaced
            if case.alert is not case.micro
        ]

    def prepare_restore(self, stored_cases: list[dict[str, Any]]) -> Callable[[], None]:
        """Reads them now. Call the result once the desk has been restored."""
        cases = []
        for stored in stored_cases:
            sightings = [Sighting(**one) for one in stored["sightings"]]
            case = Case(Alert(**stored["alert"]), sightings, None, stored["pinpointed"], stored["queue_seen"])
            cases.append((case, stored["places"] == self._whereabouts(case)))

        def restore() -> None:
            micro = {last.alert.id: last.alert for last in self._desk.announced.values()}
            orphans = {alert.id for alert in self._desk.orphans}
            self._cases, self._displaced = [], []
            for case, in_place in cases:
                case.micro = micro.get(case.alert.id)
                if not in_place or case.alert.id in orphans:
                    case.sightings = []
                if case.sightings or case.micro is not None:
                    self._cases.append(case)
                elif case.alert.id not in orphans:
                    self._displaced.append(case)
            self._adopt_micro_alerts()

        return restore

    def _adopt_micro_alerts(self) -> None:
        known = {case.alert.id for case in self._cases}
        alerts = (last.alert for last in self._desk.announced.values() if last.alert.id not in known)
        self._cases += [Case(alert, [], alert, pinpointed=True) for alert in alerts]

    def _whereabouts(self, case: Case) -> list[list[object]]:
        located = (self._places.locate(one.link) for one in case.sightings)
        return [[] if math.isnan(place[2]) else list(place) for place in located]

    def _fresh(self, judgements: Sequence[Judgement], held: Collection[tuple[str, str]]) -> list[Sighting]:
        """From downstream to upstream, as a queue grows, so that each link finds its neighbour filed."""
        found = [
            Sighting(one.method, one.links[index], one.explain(one.links[index]), bool(one.queued[index]))
            for one in judgements
            for index in np.flatnonzero(one.alert).tolist()
            if (one.method, one.links[index]) not in held
        ]
        return sorted(found, key=lambda one: -self._places.position_m(one.link))

    def _file(self, sighting: Sighting, time_s: float) -> Case | None:
        """Returns the case if it is a new one."""
        case = next((c for c in self._cases if any(one.link == sighting.link for one in c.sightings)), None)
        if case is None and (place := self._places.links.get(sighting.link)):
            case = self._nearest(place, self._cases)
        if case is not None:
            case.sightings.append(sighting)
            return None
        self._cases.append(open_case(self._desk.next_id(), time_s, sighting, self._places))
        return self._cases[-1]

    def _join(self, alert: Alert) -> str | None:
        """The vehicle detector tells incidents apart better than links do, so two of its own never merge."""
        stretch = stretch_of(alert)
        free = [
            case
            for case in self._cases
            if case.micro is None
            and not (case.pinpointed and math.isinf(self._distance_m(stretch, stretch_of(case.alert))))
        ]
        if (case := self._nearest(stretch, free)) is None:
            return None
        case.micro = alert
        return case.alert.id

    def _nearest(self, stretch: LinkPlace, cases: Sequence[Case]) -> Case | None:
        def distance_m(case: Case) -> float:
            parts = [self._places.links.get(one.link) for one in case.sightings]
            parts.append(None if case.micro is None else stretch_of(case.micro))
            return min((self._distance_m(stretch, part) for part in parts if part), default=math.inf)

        # Of two as near, the one downstream: that is where a queue comes from.
        case = min(cases, key=lambda case: (distance_m(case), -case.alert.position_m), default=None)
        return None if case is None or math.isinf(distance_m(case)) else case

    def _distance_m(self, one: LinkPlace, other: LinkPlace) -> float:
        held = {sighting.link for case in self._cases for sighting in case.sightings}
        calm = (link for links in self._calm.values() for link in links if link not in held)
        return self._places.distance_m(one, other, calm)

    def _review(
        self,
        time_s: float,
        why_over: Callable[[Sighting], str | None],
        judgements: Mapping[str, Judgement],
        opened: Sequence[Case],
    ) -> list[Alert]:
        alerts = []
        for case in list(self._cases):
            before, case.sightings = case.sightings, [one for one in case.sightings if not why_over(one)]
            case.queue_seen |= any(one.queued for one in before)
            if not case.sightings and case.micro is None:
                self._cases.remove(case)
                alerts.append(case.ending(time_s, why_over(before[0]) or "", before[0].confidence))
            elif case in opened:
                case.alert = replace(case.summary(time_s, self._places), state="new")
                alerts.append(case.alert)
            elif _NEWS(case.summary(time_s, self._places)) != _NEWS(case.alert):
                head = case.head(self._places) if case.micro is None else None
                if head is not None and head.method in judgements and not (head.quiet_s or head.unknown_s):
                    head.evidence = judgements[head.method].explain(head.link)
                case.alert = case.summary(time_s, self._places)
                alerts.append(case.alert)
        return alerts
