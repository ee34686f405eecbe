"""What the network should say about each segment at each moment, given the logged incidents."""

from collections.abc import Sequence

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.network import ANOMALY, CAUSES, FIRST_CAUSE, OFFSET_M, PRECURSOR
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import Tally
from wayside_tools.files.events import Event

# Targets share the outputs' columns. CAUSE is an index into CAUSES, or -1 if unknown.
CAUSE, WEIGHT = FIRST_CAUSE, FIRST_CAUSE + 1
# Around the marked segments an alert would be neither right nor wrong, so nothing is taught there...
UNDECIDED_BEFORE_M, UNDECIDED_AFTER_M = 420.0, 220.0
# ...nor just after the end, which takes a few passing vehicles to show.
UNDECIDED_AFTER_END_S = 100.0
_CAUSE_OF = {"blocked_lane": "blocked_lane", "distraction": "slowdown", "slow_vehicle": "slowdown"} | {
    cause: cause for cause in CAUSES
}


class Targets:
    def __init__(
        self, segments: Segments, events: Sequence[tuple[int, Event]], marked_m: tuple[float, float]
    ) -> None:
        """`events` pairs each with its road's number. `marked_m` is the stretch around a cause to mark."""
        self._segments, self._events, self._marked_m = segments, events, marked_m
        self._witnessed: set[int] = set()

    def at(self, tick: Tick) -> Floats:
        """Call on every tick. Returns (slot, column)."""
        segments = self._segments
        targets = np.zeros((segments.slots, WEIGHT + 1), dtype=np.float32)
        targets[:, CAUSE], targets[:, WEIGHT] = -1, segments.real
        for index, (road, event) in enumerate(self._events):
            if not event.start_s < tick.end_s <= event.end_s + UNDECIDED_AFTER_END_S:
                continue
            start_m = event.position_m if event.start_position_m is None else event.start_position_m
            position_m = float(
                np.interp(tick.end_s, (event.start_s, event.end_s), (start_m, event.position_m))
            )
            beyond_m = np.where(
                segments.real & (segments.road == road), segments.middle_m - position_m, np.inf
            )
            undecided = (beyond_m > -UNDECIDED_BEFORE_M) & (beyond_m < UNDECIDED_AFTER_M)
            targets[undecided & (targets[:, ANOMALY] == 0), WEIGHT] = 0
            near = segments.span(road, position_m - 100, position_m)
            # Until a reporting vehicle has come by, there is nothing to learn from.
            if (
                tick.end_s >= event.start_s + TICK_S
                and tick.history.series(Tally.VEHICLE_S, 1)[0, near].any()
            ):
                self._witnessed.add(index)
            if index in self._witnessed and tick.end_s <= event.end_s:
                slack_m = np.maximum(segments.length_m - 100, 0) / 2
                marked = (beyond_m >= self._marked_m[0] - slack_m) & (beyond_m <= self._marked_m[1] + slack_m)
                targets[marked, PRECURSOR] = event.kind == "precursor"
                targets[marked, ANOMALY] = targets[marked, WEIGHT] = 1
                targets[marked, OFFSET_M] = -beyond_m[marked]
                targets[marked, CAUSE] = _visible_cause(
                    event, tick, segments.span(road, position_m - 30, position_m + 30)
                )
        return targets


def _visible_cause(event: Event, tick: Tick, slots: slice) -> int:
    cause = _CAUSE_OF.get(event.cause or "")
    # A stopped vehicle that is not among those reporting looks like any other obstacle, or like none.
    unheard = cause == "stopped_vehicle" and tick.history.series(Tally.STOPPED_S, 1)[0, slots].sum() < 1
    return -1 if cause is None or unheard else CAUSES.index(cause)
