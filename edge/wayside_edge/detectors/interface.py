"""What every detector hands to the alert manager, and what the pipeline asks of a detector."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from wayside_edge.traffic.monitor import Tick

# The model on vehicle messages, and the rules on what vehicles say. Link detectors go by their method.
MICRO, EVENTS = "micro", "events"
# Stands for all of the detectors of other sites, where findings are listed by detector.
NEIGHBOURS = "neighbours"
# From the least to the most specific. Where findings of one incident differ, the later one wins.
CAUSES_BY_RANK = (None, "slowdown", "blocked_lane", "stopped_vehicle", "crash", "wrong_way")

EndReason = Literal[
    "recovered",
    "no_data",
    "permanent",
    "left_site",
    "merged",
    "road_changed",
    "ignored",
    "detector_gone",
    "state_lost",
]


@dataclass(frozen=True)
class OnLink:
    """Link records say that something is wrong on a stretch, but not where on it."""

    id: str
    start_m: float
    end_m: float
    # Whatever else is found between these belongs to the same incident.
    reach_start_m: float
    reach_end_m: float
    queued: bool


@dataclass(frozen=True)
class Finding:
    """One detector's present view of one incident. The fields mean what they do in an alert."""

    detector: str
    # The same throughout the finding's life, and unlike the detector's other open ones. It is never sent.
    key: str
    # The road's id. For a link that has no place in the site, the link's.
    road: str
    position_m: float
    confidence: float
    # Words that are costly to find can be a function, which is called only for a message.
    evidence: str | Callable[[], str]
    kind: str = "unclassified"
    cause: str | None = None
    queue_tail_m: float | None = None
    lane: int | None = None
    witnesses: int | None = None
    # Other traffic contradicts it.
    doubted: bool = False
    # A vehicle stands and does not say why, so it may only be waiting behind something else.
    may_be_waiting: bool = False
    link: OnLink | None = None
    # Set on its last appearance, when `evidence` says why in words.
    end_reason: EndReason | None = None
    # With the reason "merged": the key of the same detector's finding that goes on in its place.
    merged_into: str | None = None
    # The corridor sets the rest. How long a neighbour gets to raise the alert first:
    wait_s: float = 0.0
    # The latitude, longitude and name of a place that is off this site's road.
    spot: tuple[float, float, str] | None = None
    # In a finding from another site: the alert that it belongs to.
    for_alert: str | None = None

    def words(self) -> str:
        return self.evidence if isinstance(self.evidence, str) else self.evidence()


class Detector(Protocol):
    """A detector that judges every tick. Link detectors give the same findings at their own intervals."""

    name: str

    def update(self, tick: Tick) -> list[Finding]:
        """Every finding that is open, and those that end with this tick."""

    def snapshot(self) -> dict[str, Any]:
        """What must survive a restart, as plain values. Roads go by their ids."""

    def prepare_restore(self, stored: dict[str, Any], roads: Mapping[str, int]) -> Callable[[], None]:
        """Reads a snapshot, raising if it is damaged. Nothing changes until the result is called.

        `roads` gives the present number of each road that is as it was. The rest are to be forgotten, and
        the alert manager ends their alerts.
        """
