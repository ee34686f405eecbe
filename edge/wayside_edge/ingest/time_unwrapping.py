"""Wrapping time fields on the message clock, where the feed itself is the only reference."""

from math import ceil, isnan

from wayside_edge.ingest.receive_clock import CLOCK_TOLERANCE_S

# A time up to this far behind its reference is a report out of order. The rest of the period, 50 s
# for a BSM, is read as a gap in the feed.
_MAX_BACKWARD_S = 10.0
# Ten times the vehicles of a full site. Forgetting them all costs one report's worth of continuity.
_MAX_SENDERS = 10_000


class Unwrapper:
    """Continues each sender from its own last time, so that one wrong clock cannot add turns to others."""

    def __init__(self) -> None:
        # Where the feed has got to: the reference for senders that have no recent time of their own.
        self.feed_s: float | None = None
        self._last_s: dict[int, float] = {}
        self._shift_s: dict[float, float] = {}
        self._after_newcomer = True
        self._dated = False

    def follow(self, time_s: float) -> None:
        """Take an absolute time as the feed's."""
        self.feed_s = time_s
        self._dated = True

    def unwrap(
        self, sender: int, phase_s: float, wrap_s: float, received_s: float, clock_s: float | None, lead: bool
    ) -> float:
        """A report's time. `lead` is False for a sender that must not move the feed's reference."""
        if isnan(phase_s):
            return received_s if self.feed_s is None else self.feed_s
        if self.feed_s is None:
            self.feed_s = phase_s + wrap_s * round((received_s - phase_s) / wrap_s)
        if not self._dated:
            if wrap_s not in self._shift_s:
                self._shift_s[wrap_s] = _shift_onto(self.feed_s, phase_s, wrap_s)
            phase_s += self._shift_s[wrap_s]

        reference_s = self._last_s.get(sender)
        newcomer = reference_s is None
        if reference_s is None or (clock_s is not None and not -0.5 < (reference_s - clock_s) / wrap_s < 2):
            reference_s = self.feed_s
        turns = ceil((reference_s - _MAX_BACKWARD_S - phase_s) / wrap_s)
        time_s = round((phase_s + turns * wrap_s) * 1000) / 1000

        if newcomer and len(self._last_s) >= _MAX_SENDERS:
            self._last_s.clear()
        self._last_s[sender] = time_s
        # One message from a stranger says little, unless the feed has nothing but strangers.
        if lead and (self._after_newcomer or not newcomer):
            self.feed_s = time_s
        self._after_newcomer = newcomer
        return time_s


def _shift_onto(feed_s: float, phase_s: float, wrap_s: float) -> float:
    """What to add to a format's times so that they join the feed.

    A recording's true date is unknown, so its BSMs and CAMs, whose periods differ, would otherwise be
    unwrapped a constant distance apart.
    """
    distance_s = (feed_s - phase_s + wrap_s / 2) % wrap_s - wrap_s / 2
    return distance_s if abs(distance_s) > CLOCK_TOLERANCE_S else 0.0
