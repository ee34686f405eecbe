"""From scores by segment to one incident each: when it opens, where it is, its kind, and when it ends."""

import numpy as np

from wayside_edge.arrays import Bools, Floats
from wayside_edge.detectors.network import Output
from wayside_edge.detectors.vehicles.conviction import Conviction
from wayside_edge.detectors.vehicles.incidents import Decision, Incident, log_odds, probability
from wayside_edge.detectors.vehicles.onlookers import are_onlookers
from wayside_edge.detectors.vehicles.queues import follow_queue, has_recovered
from wayside_edge.detectors.vehicles.recurrence import Recurrence
from wayside_edge.traffic.conditions import Conditions
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.segments import Segments

# It ends when the score has stayed low, the third vehicle is passing, and traffic is as usual...
CLEAR_PASSAGES = 2.5
# ...but not before a node that has just started has heard enough to see it...
SETTLED_S = 100.0
# ...or, if too few come by to tell, after this long.
LOST_S = 600.0
# What lasts this long is the road's new shape, as roadworks are.
PERMANENT_AFTER_S = 6 * 3600.0
# Its position follows the score this far in one sample, as behind a slow vehicle.
FOLLOW_M = 250.0
# False alerts are mostly short, so a score that has lasted this long is worth this much more.
LASTING_S, LASTING_LOG_ODDS = 120.0, 2.0


