"""The vehicle model on this site's roads with a margin of the neighbours' segments at each end."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints
from wayside_edge.corridor.joints import SHARED_SEGMENTS, Joint
from wayside_edge.corridor.messages import RoadEnd
from wayside_edge.detectors.interface import MICRO, Finding
from wayside_edge.detectors.vehicles.finder import VehicleModel
from wayside_edge.detectors.vehicles.findings import VehicleDetector
from wayside_edge.site import Site
from wayside_edge.site.geodesy import wrap_degrees
from wayside_edge.traffic.conditions import read_conditions
from wayside_edge.traffic.fixes import TICK_S, Fix
from wayside_edge.traffic.history import History
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.steps import Steps
from wayside_edge.traffic.tallies import Tally

# The outermost is never used: positions are counted in the length of a road's first segment.
MARGIN_SEGMENTS = SHARED_SEGMENTS + 1


class _WideHistory(History):
    """The site's own history must keep an incident out of what is normal too, as that is what gets saved."""

    def __init__(self, segments: Segments, own: History, own_slots: Ints, wide_slots: Ints) -> None:
        super().__init__(segments.slots, int(segments.site.late_window_s // TICK_S))
        self._own, self._own_slots, self._wide_slots = own, own_slots, wide_slots

    def hold(self, slots: slice) -> None:
        super().hold(slots)
        inside = self._own_slots[(self._wide_slots >= slots.start) & (self._wide_slots < slots.stop)]
        if len(inside):
            self._own.hold(slice(inside[0], inside[-1] + 1))


class WideDetector:
    """Every road has its margins from the start, so that positions hold as neighbours come and go.

    A margin without a neighbour's tallies is a gap to the model, as if the road ended there.
    """

    name = MICRO

    def __init__(self, model: VehicleModel, own: Segments, history: History) -> None:
        self._model, self._own = model, own
        self._segment_m = own.length_m[own.road_first]
        self._site = _widened(own, MARGIN_SEGMENTS * self._segment_m)
        self._joints: Sequence[Joint] = ()
        self._filled: list[Joint] = []
        self._segments = self._lay_out()
        self._detector = VehicleDetector(model, self._segments)
        # By road, how many slots further on its segments are here.
        self._shift = self._segments.road_first + MARGIN_SEGMENTS - own.road_first
        self._own_slots = np.flatnonzero(own.real)
        self._wide_slots = self._own_slots + self._shift[own.road[self._own_slots]]
        self._history = _WideHistory(self._segments, history, self._own_slots, self._wide_slots)
        self._arrived: list[tuple[Joint, RoadEnd]] = []
        self._last_tick = 0
        self._congested = np.zeros(self._segments.slots, dtype=bool)
        # (tally, slot of the site): what the last tick added, with what late reports added to earlier ones.
        self.counted: Floats = np.zeros_like(history.normal)

    def switch_model(self, model: VehicleModel) -> None:
        self._model = model
        self._detector.switch_model(model)

    def set_margins(self, joints: Sequence[Joint], filled: list[Joint]) -> None:
        """`filled` are the joints whose tallies are arriving."""
        self._joints = joints
        if filled != self._filled:
            self._filled, state = filled, self._detector.snapshot()
            self._segments = self._lay_out()
            self._detector = VehicleDetector(self._model, self._segments)
            numbers = {road.id: number for number, road in enumerate(self._site.roads)}
            self._detector.prepare_restore(state, numbers)()

    def add(self, joint: Joint, end: RoadEnd) -> None:
        """Its tallies count in the next tick."""
        self._arrived.append((joint, end))

    def update(self, tick: Tick, support: Bools | None = None) -> list[Finding]:
        self._record(tick)
        conditions = read_conditions(self._segments, self._history)
        self._congested = conditions.congested
        wide = replace(tick, steps=self._shifted(tick.steps), history=self._history, conditions=conditions)
        wide_support = np.zeros(self._segments.slots, dtype=bool)
        wide_support[self._wide_slots] = False if support is None else support[self._own_slots]
        findings = self._detector.update(wide, wide_support)
        return [self._in_own_positions(finding) for finding in findings]

    def is_congested(self, joint: Joint, from_m: float, to_m: float) -> bool:
        """Whether any of the neighbour's segments between two of this site's positions is."""
        theirs, slots = self._slots(joint, joint.received)
        middle_m = (joint.received.start + theirs + 0.5) * joint.their_segment_m + joint.offset_m
        return bool(self._congested[slots[(middle_m >= from_m) & (middle_m <= to_m)]].any())

    def snapshot(self) -> dict[str, Any]:
        return self._detector.snapshot()

    def prepare_restore(self, stored: dict[str, Any], roads: Mapping[str, int]) -> Callable[[], None]:
        return self._detector.prepare_restore(stored, roads)

    def _shifted(self, steps: Steps) -> Steps:
        """The paper's model reads single vehicles, which are not shared. It sees this site's alone."""
        start, end = steps.start.copy(), steps.end.copy()
        for fixes in (start, end):
            fixes[Fix.SLOT] += self._shift[self._own.road[fixes[Fix.SLOT].astype(np.int64)]]
        return replace(steps, start=start, end=end)

    def _record(self, tick: Tick) -> None:
        own, wide, history = self._own_slots, self._wide_slots, self._history
        if is_first := tick.index != self._last_tick + 1:
            history.forget_recent()
        self._last_tick = tick.index
        changed = tick.history.last_ticks(tick.index + 1 - tick.first_changed)
        tallies = np.zeros((len(changed), *history.normal.shape), dtype=np.float32)
        tallies[:-1] = history.last_ticks(len(changed) - 1)
        added = changed[..., own].sum(0) - tallies[..., wide].sum(0)
        # A late report can move a count to the next segment, but a neighbour must not be sent a negative one.
        self.counted[:, own] = np.maximum(added, np.minimum(changed[..., own], 0).sum(0))
        tallies[..., wide] = changed[..., own]
        normals = []
        for joint, end in self._arrived:
            theirs, slots = self._slots(joint, range(end.first, end.first + len(end.tails_m)))
            if end.tallies is not None:
                tallies[-1][:, slots] += end.tallies[:, theirs]
            if end.normal is not None:
                normals.append((slots, end.normal[:, theirs]))
        self._arrived = []
        tallies[-1, Tally.WATCHED_S] = changed[-1, Tally.WATCHED_S].max() * self._segments.real
        history.record(tick.index, tallies)
        if is_first:
            # The site's own history may have been resumed after a restart.
            rows = history.recent_rows()
            rows[:, wide] = tick.history.recent_rows()[:, own]
            history.resume(rows, keeps_last_tick=True)
        for slots, normal in [(wide, tick.history.normal[:, own]), *normals]:
            history.normal[:, slots] = normal

    def _slots(self, joint: Joint, numbers: range) -> tuple[Ints, Ints]:
        """Which of those segments of the neighbour fit in the margin, and their slots there."""
        number = np.arange(numbers.start, numbers.stop)
        outward = number - joint.received.start if joint.downstream else joint.received.stop - 1 - number
        gap = round(joint.gap_m / self._segment_m[joint.road])
        fits = np.flatnonzero((outward >= 0) & (outward < min(len(joint.received), SHARED_SEGMENTS - gap)))
        first = int(self._own.road_first[joint.road] + self._shift[joint.road])
        if joint.downstream:
            return fits, first + int(self._own.road_count[joint.road]) + gap + outward[fits]
        return fits, first - 1 - gap - outward[fits]

    def _lay_out(self) -> Segments:
        unused = np.full((len(self._site.roads), 2), MARGIN_SEGMENTS)
        used = [(joint, self._slots(joint, joint.received)[1]) for joint in self._filled]
        for joint, slots in used:
            if len(slots):
                gap = round(joint.gap_m / self._segment_m[joint.road])
                unused[joint.road, int(joint.downstream)] -= gap + len(slots)
        segments = Segments(self._site, self._own.road_count + 2 * MARGIN_SEGMENTS, unused)
        for joint, slots in used:
            # Its tallies are in its own segment lengths and speed limit.
            segments.length_m[slots], segments.lanes[slots] = joint.their_segment_m, joint.their_road.lanes
            segments.limit_mps[slots] = joint.their_road.speed_limit_kmh / 3.6
        return segments

    def _in_own_positions(self, finding: Finding) -> Finding:
        road = [road.id for road in self._site.roads].index(finding.road)
        segment_m, length_m = self._segment_m[road], self._own.centerlines[road].length_m
        first = self._segments.road_first[road] + MARGIN_SEGMENTS
        edges_m = self._segments.start_m[[first, first + self._own.road_count[road]]]
        pairs = list(zip(edges_m, (0.0, length_m), strict=True))
        for joint in (joint for joint in self._joints if joint.road == road):
            theirs, slots = self._slots(joint, joint.received)
            far_edges = joint.received.start + theirs + joint.downstream
            wide_m = self._segments.start_m[slots] + segment_m * joint.downstream
            pairs += zip(wide_m, far_edges * joint.their_segment_m + joint.offset_m, strict=True)
        from_m, to_m = np.array(sorted(pairs)).T
        tail_m = finding.queue_tail_m
        return replace(
            finding,
            position_m=float(np.interp(finding.position_m, from_m, to_m)),
            queue_tail_m=None if tail_m is None else float(np.interp(tail_m, from_m, to_m)),
        )


def _widened(own: Segments, by_m: Floats) -> Site:
    """Each road goes straight on at both ends. No report is placed there, so a bend does not matter."""
    site, roads = own.site, []
    margins_m = {road.id: margin_m for road, margin_m in zip(site.roads, by_m.tolist(), strict=True)}
    for road, line in zip(site.roads, own.centerlines, strict=True):
        ends = np.array([line.locate(at_m) for at_m in (0.0, line.length_m)])
        step = ends - [line.locate(at_m) for at_m in (1.0, line.length_m - 1)]
        before, after = (ends + wrap_degrees(step) * margins_m[road.id]).tolist()
        roads.append(replace(road, centerline=(tuple(before), *road.centerline, tuple(after))))
    zones = tuple(
        replace(zone, start_m=zone.start_m + margins_m[zone.road], end_m=zone.end_m + margins_m[zone.road])
        for zone in site.zones
    )
    return replace(site, roads=tuple(roads), zones=zones, links=())
