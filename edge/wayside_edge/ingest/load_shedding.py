"""The share of vehicles that a node follows, which falls under overload and recovers afterwards."""

from math import floor, inf, log2
from typing import NamedTuple

from wayside_edge.ingest.ticks import TICK_S

# Each step divides the share by the root of 2. One in 32 is about the sparsest fleet that detection can use.
_MAX_STEPS = 10
# When fewer reports than this are kept, the time goes elsewhere and shedding more vehicles would not help.
_MIN_KEPT_PART = 0.05
# A backlog that has fallen to less than this since the last look is being worked off.
_FALLING = 0.99
# The share rises after this long without trouble, and only so far that the load should stay under the target.
_CALM_S, _TARGET_LOAD = 10.0, 0.75
# From splitmix64, so that ids in a regular pattern do not fall in or out together.
_MIX_1, _MIX_2, _MASK = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 2**64 - 1


class Load(NamedTuple):
    """Since the last look."""

    # Over 1 when too much is queued, or has waited too long.
    backlog: float
    busy_s: float
    # Of the limits on vehicles and waiting reports: 1 when one is reached.
    fullness: float
    # Of all the reports and bad messages that came.
    kept_part: float


class KeptShare:
    """A smaller share holds only vehicles of a larger one, so those that stay are followed throughout."""

    def __init__(self) -> None:
        self.value = 1.0
        self._steps = 0
        self._backlog = self._busy_s = self._fullness = 0.0
        self._calm_since_s = self._changed_s = -inf

    def holds(self, vehicle: int) -> bool:
        if not self._steps:
            return True
        mixed = vehicle * _MIX_1 & _MASK
        return (mixed ^ mixed >> 31) * _MIX_2 & _MASK < self.value * _MASK

    def adapt(self, now_s: float, load: Load) -> None:
        """Call a few times a second, with the monotonic time."""
        worth_shedding = load.kept_part >= _MIN_KEPT_PART
        # One look is not enough: a burst or a pause leaves a backlog too.
        swelling = self._backlog > 1 and load.backlog > max(1, _FALLING * self._backlog)
        self._backlog = load.backlog
        self._busy_s += load.busy_s
        self._fullness = max(self._fullness, load.fullness)
        if swelling and worth_shedding:
            self._step(now_s, 2)
        elif load.fullness >= 1:
            # A cut takes a tick to show.
            self._step(now_s, int(now_s - self._changed_s >= TICK_S))
        elif load.backlog > 1 and worth_shedding:
            self._step(now_s, 0)
        elif now_s - self._calm_since_s >= _CALM_S:
            used = max(self._busy_s / (now_s - self._calm_since_s), self._fullness, 1e-3)
            # However busy the node is with a flood or with garbage, more vehicles would add little to that.
            least = 0 if worth_shedding else 2
            self._step(now_s, -max(least, floor(2 * log2(_TARGET_LOAD / used))))

    def _step(self, now_s: float, steps: int) -> None:
        steps = min(max(self._steps + steps, 0), _MAX_STEPS)
        if steps != self._steps:
            self._steps, self.value, self._changed_s = steps, 2 ** (-steps / 2), now_s
        self._calm_since_s, self._busy_s, self._fullness = now_s, 0.0, 0.0
