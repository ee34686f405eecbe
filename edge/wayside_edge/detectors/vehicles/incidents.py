"""From scores by segment to one incident each: persistence, merging, classification and ending."""

from dataclasses import dataclass, field

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.network import ANOMALY, CAUSES, FIRST_CAUSE, OFFSET_M, PRECURSOR
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.segments import Segments

# An open incident survives on a much lower score than opened it, or it would flicker.
SUSTAIN_SHARE = 0.3
# It ends when the score has stayed low this long and this many vehicles have passed...
CLEAR_S, CLEAR_PASSAGES = 75.0, 3.0
# ...or, if too few come by to tell, after this long.
LOST_S = 600.0
# Its position follows the score this far in one sample, as behind a slow vehicle.
FOLLOW_M = 250.0
# A queue may have one moving segment in it.
QUEUE_GAP_SEGMENTS = 1
# Towards conviction a sample counts for at most one vehicle, and for a little even if nothing moves.
IDLE_SAMPLE_WEIGHT = 0.1
# Scores beyond these say no more than these do.
SCORE_LIMITS = (1e-3, 1 - 1e-5)


@dataclass(frozen=True)
class Decision:
    threshold: float
    # The paper's PT: consecutive samples over the threshold before an alert.
    persistence: int
    # The paper's η.
    classify_after_s: float
    # High scores this near an open incident, or in its queue, belong to it.
    merge_m: float
    # How much must also add up at one place, in log-odds over the threshold for each vehicle that passes.
    # A clear case needs one or two vehicles and a doubtful one many, whatever the penetration.
    conviction: float = 0.0
    # A transient becomes a precursor once it has held a queue for this long. The paper's never does.
    escalate_after_s: float | None = None


@dataclass(eq=False)
class Incident:
    road: int
    position_m: float
    opened_s: float
    confidence: float
    kind: str = "unclassified"
    queue_tail_m: float | None = None
    age_s: float = 0.0
    queued_s: float = 0.0
    quiet_s: float = 0.0
    quiet_passages: float = 0.0
    # The end of `quiet_s` during which reports came. Silence says nothing about the road.
    seen_quiet_s: float = 0.0
    # For how long a transient has looked like a precursor, with a queue behind it.
    escalating_s: float = 0.0
    # Equation 3's sums, for a transient and for a precursor.
    kind_support: list[float] = field(default_factory=lambda: [0.0, 0.0])
    cause_support: list[float] = field(default_factory=lambda: [0.0] * len(CAUSES))
    # Why it ended: "cleared" or "no_data".
    ending: str | None = None

    @property
    def cause(self) -> str | None:
        return CAUSES[int(np.argmax(self.cause_support))] if any(self.cause_support) else None

    def weigh_kind(self, precursor_output: float, anomaly_output: float) -> None:
        """Adds one sample to equation 3 of Thajchayapong et al. (2013)."""
        likelihoods = ((1 - precursor_output) * anomaly_output, precursor_output * anomaly_output)
        for index, likelihood in enumerate(likelihoods):
            self.kind_support[index] += likelihood**2 / max(sum(likelihoods), 1e-12)

    def sustain(self) -> None:
        self.quiet_s = self.quiet_passages = self.seen_quiet_s = 0.0
        self.ending = None

    def classify(self) -> None:
        self.kind = "precursor" if self.kind_support[1] > self.kind_support[0] else "transient"


