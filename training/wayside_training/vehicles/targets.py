"""What the network should say about each segment at each moment, given the logged incidents."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.network import CAUSES, SIDES, Output
from wayside_edge.detectors.vehicles.findings import keep_out_of_normal
from wayside_edge.detectors.vehicles.incidents import Incident
from wayside_edge.detectors.vehicles.queues import follow_queue
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.history import STANDING_S
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import Tally
from wayside_tools.files.events import Event


class Target(IntEnum):
    """The targets' columns, after the first three outputs. An index is -1 where it is not known."""

    CAUSE_INDEX = Output.FIRST_CAUSE
    SIDE_INDEX = Output.FIRST_CAUSE + 1
    WEIGHT = Output.FIRST_CAUSE + 2


TARGETS = Target.WEIGHT + 1
# Around the marked segments an alert would be neither right nor wrong, so nothing is taught there...
UNDECIDED_BEFORE_M, UNDECIDED_AFTER_M = 420.0, 220.0
# ...nor until so many reporting vehicles have come by since the start, or since the end.
WITNESSES, WITNESSES_OF_END = 1.4, 3.0
UNDECIDED_AFTER_END_S = (25.0, 150.0)
# An incident is young, and most worth learning from, until both of these have passed.
YOUNG_S, YOUNG_WITNESSES = 60.0, 8.0
# A node has its alert open, and so stops learning what is normal, after about this many.
NOTICED_WITNESSES = 3.0
_CAUSE_OF = {"distraction": "slowdown", "slow_vehicle": "slowdown"} | {cause: cause for cause in CAUSES}


@dataclass
class Logged:
    """An event on one road of the stacked site, with positions along that road."""

    road: int
    event: Event
    mirrored: bool = False
    # Whether the node would notice it at all.
    noticed: bool = True
    witnesses: float = 0.0
    witnesses_of_end: float = 0.0
    queue: Incident = field(init=False)

    def __post_init__(self) -> None:
        self.queue = Incident(self.road, self.event.position_m, self.event.start_s, 1.0)


class Targets:
    def __init__(self, segments: Segments, logged: Sequence[Logged], marked_m: tuple[float, float]) -> None:
        """`marked_m` is the stretch around a cause to mark."""
        self._segments, self._logged, self._marked_m = segments, logged, marked_m
        # The slots that the last tick marked for a young incident.
        self.young: Bools = np.zeros(segments.slots, dtype=bool)

    def at(self, tick: Tick) -> Floats:
        """Call on every tick. Returns (slot, column), and keeps incidents out of normal as a node would."""
        segments = self._segments
        targets = np.zeros((segments.slots, TARGETS), dtype=np.float32)
        targets[:, [Target.CAUSE_INDEX, Target.SIDE_INDEX]] = -1
        targets[:, Target.WEIGHT] = tick.conditions.watched
        self.young.fill(False)
        for one in self._logged:
            event = one.event
            if not event.start_s < tick.end_s <= event.end_s + UNDECIDED_AFTER_END_S[1]:
                continue
            start_m = event.position_m if event.start_position_m is None else event.start_position_m
            position_m = float(
                np.interp(tick.end_s, (event.start_s, event.end_s), (start_m, event.position_m))
            )
            on_road = -20 <= position_m <= segments.centerlines[one.road].length_m + 20
            if on_road:
                self._witness(one, tick, position_m)
            over = tick.end_s > event.end_s + UNDECIDED_AFTER_END_S[0]
            if over and one.witnesses_of_end >= WITNESSES_OF_END:
                continue
            beyond_m = np.where(
                segments.real & (segments.road == one.road), segments.middle_m - position_m, np.inf
            )
            undecided = (beyond_m > -UNDECIDED_BEFORE_M) & (beyond_m < UNDECIDED_AFTER_M)
            targets[undecided & (targets[:, Output.ANOMALY] == 0), Target.WEIGHT] = 0
            if on_road and one.witnesses >= WITNESSES and tick.end_s <= event.end_s:
                self._mark(targets, one, tick, beyond_m, position_m)
        return targets

    def _witness(self, one: Logged, tick: Tick, position_m: float) -> None:
        segments, event = self._segments, one.event
        near = segments.span(one.road, position_m - 60, position_m + 20)
        crawling_s, spots = (
            tick.history.series(name, 1)[0, near] for name in (Tally.CRAWLING_S, Tally.SPOTS)
        )
        vehicles = float((tick.conditions.passages[near] + crawling_s / STANDING_S * 2 + spots / 2).max())
        if tick.end_s >= event.start_s + TICK_S:
            one.witnesses += vehicles
        if tick.end_s >= event.end_s + TICK_S:
            one.witnesses_of_end += float(tick.conditions.passages[near].max())
        one.queue.position_m = position_m
        follow_queue(one.queue, segments, tick.conditions)
        tail_m = one.queue.queue_tail_m
        lasts = one.witnesses_of_end < 2 * WITNESSES_OF_END or tail_m is not None
        if one.noticed and one.witnesses >= NOTICED_WITNESSES and lasts:
            keep_out_of_normal(
                tick.history, segments, one.road, position_m if tail_m is None else tail_m, position_m
            )

    def _mark(self, targets: Floats, one: Logged, tick: Tick, beyond_m: Floats, position_m: float) -> None:
        segments, event = self._segments, one.event
        slack_m = np.maximum(segments.length_m - 100, 0) / 2
        marked = (beyond_m >= self._marked_m[0] - slack_m) & (beyond_m <= self._marked_m[1] + slack_m)
        marked &= tick.conditions.watched
        targets[marked, Output.PRECURSOR] = event.kind == "precursor"
        targets[marked, Output.ANOMALY] = targets[marked, Target.WEIGHT] = 1
        targets[marked, Output.OFFSET] = -beyond_m[marked]
        near = segments.span(one.road, position_m - 30, position_m + 30)
        targets[marked, Target.CAUSE_INDEX] = _visible_cause(event, tick, near)
        targets[marked, Target.SIDE_INDEX] = _side(one, segments.site.roads[one.road].lanes)
        self.young |= marked & (tick.end_s < event.start_s + YOUNG_S or one.witnesses < YOUNG_WITNESSES)


def _visible_cause(event: Event, tick: Tick, slots: slice) -> int:
    cause = _CAUSE_OF.get(event.cause or "")
    # A stopped vehicle that is not among those reporting looks like any other obstacle, or like none.
    if cause == "stopped_vehicle" and tick.history.series(Tally.STOPPED_S, 1)[0, slots].sum() < 1:
        cause = None if event.lane is None else "blocked_lane"
    return -1 if cause is None else CAUSES.index(cause)


def _side(one: Logged, lanes: int) -> int:
    if one.event.lane is None:
        return SIDES.index("beside") if one.event.cause in ("distraction", "stopped_vehicle") else -1
    lane = lanes - 1 - one.event.lane if one.mirrored else one.event.lane
    return SIDES.index("right" if lane == 0 else "left" if lane == lanes - 1 else "middle")