class IncidentTracker:
    """Ages count samples and never read the clock, so a clock that jumps cannot end or classify anything."""

    def __init__(
        self, segments: Segments, decision: Decision, sample_s: float, sensitivity: str | None = None
    ) -> None:
        self.open: list[Incident] = []
        self.recurrence = Recurrence()
        self.conviction = Conviction(segments, decision, sample_s, sensitivity or segments.site.sensitivity)
        self._segments, self._decision, self._sample_s = segments, decision, sample_s

    def update(self, time_s: float, scores: Floats, conditions: Conditions) -> list[Incident]:
        """Returns the incidents that were open during this sample, those that just ended too."""
        # Section IV-E: either output over the threshold counts.
        score = np.maximum(scores[:, Output.PRECURSOR], scores[:, Output.ANOMALY]) * conditions.watched
        if self.rests_at(float(score.max())):
            return []
        over, enough = self.conviction.add(score, conditions)
        ripe = np.flatnonzero(enough)
        for incident in self.open:
            incident.age_s += self._sample_s
            self._follow(incident, score, over, scores, conditions)
        for slot in ripe[np.argsort(-score[ripe], kind="stable")].tolist():
            road, position_m = int(self._segments.road[slot]), self._pinpoint(slot, score, scores)
            if (owner := self._owner(road, position_m, over | conditions.congested)) is None:
                incident = Incident(road, position_m, time_s, self._confidence(float(score[slot]), 0.0))
                incident.passages = max(self.conviction.witnesses(slot), 2.0)
                self._observe(incident, scores[slot], conditions)
                self.open.append(incident)
            elif abs(owner.position_m - position_m) <= self._decision.merge_m:
                # Still the same incident, however its score has moved about.
                owner.sustain()
        for incident in self.open:
            self._decide_if_news(incident)
        current, self.open = self.open, [incident for incident in self.open if not incident.ending]
        return current

    def rests_at(self, highest_score: float) -> bool:
        """Whether a sample with no higher score would change nothing."""
        return highest_score <= self.conviction.sustain and not self.open and not self.conviction.sums.any()

    def survivor(self, incident: Incident) -> Incident | None:
        """An older incident that this one has turned out to be."""
        for other in self.open:
            if other is incident:
                break
            near = other.road == incident.road and abs(other.position_m - incident.position_m) <= FOLLOW_M / 2
            if near and not other.ending and not other.silenced:
                return other
        return None

    def _follow(
        self, incident: Incident, score: Floats, over: Bools, scores: Floats, conditions: Conditions
    ) -> None:
        segments = self._segments
        near = segments.span(incident.road, incident.position_m - FOLLOW_M, incident.position_m + FOLLOW_M)
        peak = near.start + int(score[near].argmax())
        if over[peak]:
            incident.position_m += (self._pinpoint(peak, score, scores) - incident.position_m) / 3
        incident.confidence += (
            self._confidence(float(score[peak]), incident.age_s) - incident.confidence
        ) / 3
        self._observe(incident, scores[peak], conditions)
        slot = segments.slot_at(incident.road, incident.position_m)
        # At the edge of hearing, a neighbouring segment may be the one that hears them pass.
        busiest = slot - 1 + int(conditions.vehicles[slot - 1 : slot + 2].argmax())
        passages = float(conditions.passages[busiest]) * self._sample_s / TICK_S
        if score[peak] > self.conviction.sustain:
            incident.passages += passages
            incident.sustain()
        else:
            self._fade(incident, passages, conditions, bool(conditions.watched[near].any()))
        if self.survivor(incident) is not None:
            incident.ending = "merged"
        if incident.ending:
            self.recurrence.remember(incident)
            if incident.kind == "unclassified":
                incident.classify()

    def _fade(self, incident: Incident, passages: float, conditions: Conditions, watched: bool) -> None:
        incident.seen_quiet_s = incident.seen_quiet_s + self._sample_s if watched else 0.0
        incident.quiet_passages += passages
        recovered = has_recovered(incident, self._segments, conditions)
        # Slow traffic that is heard is news of the incident, and keeps it from being lost.
        heard_slow = not recovered and (watched or conditions.congested[self._queue_slots(incident)].any())
        incident.quiet_s = 0.0 if heard_slow else incident.quiet_s + self._sample_s
        clear_s = self._decision.clear_s
        passed = incident.seen_quiet_s >= clear_s and incident.quiet_passages >= CLEAR_PASSAGES
        if recovered and passed and conditions.listened_s >= SETTLED_S:
            incident.ending = "recovered"
        # Reports that have just come back get their time to show it.
        elif incident.quiet_s >= LOST_S and not 0 < incident.seen_quiet_s < clear_s:
            incident.ending = "no_data"

    def _observe(self, incident: Incident, scores: Floats, conditions: Conditions) -> None:
        outputs = scores.tolist()
        precursor, anomaly = outputs[Output.PRECURSOR], outputs[Output.ANOMALY]
        if incident.kind == "unclassified":
            incident.weigh_kind(precursor, anomaly)
            if incident.age_s >= self._decision.classify_after_s:
                incident.classify()
        incident.weigh_cause(outputs[Output.FIRST_CAUSE :], anomaly)
        follow_queue(incident, self._segments, conditions)
        incident.queued_s += self._sample_s * (incident.queue_tail_m is not None)
        if incident.kind == "transient" and self._decision.escalate_after_s is not None:
            worse = incident.queue_tail_m is not None and precursor > min(self.conviction.threshold, 0.8)
            incident.escalating_s = incident.escalating_s + self._sample_s if worse else 0.0
            if worse and incident.escalating_s >= self._decision.escalate_after_s:
                incident.kind = "precursor"

    def _decide_if_news(self, incident: Incident) -> None:
        if incident.age_s >= PERMANENT_AFTER_S:
            incident.silenced = "permanent"
        elif not incident.announced and not incident.ending:
            looking = are_onlookers(incident, self.open, self._segments, self._sample_s)
            incident.silenced = (
                "onlookers" if looking else "recurring" if self.recurrence.expects(incident) else None
            )
            incident.announced = incident.silenced is None

    def _owner(self, road: int, position_m: float, disturbed: Bools) -> Incident | None:
        """The open incident that a high score at this place belongs to."""
        for incident in (incident for incident in self.open if incident.road == road):
            behind_m = incident.position_m - position_m
            # A queue that nobody has been told of must not hide an incident in it.
            if abs(behind_m) <= (FOLLOW_M if incident.silenced else self._decision.merge_m):
                return incident
            if behind_m > 0 and not incident.silenced:
                tail_m = incident.queue_tail_m
                if tail_m is not None and position_m >= tail_m - FOLLOW_M:
                    return incident
                if disturbed[self._segments.span(road, position_m, incident.position_m)].mean() >= 0.8:
                    return incident
        return None

    def _queue_slots(self, incident: Incident) -> slice:
        tail_m = incident.position_m if incident.queue_tail_m is None else incident.queue_tail_m
        return self._segments.span(incident.road, tail_m, incident.position_m)

    def _confidence(self, score: float, age_s: float) -> float:
        """Scores crowd towards 1, so it is their odds against the normal threshold's that rank alerts."""
        lasted = LASTING_LOG_ODDS * min(age_s / LASTING_S, 1)
        return 0.99 * probability(0.6 * (log_odds(score) - log_odds(self._decision.threshold) + lasted))

    def _pinpoint(self, peak: int, score: Floats, scores: Floats) -> float:
        near = slice(peak - 1, peak + 2)
        offsets_m = scores[near, Output.OFFSET] if scores.shape[1] > Output.OFFSET else 0.0
        position_m = float(np.average(self._segments.middle_m[near] + offsets_m, weights=score[near] ** 2))
        return min(max(position_m, 0.0), self._segments.centerlines[self._segments.road[peak]].length_m)
