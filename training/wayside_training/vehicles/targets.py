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
from wayside_edge.traffic.history import PROBATION_TICKS, STANDING_S
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import Tally
from wayside_tools.files.events import Event
from wayside_training.vehicles.scoring import UPSTREAM_M


class Target(IntEnum):
    """The targets' columns, after the first three outputs. An index is -1 where it is not known."""

    CAUSE_INDEX = Output.FIRST_CAUSE
    SIDE_INDEX = Output.FIRST_CAUSE + 1
    WEIGHT = Output.FIRST_CAUSE + 2
    # 1 where an alert would be false. Further up an incident's queue, it would only be a second one.
    QUIET = Output.FIRST_CAUSE + 3
    # Where an anomaly is marked: which of the road's incidents it is, and for how many ticks it has shown.
    INCIDENT = Output.FIRST_CAUSE + 4
    SHOWN_TICKS = Output.FIRST_CAUSE + 5


TARGETS = Target.SHOWN_TICKS + 1
# Incidents that are this many apart on one road are never in one strip together.
INCIDENT_NUMBERS = 16
# Around the marked segments an alert would be neither right nor wrong, so nothing is taught there...
UNDECIDED_BEFORE_M, UNDECIDED_AFTER_M = 420.0, 220.0
# ...nor until so many reporting vehicles have come by since the start, or since the end.
WITNESSES, WITNESSES_OF_END = 1.4, 3.0
UNDECIDED_AFTER_END_S = (25.0, 150.0)
# A node has its alert open, and so stops learning what is normal, after about this many...
NOTICED_WITNESSES = 3.0
# ...but here as late as probation allows. Otherwise a normal that stands still would give the incident away.
NOTICED_S = (PROBATION_TICKS - 3) * TICK_S
# Targets are stored as half floats.
_MOST_TICKS = 2000
_CAUSE_OF = {"distraction": "slowdown", "slow_vehicle": "slowdown"} | {cause: cause for cause in CAUSES}


@dataclass
class Logged:
    """An event on one road of the stacked site, with positions along that road."""

    road: int
    event: Event
    mirrored: bool = False
    # Whether the node would notice it at all.
    noticed: bool = True
    # The slots across the barrier, where drivers may slow to look.
    across: Sequence[int] = ()
    witnesses: float = 0.0
    witnesses_of_end: float = 0.0
    heard_s: float = 0.0
    shown_ticks: int = 0
    queue: Incident = field(init=False)

    def __post_init__(self) -> None:
        self.queue = Incident(self.road, self.event.position_m, self.event.start_s, 1.0)


class Targets:
    def __init__(self, segments: Segments, logged: Sequence[Logged], marked_m: tuple[float, float]) -> None:
        """`marked_m` is the stretch around a cause to mark."""
        self._segments, self._logged, self._marked_m = segments, logged, marked_m

    def at(self, tick: Tick) -> Floats:
        """Call on every tick. Returns (slot, column), and keeps incidents out of normal as a node would."""
        segments = self._segments
        targets = np.zeros((segments.slots, TARGETS), dtype=np.float32)
        targets[:, [Target.CAUSE_INDEX, Target.SIDE_INDEX]] = -1
        targets[:, Target.WEIGHT] = targets[:, Target.QUIET] = tick.conditions.watched
        for number, one in enumerate(self._logged):
            event = one.event
            if not event.start_s < tick.end_s <= event.end_s + UNDECIDED_AFTER_END_S[1]:
                continue
            # They look like a mild incident. Only the alert beside them tells the two apart.
            unmarked = [slot for slot in one.across if not targets[slot, Output.ANOMALY]]
            targets[unmarked, Target.WEIGHT] = targets[unmarked, Target.QUIET] = 0
            start_m = event.position_m if event.start_position_m is None else event.start_position_m
            position_m = float(
                np.interp(tick.end_s, (event.start_s, event.end_s), (start_m, event.position_m))
            )
            on_road = -20 <= position_m <= segments.centerlines[one.road].length_m + 20
            if on_road:
                self._witness(one, tick, position_m)
            beyond_m = np.where(
                segments.real & (segments.road == one.road), segments.middle_m - position_m, np.inf
            )
            targets[(beyond_m > -UPSTREAM_M) & (beyond_m < UNDECIDED_AFTER_M), Target.QUIET] = 0
            over = tick.end_s > event.end_s + UNDECIDED_AFTER_END_S[0]
            if over and one.witnesses_of_end >= WITNESSES_OF_END:
                continue
            undecided = (beyond_m > -UNDECIDED_BEFORE_M) & (beyond_m < UNDECIDED_AFTER_M)
            targets[undecided & (targets[:, Output.ANOMALY] == 0), Target.WEIGHT] = 0
            if on_road and one.witnesses >= WITNESSES and tick.end_s <= event.end_s:
                marked = self._mark(targets, one, tick, beyond_m, position_m)
                targets[marked, Target.INCIDENT] = number % INCIDENT_NUMBERS
        return targets

    def _witness(self, one: Logged, tick: Tick, position_m: float) -> None:
        segments, event = self._segments, one.event
        near = segments.span(one.road, position_m - 60, position_m + 20)
        crawling_s, spots = tick.history.news[[Tally.CRAWLING_S, Tally.SPOTS], near]
        vehicles = float((tick.conditions.passages[near] + crawling_s / STANDING_S * 2 + spots / 2).max())
        one.heard_s += TICK_S
        if tick.end_s >= event.start_s + TICK_S:
            one.witnesses += vehicles
        if tick.end_s >= event.end_s + TICK_S:
            one.witnesses_of_end += float(tick.conditions.passages[near].max())
        if not one.noticed or one.witnesses < NOTICED_WITNESSES or one.heard_s < NOTICED_S:
            return
        one.queue.position_m = position_m
        follow_queue(one.queue, segments, tick.conditions)
        tail_m = one.queue.queue_tail_m
        if one.witnesses_of_end < 2 * WITNESSES_OF_END or tail_m is not None:
            keep_out_of_normal(
                tick.history, segments, one.road, position_m if tail_m is None else tail_m, position_m
            )

    def _mark(self, targets: Floats, one: Logged, tick: Tick, beyond_m: Floats, position_m: float) -> Bools:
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
        one.shown_ticks += bool(marked.any())
        targets[marked, Target.SHOWN_TICKS] = min(one.shown_ticks, _MOST_TICKS)
        return marked


def _visible_cause(event: Event, tick: Tick, slots: slice) -> int:
    cause = _CAUSE_OF.get(event.cause or "")
    # A stopped vehicle that is not among those reporting looks like any other obstacle, or like none.
    if cause == "stopped_vehicle" and tick.history.news[Tally.STOPPED_S, slots].sum() < 1:
        cause = None if event.lane is None else "blocked_lane"
    return -1 if cause is None else CAUSES.index(cause)


def _side(one: Logged, lanes: int) -> int:
    if one.event.lane is None:
        return SIDES.index("beside") if one.event.cause in ("distraction", "stopped_vehicle") else -1
    lane = lanes - 1 - one.event.lane if one.mirrored else one.event.lane
    return SIDES.index("right" if lane == 0 else "left" if lane == lanes - 1 else "middle")