class IncidentTracker:
    """Ages count samples and never read the clock, so a clock that jumps cannot end or classify anything."""

    def __init__(self, segments: Segments, decision: Decision, sample_s: float) -> None:
        self.open: list[Incident] = []
        self._segments, self._decision, self._sample_s = segments, decision, sample_s
        self._streak = np.zeros(segments.slots, dtype=np.int64)
        self._conviction: Floats = np.zeros(segments.slots)

    def update(self, time_s: float, scores: Floats, conditions: Conditions) -> list[Incident]:
        """Returns the incidents that were open during this sample, those that just ended too."""
        # Section IV-E: either output over the threshold counts.
        score = np.maximum(scores[:, PRECURSOR], scores[:, ANOMALY]) * conditions.known
        high = score > self._decision.threshold
        self._streak = (self._streak + 1) * high
        for incident in self.open:
            incident.age_s += self._sample_s
            self._follow(incident, score, scores, conditions)
        persistent = np.flatnonzero(
            (self._streak >= self._decision.persistence) & self._convinced(score, conditions)
        )
        for slot in persistent[np.argsort(-score[persistent], kind="stable")].tolist():
            if not self._joins_open_incident(slot, high | conditions.congested):
                road, position_m = int(self._segments.road[slot]), self._pinpoint(slot, score, scores)
                self.open.append(Incident(road, position_m, time_s, float(score[slot])))
                self._observe(self.open[-1], slot, scores, conditions)
        current, self.open = self.open, [incident for incident in self.open if not incident.ending]
        return current

    def _convinced(self, score: Floats, conditions: Conditions) -> Bools:
        threshold, score = self._decision.threshold, score.clip(*SCORE_LIMITS)
        surplus = np.log(score / (1 - score) * ((1 - threshold) / threshold))
        weight = IDLE_SAMPLE_WEIGHT + np.minimum(conditions.passages, 1)
        self._conviction = (self._conviction + surplus * weight).clip(0, self._decision.conviction)
        return self._conviction >= self._decision.conviction

    def _follow(self, incident: Incident, score: Floats, scores: Floats, conditions: Conditions) -> None:
        near = self._segments.span(
            incident.road, incident.position_m - FOLLOW_M, incident.position_m + FOLLOW_M
        )
        peak = near.start + int(score[near].argmax())
        if score[peak] > self._decision.threshold:
            incident.position_m += (self._pinpoint(peak, score, scores) - incident.position_m) / 3
        incident.confidence = float(score[peak])
        self._observe(incident, peak, scores, conditions)
        if score[peak] > SUSTAIN_SHARE * self._decision.threshold:
            incident.sustain()
            return
        slot = self._segments.slot_at(incident.road, incident.position_m)
        incident.quiet_s += self._sample_s
        incident.seen_quiet_s = incident.seen_quiet_s + self._sample_s if conditions.known[slot] else 0.0
        incident.quiet_passages += float(conditions.passages[slot]) * self._sample_s / TICK_S
        if incident.seen_quiet_s >= CLEAR_S and incident.quiet_passages >= CLEAR_PASSAGES:
            incident.ending = "cleared"
        # Reports that have just come back get their time to show it.
        elif incident.quiet_s >= LOST_S and not 0 < incident.seen_quiet_s < CLEAR_S:
            incident.ending = "no_data"
        if incident.ending and incident.kind == "unclassified":
            incident.classify()

    def _observe(self, incident: Incident, peak: int, scores: Floats, conditions: Conditions) -> None:
        outputs = scores[peak].tolist()
        if incident.kind == "unclassified":
            incident.weigh_kind(outputs[PRECURSOR], outputs[ANOMALY])
            if incident.age_s >= self._decision.classify_after_s:
                incident.classify()
        for index, likelihood in enumerate(outputs[FIRST_CAUSE:]):
            incident.cause_support[index] += likelihood * outputs[ANOMALY]
        incident.queue_tail_m = self._queue_tail_m(incident, conditions.congested)
        incident.queued_s += self._sample_s * (incident.queue_tail_m is not None)
        if incident.kind == "transient" and self._decision.escalate_after_s is not None:
            worse = incident.queue_tail_m is not None and outputs[PRECURSOR] > self._decision.threshold
            incident.escalating_s = incident.escalating_s + self._sample_s if worse else 0.0
            if worse and incident.escalating_s >= self._decision.escalate_after_s:
                incident.kind = "precursor"

    def _queue_tail_m(self, incident: Incident, congested: Bools) -> float | None:
        tail = head = self._segments.slot_at(incident.road, incident.position_m)
        for slot in range(head - 1, int(self._segments.road_first[incident.road]) - 1, -1):
            if congested[slot]:
                tail = slot
            elif tail - slot > QUEUE_GAP_SEGMENTS:
                break
        return float(self._segments.start_m[tail]) if tail < head else None

    def _joins_open_incident(self, slot: int, disturbed: Bools) -> bool:
        road, position_m = self._segments.road[slot], self._segments.middle_m[slot]
        for incident in (incident for incident in self.open if incident.road == road):
            in_queue = position_m < incident.position_m and bool(
                disturbed[self._segments.span(road, position_m, incident.position_m)].mean() >= 0.8
            )
            if in_queue or abs(position_m - incident.position_m) <= self._decision.merge_m:
                # Still the same incident, however its score has moved about.
                incident.sustain()
                return True
        return False

    def _pinpoint(self, peak: int, score: Floats, scores: Floats) -> float:
        near = slice(peak - 1, peak + 2)
        offsets_m = scores[near, OFFSET_M] if scores.shape[1] > OFFSET_M else 0.0
        position_m = float(np.average(self._segments.middle_m[near] + offsets_m, weights=score[near] ** 2))
        return min(max(position_m, 0.0), self._segments.centerlines[self._segments.road[peak]].length_m)
