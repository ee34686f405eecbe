"""What a border does to this node's own findings: who alerts first, whole queues, and drivers crossing."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from wayside_edge.alerts.cases import Case
from wayside_edge.corridor.joints import Joint
from wayside_edge.corridor.messages import RoadEnd
from wayside_edge.corridor.queues import queue_tails_m
from wayside_edge.detectors.events.queues import AHEAD_M, RECOVERY_M
from wayside_edge.detectors.interface import MICRO, Finding
from wayside_edge.ingest.ticks import TICK_S
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments

# This near the border both nodes may find an incident theirs, so the one upstream gives a tick's notice.
# The model's estimates differ by more than two placings of one sender do.
MODEL_DOUBT_M, SENDER_DOUBT_M = 300.0, 30.0
# On the neighbour's side, it gets this long to alert. Further in than this, it sees better and decides alone.
YIELD_S, YIELD_M = 2 * TICK_S, 200.0
# The next node needs some ticks to be sure of a wrong-way driver, who may cross a gap as slowly as this.
HANDOVER_S, HANDOVER_SPEED_MPS = 30.0, 10.0
# A driver who falls silent this near the end has more likely left the mast's range than the road.
HANDOVER_M = 500.0


class Borders:
    def __init__(self, segments: Segments, is_congested: Callable[[Joint, float, float], bool]) -> None:
        """`is_congested` tells of a neighbour's traffic between two positions."""
        self._segments, self._is_congested = segments, is_congested
        # By road. Only roads with a joint have any.
        self.tails_m: dict[int, list[float | None]] = {}
        # Wrong-way drivers on their way to the next site, with the ticks for which they are still held.
        self._leaving: list[tuple[Finding, int]] = []
        self._joints: Sequence[Joint] = ()
        self._ends: Mapping[Joint, RoadEnd] = {}

    def update(self, tick: Tick, joints: Sequence[Joint], ends: Mapping[Joint, RoadEnd]) -> None:
        """`ends` holds what the neighbours that are in step last said."""
        self._joints, self._ends = joints, ends
        entering_m = {
            joint.road: end.tails_m[-1] for joint, end in ends.items() if not joint.downstream and end.tails_m
        }
        self.tails_m = {
            road: queue_tails_m(self._segments, tick.conditions, road, entering_m.get(road))
            for road in {joint.road for joint in joints}
        }

    def adjust(
        self, findings: Mapping[str, Sequence[Finding]], cases: Sequence[Case]
    ) -> dict[str, list[Finding]]:
        adjusted: dict[str, list[Finding]] = {name: [] for name in findings}
        for finding in (one for found in findings.values() for one in found):
            if ticks := self._handover_ticks(finding):
                self._leaving.append((finding, ticks))
            else:
                finding = replace(finding, wait_s=self._wait_s(finding), spot=self._spot(finding))
                adjusted[finding.detector].append(self._with_whole_queue(finding))
        upstream = (one for joint, end in self._ends.items() if not joint.downstream for one in end.findings)
        followed = {one.for_alert for one in upstream if one.cause == "wrong_way"}
        taken_over = {one.key for case in cases if case.alert_id in followed for one in case.findings}
        self._leaving = [(one, 0 if one.key in taken_over else ticks) for one, ticks in self._leaving]
        for finding, ticks in self._leaving:
            held = replace(
                finding, end_reason=None, evidence="The vehicle is driving on towards the next site."
            )
            adjusted[finding.detector].append(replace(held if ticks else finding, wait_s=math.inf))
        self._leaving = [(finding, ticks - 1) for finding, ticks in self._leaving if ticks]
        return adjusted

    def _handover_ticks(self, finding: Finding) -> int:
        if finding.cause == "wrong_way" and finding.end_reason in ("left_site", "no_data"):
            for joint in (joint for joint in self._ends if joint.road_id == finding.road):
                if (
                    not joint.downstream
                    and joint.beyond_border_m(finding.position_m) > -HANDOVER_M - joint.gap_m
                ):
                    unheard_m = max(0.0, finding.position_m - joint.their_end_m)
                    return round((HANDOVER_S + unheard_m / HANDOVER_SPEED_MPS) / TICK_S)
        return 0

    def _wait_s(self, finding: Finding) -> float:
        waits_s, at_m = [0.0], finding.position_m
        for joint in (joint for joint in self._joints if joint.road_id == finding.road):
            beyond_m, end = joint.beyond_border_m(at_m), self._ends.get(joint)
            if beyond_m > max(joint.beyond_border_m(joint.end_m), 0) + YIELD_M:
                return math.inf
            if end is None:
                continue
            # A queue ahead explains a standing vehicle, but the rules cannot see past the border.
            standing = finding.detector != MICRO and finding.cause == "stopped_vehicle"
            if standing and joint.downstream and self._is_congested(joint, at_m + RECOVERY_M, at_m + AHEAD_M):
                return math.inf
            if beyond_m > 0:
                ignored = any(start_m <= at_m <= end_m for start_m, end_m in end.ignored_m)
                waits_s.append(math.inf if ignored else YIELD_S)
            elif joint.downstream and -beyond_m <= (
                MODEL_DOUBT_M if finding.detector == MICRO else SENDER_DOUBT_M
            ):
                waits_s.append(TICK_S)
        return max(waits_s)

    def _spot(self, finding: Finding) -> tuple[float, float, str] | None:
        for joint in (joint for joint in self._joints if joint.road_id == finding.road):
            if joint.beyond_border_m(finding.position_m) > joint.beyond_border_m(joint.end_m):
                return joint.describe(finding.position_m)
        return None

    def _with_whole_queue(self, finding: Finding) -> Finding:
        behind = (joint for joint in self._ends if joint.road_id == finding.road and not joint.downstream)
        if (joint := next(behind, None)) is None or (seen_m := finding.queue_tail_m) is None:
            return finding
        end = self._ends[joint]
        # A metre further on, so as to be inside the queue's last segment.
        if seen_m + 1 >= 0 or not end.tails_m:
            slot = self._segments.slot_at(joint.road, seen_m + 1)
            tail_m = self.tails_m[joint.road][slot - self._segments.road_first[joint.road]]
        else:
            number = int((seen_m + 1 - joint.offset_m) // joint.their_segment_m) - end.first
            tail_m = end.tails_m[min(max(number, 0), len(end.tails_m) - 1)]
        if tail_m is None or tail_m >= min(seen_m - 1, 0):
            return finding
        whole = f"With the sites upstream, the queue is {round(finding.position_m - tail_m, -1):.0f} m long."
        evidence = finding.evidence if finding.end_reason else f"{finding.words()} {whole}"
        return replace(finding, queue_tail_m=tail_m, evidence=evidence)
