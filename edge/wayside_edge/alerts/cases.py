"""One incident as several detectors see it, and the message that sums them up."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.life_cycle import END_WORDS, State, next_kind
from wayside_edge.alerts.matching import PARTED_M, distance_m
from wayside_edge.detectors.interface import CAUSES_BY_RANK, MICRO, EndReason, Finding, OnLink
from wayside_edge.ingest.ticks import TICK_S
from wayside_edge.site import Site
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.marker_posts import describe_place

# Several doubtful detectors never add up to a certainty.
MAX_JOINT_CONFIDENCE = 0.99
# The first vehicle of a queue can stand this far beyond where the model puts its cause.
QUEUE_HEAD_ERROR_M = 100.0


class Places:
    def __init__(self, site: Site) -> None:
        self._name, self._roads = site.name, {road.id: (road, Centerline(road)) for road in site.roads}

    def describe(self, road_id: str, position_m: float) -> tuple[float, float, str]:
        """Latitude, longitude and words. What is no road of the site is a link without a place."""
        if road_id not in self._roads:
            return math.nan, math.nan, f"link {road_id}"
        road, line = self._roads[road_id]
        lat, lon = line.locate(position_m)
        return round(lat, 6), round(lon, 6), describe_place(self._name, road, round(position_m))


@dataclass(eq=False)
class Case:
    # In the order in which they joined. Those that have ended stay until the manager has reviewed the case.
    findings: list[Finding]
    state: State = State.PENDING
    # The last message, and the time by the clock then.
    alert: Alert | None = None
    sent_s: float = 0.0
    # Where vehicles last located the cause, which no link does better.
    pinpoint_m: float | None = None
    queue_seen: bool = False
    # The alert that goes on in its place.
    merged_into: "Case | None" = field(default=None, repr=False)
    # In a corridor: when it was found, whether the neighbours know that it opens with the next tick, and
    # the id of the neighbour's alert that stands for it.
    found_s: float | None = None
    announced: bool = False
    deferred_to: str | None = None

    @property
    def road(self) -> str:
        return self.findings[0].road

    @property
    def alert_id(self) -> str | None:
        """Of the alert that stands for it, here or at a neighbour."""
        return self.deferred_to if self.alert is None else self.alert.id

    @property
    def held(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.end_reason is None]

    @property
    def lasting(self) -> list[Finding]:
        """What a newcomer can join. One that comes just as the last detector lets go takes the alert over."""
        return self.held or [one for one in self.findings if one.end_reason in ("recovered", "no_data")]

    @property
    def leader(self) -> Finding:
        """The finding that gives the alert its place and cause."""
        findings = self.held or self.findings
        if on_road := _ranked(findings):
            return on_road[0]
        return _head_link(findings)

    @property
    def tail_m(self) -> float:
        """The furthest upstream that any finding reaches."""
        reaches_m = (one.link.start_m if one.link else one.queue_tail_m for one in self.held)
        return min([self.leader.position_m, *(at_m for at_m in reaches_m if at_m is not None)])

    def distance_m(self, others: Sequence[Finding]) -> float:
        """Infinite unless they can be of this incident."""
        # Links that hold on after vehicles have let go keep the place that those gave.
        at_m = self.pinpoint_m
        if at_m is not None and any(abs(one.position_m - at_m) > PARTED_M for one in _ranked(others)):
            return math.inf
        return distance_m(self.lasting, others)

    def explains(self, other: Finding) -> bool:
        """Whether it is only a vehicle that waits in this queue. Each would change the cause and back."""
        return other.may_be_waiting and any(
            one.queue_tail_m is not None and other.position_m <= one.position_m + QUEUE_HEAD_ERROR_M
            for one in self.held
        )

    def release(self, reason: EndReason) -> None:
        self.findings = [ended(finding, reason) for finding in self.findings]

    def observe(self) -> None:
        """Keeps what the alert must remember of findings after they have ended."""
        if on_road := _ranked(self.held) or _ranked(self.findings):
            self.pinpoint_m = on_road[0].position_m
        self.queue_seen |= any(
            one.queue_tail_m is not None if one.link is None else one.link.queued for one in self.findings
        )

    def summary(self, time_s: float, places: Places) -> Alert:
        """What a message would say now, but for its id, state and evidence."""
        last, findings, leader = self.alert, self.held or self.findings, self.leader
        on_road, links = _ranked(findings), sorted({one.link.id for one in findings if one.link})
        position_m = leader.position_m if self.pinpoint_m is None else self.pinpoint_m
        lat, lon, place = leader.spot or places.describe(self.road, position_m)
        tails_m = [one.queue_tail_m for one in on_road if one.queue_tail_m is not None]
        tail_m = round(min(*tails_m, position_m)) if tails_m else None
        # Two sites that share their traffic are no two witnesses.
        by_voice = {(one.detector, one.link and one.link.id): one.confidence for one in reversed(findings)}
        voices = list(by_voice.values())
        together = min(1 - math.prod(1 - confidence for confidence in voices), MAX_JOINT_CONFIDENCE)
        since_s = time_s if last is None else last.since
        # Links and vehicles are judged at different delays, and a clock can step back.
        time_s = time_s if last is None else max(time_s, last.time)
        kind = next_kind(
            "unclassified" if last is None else last.kind,
            on_road,
            self.pinpoint_m is not None,
            self.queue_seen,
            time_s - since_s if self.held else math.inf,
        )
        head = _head_link(findings).link if links else None
        return Alert(
            id="",
            state="",
            time=time_s,
            road=self.road,
            position_m=round(position_m),
            lat=lat,
            lon=lon,
            kind=kind,
            confidence=round(max(together, *voices), 2),
            detector=self.findings[0].detector if last is None else last.detector,
            since=since_s,
            cause=leader.cause,
            queue_tail_m=tail_m,
            queue_length_m=0 if tail_m is None else round(position_m) - tail_m,
            evidence="",
            detectors=sorted({finding.detector for finding in findings}),
            link=None if head is None else head.id,
            links=links,
            place=place,
            lane=next((one.lane for one in on_road if one.lane is not None), None),
            # The same vehicles can stand behind several findings.
            witnesses=max((one.witnesses for one in on_road if one.witnesses is not None), default=None),
            doubted=all(finding.doubted for finding in findings),
            end_reason=leader.end_reason,
            merged_into=self._heir_id(),
        )

    def _heir_id(self) -> str | None:
        heir = self.merged_into
        while heir is not None and heir.merged_into is not None:
            heir = heir.merged_into
        return None if heir is None else heir.alert_id

    def evidence(self) -> str:
        """Each detector speaks once, though it may hold the incident at two sites."""
        speakers: dict[str, Finding] = {}
        for finding in _ranked(self.held) or [self.leader]:
            speakers.setdefault(finding.detector, finding)
        return " ".join(finding.words() for finding in speakers.values())

    def snapshot(self) -> dict[str, Any]:
        assert self.alert is not None
        # Words that have not been asked for yet are not worth finding for this.
        findings = [
            one if isinstance(one.evidence, str) else replace(one, evidence=self.alert.evidence)
            for one in self.findings
        ]
        return asdict(replace(self, findings=findings)) | {"state": self.state.value}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Self:
        findings = [
            Finding(**one | {"link": one.get("link") and OnLink(**one["link"])}) for one in stored["findings"]
        ]
        if not findings:
            raise TypeError("an alert without a finding")
        rest = {name: stored[name] for name in stored.keys() - {"findings", "state", "alert"}}
        return cls(findings, State(stored["state"]), Alert(**stored["alert"]), **rest)


def ended(finding: Finding, reason: EndReason) -> Finding:
    return replace(finding, end_reason=reason, evidence=END_WORDS[reason])


def _ranked(findings: Sequence[Finding]) -> list[Finding]:
    """Those from vehicles, the most telling first."""

    def rank(one: Finding) -> tuple[bool, int, bool, float]:
        # A sender's own word goes before the model's, and the node in charge of a place before its neighbour.
        specific = 0 if one.detector == MICRO else CAUSES_BY_RANK.index(one.cause)
        # A queue's cause is at its head, and a wrong-way driver is where it was seen furthest upstream.
        behind_m = one.position_m if one.cause == "wrong_way" else -one.position_m
        return one.doubted, -specific, one.wait_s > TICK_S, behind_m

    return sorted((finding for finding in findings if finding.link is None), key=rank)


def _head_link(findings: list[Finding]) -> Finding:
    """The queue's most downstream link. Without a queue, the one that alerted first."""
    on_links = [finding for finding in findings if finding.link]
    queued = [finding for finding in on_links if finding.link and finding.link.queued]
    return max(queued, key=lambda finding: finding.position_m, default=on_links[0])
