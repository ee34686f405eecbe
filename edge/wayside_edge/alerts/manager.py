"""The alert manager: every detector's findings in, one alert for each incident out."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.cases import Case, Places, ended
from wayside_edge.alerts.claims import Claim, prior_claim
from wayside_edge.alerts.life_cycle import END_WORDS, TRANSITIONS, Event, State, is_news
from wayside_edge.alerts.matching import PARTED_M
from wayside_edge.detectors.interface import NEIGHBOURS, Finding
from wayside_edge.ingest.ticks import TICK_S
from wayside_edge.site import Site


class AlertManager:
    def __init__(self, site: Site) -> None:
        self.issued = 0
        self._site = site
        self.places = Places(site)
        # Oldest first.
        self._cases: list[Case] = []
        # The cases of the last review, with those that it ended.
        self.reviewed: list[Case] = []
        # What other nodes of a corridor alert for.
        self.claims: Sequence[Claim] = ()

    @property
    def idle(self) -> bool:
        return not self._cases

    def open_alerts(self) -> list[Alert]:
        """The last message of each alert that goes on."""
        return [case.alert for case in self._cases if case.alert is not None and case.held]

    def review(self, time_s: float, findings: Mapping[str, Sequence[Finding]]) -> list[Alert]:
        """The messages to send, given all the findings of the detectors that have just judged, by name."""
        fresh = {(one.detector, one.key): one for found in findings.values() for one in found}
        changed = [case for case in self._cases if self._follow(case, findings.keys(), fresh)]
        for case in changed:
            self._follow_merges(case)
        for finding in [*fresh.values(), *(one for case in changed for one in self._strays(case))]:
            if finding.end_reason is None and not self._ignores(finding):
                changed += self._file(finding)
        for case in dict.fromkeys(changed):
            self._merge(case)
        # A merged alert ends last, so that the one that it names has been sent.
        cases = sorted(self._cases, key=lambda case: case.merged_into is not None)
        due = {*changed, *(case.merged_into for case in cases)}
        alerts = [
            self._advance(case, time_s)
            for case in cases
            if case in due or not case.held or case.state is not State.OPEN or self.claims
        ]
        self.reviewed = cases
        self._cases = [case for case in self._cases if case.state is not State.ENDED]
        return [alert for alert in alerts if alert is not None]

    def end_forgotten(self, last_messages: Sequence[Alert], time_s: float) -> list[Alert]:
        """The ends of those alerts that readers take to be open, and that have no case here."""
        known = {case.alert.id for case in self._cases if case.alert is not None}
        words = END_WORDS["state_lost"]
        return [
            replace(last, state="end", time=max(time_s, last.time), end_reason="state_lost", evidence=words)
            for last in last_messages
            if last.state != "end" and last.id not in known
        ]

    def renumber(self, alerts: Sequence[Alert], issued: int) -> list[Alert]:
        """Counts on from `issued`, beginning with the new ones among the latest messages."""
        self.issued = issued
        ids = {alert.id: self._next_id() for alert in alerts if alert.state == "new"}

        def renamed(alert: Alert) -> Alert:
            heir = alert.merged_into
            return replace(alert, id=ids.get(alert.id, alert.id), merged_into=heir and ids.get(heir, heir))

        for case in self._cases:
            case.alert = case.alert and renamed(case.alert)
        return [renamed(alert) for alert in alerts]

    def snapshot(self) -> dict[str, Any]:
        # The detectors bring the other cases back by themselves.
        sent = [case.snapshot() for case in self._cases if case.state is State.OPEN]
        return {"alerts_issued": self.issued, "alerts": sent}

    def prepare_restore(self, stored: dict[str, Any], changed_roads: Collection[str]) -> Callable[[], None]:
        """Nothing changes until the result is called. The next review ends the alerts that no longer fit."""
        issued, cases = int(stored["alerts_issued"]), [Case.restored(case) for case in stored["alerts"]]
        for case in cases:
            if case.road in changed_roads:
                case.release("road_changed")
            elif self._ignores(case.leader):
                case.release("ignored")

        def restore() -> None:
            self.issued, self._cases = issued, cases

        return restore

    def _follow(self, case: Case, judged: Collection[str], fresh: dict[tuple[str, str], Finding]) -> bool:
        """Takes the case's own findings out of `fresh`. Returns whether it had any to expect there."""
        touched = False
        for index, old in enumerate(case.findings):
            source = old.detector if old.for_alert is None else NEIGHBOURS
            if source in judged and old.end_reason is None:
                new = fresh.pop((old.detector, old.key), None)
                case.findings[index] = new or ended(old, "no_data" if old.for_alert else "detector_gone")
                touched = True
        return touched

    def _follow_merges(self, case: Case) -> None:
        """A detector has found two of its own to be one."""
        for finding in [one for one in case.findings if one.merged_into is not None]:
            heir = (finding.detector, finding.merged_into)
            for other in self._cases:
                if other is not case and any((one.detector, one.key) == heir for one in other.held):
                    self._join(case, other)
                    return

    def _strays(self, case: Case) -> list[Finding]:
        """Takes out the findings that are no longer where the alert is, so that it hides no incident."""
        start_m, end_m = case.tail_m - PARTED_M, case.leader.position_m + PARTED_M
        strays = [one for one in case.held if one.link is None and not start_m <= one.position_m <= end_m]
        case.findings = [one for one in case.findings if one not in strays]
        return strays

    def _ignores(self, finding: Finding) -> bool:
        """A link is ignored if half of it is, so that a short zone does not silence a long one."""
        link = finding.link
        start_m, end_m = (link.start_m, link.end_m) if link else (finding.position_m, finding.position_m)
        covered_m = [
            min(end_m, zone.end_m) - max(start_m, zone.start_m)
            for zone in self._site.zones
            if zone.kind == "ignore" and zone.road == finding.road
        ]
        touching_m = [metres for metres in covered_m if metres >= 0]
        return bool(touching_m) and sum(touching_m) >= (end_m - start_m) / 2

    def _file(self, finding: Finding) -> list[Case]:
        """Adds a finding to the case of its incident, or opens one. Another site's opens none."""
        if finding.for_alert is not None:
            cases = [case for case in self._cases if case.alert and case.alert.id == finding.for_alert]
            cases = [case for case in cases if case.lasting or case.leader.end_reason == "left_site"]
        # A wrong-way driver is news of its own, whatever it passes.
        elif finding.cause != "wrong_way" and (nearest := self._nearest([finding], self._cases)):
            cases = [nearest]
        else:
            self._cases += (cases := [Case([])])
        cases = [case for case in cases if not case.explains(finding)]
        for case in cases:
            case.findings.append(finding)
        return cases

    def _merge(self, case: Case) -> None:
        """Joins the case with those that it has grown into."""
        while case.held and case.leader.cause != "wrong_way":
            others = [one for one in self._cases if one is not case and one.road == case.road and one.held]
            others = [one for one in others if one.leader.cause != "wrong_way"]
            if (other := self._nearest(case.held, others)) is None:
                return
            case = self._join(case, other)

    def _join(self, one: Case, other: Case) -> Case:
        """The older goes on, since operators may have acted on it."""
        older, newer = sorted((one, other), key=lambda case: (case.alert is None, self._cases.index(case)))
        older.findings += newer.held
        older.queue_seen |= newer.queue_seen
        newer.release("merged")
        newer.merged_into = older
        return older

    def _nearest(self, findings: Sequence[Finding], cases: Sequence[Case]) -> Case | None:
        near = [(case.distance_m(findings), case) for case in cases if case.road == findings[0].road]
        # Of two as near, the one downstream: that is where a queue comes from.
        metres, case = min(near, key=lambda one: (one[0], -one[1].leader.position_m), default=(0, None))
        return None if math.isinf(metres) else case

    def _advance(self, case: Case, time_s: float) -> Alert | None:
        """Moves the case through the life cycle, and returns the message that this calls for."""
        case.observe()
        last, now = case.alert, case.summary(time_s, self.places)
        event = self._neighbours_event(case, time_s) if case.held else Event.RELEASED
        if event is None:
            news = last is not None and is_news(last, now, abs(time_s - case.sent_s))
            event = Event.NEWS if news else Event.HELD
        case.state, state = TRANSITIONS[case.state, event]
        message = None
        if state is not None:
            alert_id, evidence = self._next_id() if last is None else last.id, case.evidence()
            if event is Event.CLAIMED:
                now = replace(now, end_reason="merged", merged_into=case.deferred_to)
                evidence = END_WORDS["merged"]
            elif last is not None and now.end_reason == "road_changed":
                # Its position was along the road as it was drawn then.
                now = replace(last, time=now.time, kind=now.kind, end_reason=now.end_reason)
            message = replace(now, id=alert_id, state=state, evidence=evidence)
            case.alert, case.sent_s = None if event is Event.CLAIMED else message, time_s
        case.findings = case.held or case.findings
        return message

    def _neighbours_event(self, case: Case, time_s: float) -> Event | None:
        """None if this node is free to alert for the case, as one without neighbours always is."""
        case.found_s = time_s if case.found_s is None else case.found_s
        claim = prior_claim(case, self._site.name, self.claims, self._cases) if self.claims else None
        case.deferred_to, case.announced = None if claim is None else claim.alert_id, False
        if case.deferred_to is not None:
            return Event.CLAIMED
        left_s = min(one.wait_s for one in case.held) - abs(time_s - case.found_s)
        if case.state is State.OPEN or (claim is None and left_s <= 0):
            return None
        case.announced = claim is None and left_s <= TICK_S
        return Event.AWAITED

    def _next_id(self) -> str:
        self.issued += 1
        return f"{self._site.name}-{self.issued:06d}"
