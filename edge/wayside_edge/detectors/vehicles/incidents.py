"""A bundle's rules of decision, and what is known of one incident that its network has found."""

import math
from dataclasses import dataclass, field

from wayside_edge.detectors.network import CAUSES, SIDES

# For a bundle with one threshold: how far the others lie from it, in log-odds.
SENSITIVITY_STEPS = {"low": 1.0, "normal": 0.0, "high": -1.0}
# The cause that has been named gives way only to one with this many times its support.
CAUSE_MARGIN = 1.5
# A lane is named once its side has this share of the support, which rests on this many vehicles.
LANE_SHARE, LANE_WITNESSES = 0.75, 3


def log_odds(probability: float) -> float:
    probability = min(max(probability, 1e-6), 1 - 1e-6)
    return math.log(probability / (1 - probability))


def probability(log_odds: float) -> float:
    return 1 / (1 + math.exp(-log_odds))


@dataclass(frozen=True)
class Decision:
    # At normal sensitivity.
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
    # Towards that, one sample counts for at most so many vehicles: those close together act alike.
    vehicles_per_sample: float = 1.0
    # A transient becomes a precursor once it has held a queue for this long. The paper's never does.
    escalate_after_s: float | None = None
    # By the name of each other sensitivity.
    thresholds: dict[str, float] = field(default_factory=dict)
    # An open incident survives on this score, or it would flicker. None is 0.3 of the threshold.
    sustain: float | None = None
    # How long the score must stay under that before the incident can end.
    clear_s: float = 75.0

    def threshold_for(self, sensitivity: str) -> float:
        if sensitivity == "normal":
            return self.threshold
        stepped = probability(log_odds(self.threshold) + SENSITIVITY_STEPS[sensitivity])
        return self.thresholds.get(sensitivity, stepped)


@dataclass(eq=False)
class Incident:
    """Node state stores these fields by name."""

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
    # Why it ended: "recovered", "no_data" or "merged".
    ending: str | None = None
    # Once the cause has gone, the queue's head moves away from it.
    queue_head_m: float | None = None
    cause: str | None = None
    side_support: list[float] = field(default_factory=lambda: [0.0] * len(SIDES))
    # Reporting vehicles that have passed while it showed.
    passages: float = 0.0
    # Why it is no news: "recurring", "onlookers" or "permanent".
    silenced: str | None = None
    # For how long onlookers have had nothing to look at.
    alone_s: float = 0.0
    # Whether it has ever been news.
    announced: bool = False

    @property
    def witnesses(self) -> int:
        return max(round(self.passages), 1)

    def lane(self, lanes: int) -> int | None:
        side = SIDES[self.side_support.index(most := max(self.side_support))]
        sure = most > LANE_SHARE * sum(self.side_support) and self.witnesses >= LANE_WITNESSES
        if not sure or self.cause == "slowdown":
            return None
        return {"right": 0, "left": lanes - 1, "middle": 1 if lanes == 3 else None}.get(side)

    def weigh_kind(self, precursor_output: float, anomaly_output: float) -> None:
        """Adds one sample to equation 3 of Thajchayapong et al. (2013)."""
        likelihoods = ((1 - precursor_output) * anomaly_output, precursor_output * anomaly_output)
        for index, likelihood in enumerate(likelihoods):
            self.kind_support[index] += likelihood**2 / max(sum(likelihoods), 1e-12)

    def weigh_cause(self, outputs: list[float], weight: float) -> None:
        """`outputs` are for each cause and then each side, as far as the network gives them."""
        for support, likelihoods in (
            (self.cause_support, outputs[: len(CAUSES)]),
            (self.side_support, outputs[len(CAUSES) :]),
        ):
            for index, likelihood in enumerate(likelihoods):
                support[index] += likelihood * weight
        named = 0.0 if self.cause is None else self.cause_support[CAUSES.index(self.cause)]
        if (most := max(self.cause_support)) > CAUSE_MARGIN * named:
            self.cause = CAUSES[self.cause_support.index(most)]

    def sustain(self) -> None:
        self.quiet_s = self.quiet_passages = self.seen_quiet_s = 0.0
        self.ending = None

    def classify(self) -> None:
        self.kind = "precursor" if self.kind_support[1] > self.kind_support[0] else "transient"
