"""What one link detector sees on one link, from its first alerting interval until it lets go."""

from collections.abc import Callable
from dataclasses import dataclass

from wayside_edge.arrays import Bools
from wayside_edge.detectors.interface import EndReason

# A detector lets go after this long without an alert, and never within two intervals, or it would flicker...
QUIET_S, QUIET_INTERVALS = 600.0, 2
# ...or after this long without a verdict. A feed often misses an interval or two.
LOST_S, LOST_INTERVALS = 900.0, 3
# Scores of different methods share no scale, so confidence rests on persistence alone.
FIRST_CONFIDENCE, MAX_CONFIDENCE = 0.5, 0.99
END_WORDS: dict[EndReason, str] = {
    "recovered": "The detector no longer finds this link unusual.",
    "no_data": "The link has had no usable data for too long to tell whether it is still there.",
    "road_changed": "This link has been moved or removed in the site file.",
    "detector_gone": "The model that raised this no longer watches the link.",
}


@dataclass(frozen=True)
class Judgement:
    """One method's verdicts on one interval. The arrays follow `links`."""

    method: str
    end_s: float
    interval_s: float
    links: tuple[str, ...]
    known: Bools
    alert: Bools
    queued: Bools
    # It can cost as much as the verdicts did, so it is asked only for a message.
    explain: Callable[[str], str]


@dataclass
class Sighting:
    method: str
    link: str
    evidence: str
    # Whether the link showed a queue in its last alerting interval.
    queued: bool
    confidence: float = FIRST_CONFIDENCE
    # Since the last alerting interval, and since the last verdict. They count intervals, not the clock.
    quiet_s: float = 0.0
    unknown_s: float = 0.0

    def follow(self, judgement: Judgement) -> EndReason | None:
        """Returns why the detector lets go, if it does."""
        index, interval_s = judgement.links.index(self.link), judgement.interval_s
        self.unknown_s = 0.0 if judgement.known[index] else self.unknown_s + interval_s
        if judgement.alert[index]:
            self.quiet_s, self.queued = 0.0, bool(judgement.queued[index])
            self.confidence = min((1 + self.confidence) / 2, MAX_CONFIDENCE)
        elif judgement.known[index]:
            self.quiet_s += interval_s
            self.confidence /= 2
        if self.quiet_s >= max(QUIET_S, QUIET_INTERVALS * interval_s):
            return "recovered"
        return "no_data" if self.unknown_s >= lost_after_s(interval_s) else None

    def explain(self, judgement: Judgement) -> str:
        self.evidence = judgement.explain(self.link)
        return self.evidence


def lost_after_s(interval_s: float) -> float:
    return max(LOST_S, LOST_INTERVALS * interval_s)
