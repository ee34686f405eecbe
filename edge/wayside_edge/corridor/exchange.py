"""Each tick: take in what the neighbours said, have the alerts reviewed, and say what the neighbours need."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.claims import BEFORE_TAIL_M, SAME_DRIVER_M, Claim, claim_of
from wayside_edge.alerts.life_cycle import State
from wayside_edge.alerts.manager import AlertManager
from wayside_edge.corridor.borders import Borders
from wayside_edge.corridor.joints import Joint, find_joints
from wayside_edge.corridor.margins import WideDetector
from wayside_edge.corridor.messages import Message, RoadEnd, encode, moved
from wayside_edge.corridor.neighbour import LATE_AFTER_TICKS, Neighbour
from wayside_edge.corridor.queues import with_approach
from wayside_edge.detectors.interface import NEIGHBOURS, Finding
from wayside_edge.detectors.vehicles.finder import VehicleModel
from wayside_edge.ingest.ticks import TICK_S
from wayside_edge.site import Site
from wayside_edge.traffic.monitor import Monitor, Tick

# What is normal changes slowly, and takes as many bytes as a tick's tallies.
NORMAL_EVERY_TICKS = 12
# A node that has just started lets its neighbours' claims arrive before it raises again what they hold.
SETTLING_TICKS = 2


class Corridor:
    def __init__(self, monitor: Monitor, model: VehicleModel, alerts: AlertManager) -> None:
        self._segments, self._site, self._alerts = monitor.segments, monitor.segments.site, alerts
        self.detector = WideDetector(model, monitor.segments, monitor.history)
        self.neighbours = {name: Neighbour(name) for name in self._site.neighbours}
        self.joints: list[Joint] = []
        self._borders = Borders(monitor.segments, self.detector.is_congested)
        # What the neighbours that are in step last said, in this site's positions.
        self._ends: dict[Joint, RoadEnd] = {}
        # The tick in which each joint's tallies last came.
        self._tallied: dict[Joint, int] = {}
        self._outbox: list[tuple[str, bytes]] = []
        self._told_tick: int | None = None
        self._ticks = 0

    def meet(self, site: Site) -> None:
        """Takes a neighbour's roads, whenever it announces them."""
        neighbour = self.neighbours[site.name]
        if neighbour.site != site:
            neighbour.site = site
            self.joints = find_joints(
                self._segments, (one.site for one in self.neighbours.values() if one.site)
            )
            self._tallied = {}

    def take_messages(self) -> list[tuple[str, bytes]]:
        """What is to be sent, with the name of the neighbour for each."""
        messages, self._outbox = self._outbox, []
        return messages

    def review(self, tick: Tick, judge: Callable[[Tick], dict[str, list[Finding]]]) -> list[Alert]:
        before = set(self._ends)
        self._listen(tick)
        self._borders.update(tick, self.joints, self._ends)
        findings = self._borders.adjust(judge(tick), self._alerts.reviewed)
        self._ticks += 1
        if self._ticks <= SETTLING_TICKS:
            findings = {
                name: [replace(one, wait_s=max(one.wait_s, SETTLING_TICKS * TICK_S)) for one in found]
                for name, found in findings.items()
            }
        ends = self._ends.values()
        self._alerts.claims = [one for end in ends for one in end.claims if one.site != self._site.name]
        findings[NEIGHBOURS] = [one for end in ends for one in end.findings]
        alerts = self._alerts.review(tick.end_s, findings)
        for name in self.neighbours:
            joints = [joint for joint in self.joints if joint.neighbour == name]
            # A neighbour that has just come back has lost what it knew to be normal here.
            told = [self._tell(joint, tick, joint in self._ends and joint not in before) for joint in joints]
            self._send(name, Message(tick.index, told))
        self._told_tick = tick.index
        return alerts

    def keep_up(self, last_tick_s: float | None) -> None:
        """Ticks are skipped on an empty road. The neighbours must still hear that this node is there."""
        if last_tick_s is not None and (index := round(last_tick_s / TICK_S) - 1) != self._told_tick:
            self._told_tick = index
            for name, neighbour in self.neighbours.items():
                neighbour.take(index)
                self._send(name, Message(index))

    def remind(self) -> None:
        """Says again how far this node has got."""
        for name in self.neighbours:
            if self._told_tick is not None:
                self._send(name, Message(self._told_tick))

    def health(self) -> dict[str, dict[str, object]]:
        report: dict[str, dict[str, object]] = {}
        for name, neighbour in self.neighbours.items():
            roads = sorted({joint.road_id for joint in self.joints if joint.neighbour == name})
            state, problem = neighbour.state(self._told_tick, bool(roads))
            report[name] = {"state": state, "problem": problem, "roads": roads}
            report[name] |= {"sent_bytes": neighbour.sent_bytes, "received_bytes": neighbour.received_bytes}
        return report

    def _listen(self, tick: Tick) -> None:
        arrived = {name: neighbour.take(tick.index) for name, neighbour in self.neighbours.items()}
        self._ends = {}
        for joint in self.joints:
            for end in (end for message in arrived[joint.neighbour] for end in _ends_at(joint, message)):
                self.detector.add(joint, end)
                if end.tallies is not None:
                    self._tallied[joint] = tick.index
            for end in _ends_at(joint, self.neighbours[joint.neighbour].current):
                here = moved(end, joint.road_id, joint.offset_m)
                self._ends[joint] = replace(
                    here, claims=[self._extended(one, joint, tick) for one in here.claims]
                )
        ages = {joint: tick.index - index for joint, index in self._tallied.items()}
        filled = [joint for joint in self.joints if 0 <= ages.get(joint, -1) < LATE_AFTER_TICKS]
        self.detector.set_margins(self.joints, filled)

    def _tell(self, joint: Joint, tick: Tick, with_normal: bool) -> RoadEnd:
        first = int(self._segments.road_first[joint.road])
        slots = slice(first + joint.sent.start, first + joint.sent.stop)
        # The ends take turns, which evens the messages out.
        with_normal |= (tick.index + self.joints.index(joint)) % NORMAL_EVERY_TICKS == 0
        # What came in at the road's other end is passed on, so that it reaches any number of sites.
        passing = [
            end for other, end in self._ends.items() if other.road == joint.road and other is not joint
        ]
        claims = [*self._claims(joint, tick), *(one for end in passing for one in end.claims)]
        findings = [*self._findings(joint), *(one for end in passing for one in end.findings)]
        asked = {claim.alert_id for claim in self._ends[joint].claims} if joint in self._ends else set()
        zones = [zone for zone in self._site.zones if zone.road == joint.road_id and zone.kind == "ignore"]
        return RoadEnd(
            road=joint.road_id,
            downstream=joint.downstream,
            first=joint.sent.start,
            tails_m=self._borders.tails_m[joint.road][joint.sent.start : joint.sent.stop],
            tallies=self.detector.counted[:, slots],
            normal=tick.history.normal[:, slots] if with_normal else None,
            ignored_m=sorted(
                ((zone.start_m, zone.end_m) for zone in zones), key=lambda one: abs(one[0] - joint.end_m)
            ),
            claims=[one for one in claims if _concerns(one, joint)],
            findings=[one for one in findings if one.for_alert in asked],
        )

    def _claims(self, joint: Joint, tick: Tick) -> Iterator[Claim]:
        for case in self._alerts.reviewed:
            if case.road == joint.road_id and (case.state is State.OPEN or case.announced):
                yield self._extended(claim_of(case, self._site.name), joint, tick)

    def _extended(self, claim: Claim, joint: Joint, tick: Tick) -> Claim:
        ahead = (one.their_end_m for one in self.joints if one.road == joint.road and one.downstream)
        reach_m = max([self._segments.centerlines[joint.road].length_m, *ahead]) + BEFORE_TAIL_M
        return (
            claim
            if claim.tail_m > reach_m
            else with_approach(claim, self._segments, tick.conditions, joint.road)
        )

    def _findings(self, joint: Joint) -> Iterator[Finding]:
        for case in self._alerts.reviewed:
            if case.road != joint.road_id or case.deferred_to is None:
                continue
            for one in case.findings:
                # What the model makes of the far end of its margin must hold no alert open.
                if (
                    one.link is None
                    and one.for_alert is None
                    and (one.wait_s < math.inf or one.cause == "wrong_way")
                ):
                    # A detector's own key may name the sender.
                    key = f"{case.deferred_to} {self._site.name} {case.found_s}"
                    spot = one.spot or self._alerts.places.describe(one.road, one.position_m)
                    yield replace(one, key=key, for_alert=case.deferred_to, spot=spot)

    def _send(self, name: str, message: Message) -> None:
        payload = encode(message)
        self.neighbours[name].sent_bytes += len(payload)
        self._outbox.append((name, payload))


def _ends_at(joint: Joint, message: Message | None) -> list[RoadEnd]:
    wanted = (joint.their_road.id, not joint.downstream)
    return [end for end in ([] if message is None else message.ends) if (end.road, end.downstream) == wanted][
        :1
    ]


def _concerns(claim: Claim, joint: Joint) -> bool:
    """Whether the neighbour, or a site beyond it, could find the same incident."""
    nearest_m = claim.position_m if joint.downstream else claim.tail_m
    return claim.site != joint.neighbour and joint.beyond_border_m(nearest_m) > -SAME_DRIVER_M
