"""All that changes an alert's state: the transitions, what counts as news, its kind, and why it ends."""

from collections.abc import Sequence
from enum import StrEnum
from operator import attrgetter

from wayside_edge.alerts.alert import Alert
from wayside_edge.detectors.interface import EndReason, Finding


class State(StrEnum):
    # Found, and no message has gone out yet.
    PENDING = "pending"
    OPEN = "open"
    # A neighbouring node alerts for it, and is sent this node's findings.
    DEFERRED = "deferred"
    ENDED = "ended"


class Event(StrEnum):
    # A detector still holds the incident, and says what it said before.
    HELD = "held"
    NEWS = "news"
    # The last detector has let go, or the incident has turned out to be another alert's.
    RELEASED = "released"
    # A neighbour may be about to alert for it...
    AWAITED = "awaited"
    # ...or did so first.
    CLAIMED = "claimed"


# The next state, and the `state` of the message that goes out, if one does.
TRANSITIONS: dict[tuple[State, Event], tuple[State, str | None]] = {
    (State.PENDING, Event.HELD): (State.OPEN, "new"),
    (State.PENDING, Event.RELEASED): (State.ENDED, None),
    (State.PENDING, Event.AWAITED): (State.PENDING, None),
    (State.PENDING, Event.CLAIMED): (State.DEFERRED, None),
    (State.OPEN, Event.HELD): (State.OPEN, None),
    (State.OPEN, Event.NEWS): (State.OPEN, "update"),
    (State.OPEN, Event.RELEASED): (State.ENDED, "end"),
    (State.OPEN, Event.CLAIMED): (State.DEFERRED, "end"),
    (State.DEFERRED, Event.CLAIMED): (State.DEFERRED, None),
    (State.DEFERRED, Event.AWAITED): (State.PENDING, None),
    (State.DEFERRED, Event.HELD): (State.OPEN, "new"),
    (State.DEFERRED, Event.RELEASED): (State.ENDED, None),
}

# A detector words the ends that it decides. These are the ones that it cannot see coming.
END_WORDS: dict[EndReason, str] = {
    "merged": "This is the same incident as another alert, which goes on.",
    "no_data": "The neighbouring site that watches this place is no longer heard.",
    "road_changed": "This road has been changed or removed in the site file.",
    "ignored": "The site file now ignores this stretch.",
    "detector_gone": "The model that raised this no longer watches the place.",
    "state_lost": "The node has lost its state. If the incident goes on, it gets a new alert.",
}

_SENT_AT_ONCE = attrgetter("kind", "detectors", "links", "link", "doubted")
# Lesser news waits this long after the last message, and must be at least this large.
UPDATE_EVERY_S = 30.0
MOVED_M, QUEUE_CHANGED_M = 100, 200
# Of these causes, all news goes out at once.
URGENT_CAUSES = ("crash", "wrong_way")
# A blockage that has made no queue in this time is not going to.
TRANSIENT_AFTER_S = 900.0


def is_news(last: Alert, now: Alert, waited_s: float) -> bool:
    if _SENT_AT_ONCE(now) != _SENT_AT_ONCE(last):
        return True
    changed = (
        (now.cause, now.lane) != (last.cause, last.lane)
        or abs(now.position_m - last.position_m) >= MOVED_M
        or abs(now.queue_length_m - last.queue_length_m) >= QUEUE_CHANGED_M
    )
    return changed and (waited_s >= UPDATE_EVERY_S or now.cause in URGENT_CAUSES)


def next_kind(kind: str, on_road: Sequence[Finding], pinpointed: bool, queue_seen: bool, age_s: float) -> str:
    """It only ever moves along unclassified, transient, precursor. An alert that ends has an infinite age.

    `on_road` are the findings from vehicles. They decide, and links do not overrule them afterwards.
    """
    kinds = {kind, *(finding.kind for finding in on_road)}
    if "precursor" in kinds:
        return "precursor"
    if "transient" in kinds and pinpointed:
        return "transient"
    if age_s <= 0 or (on_road and age_s < TRANSIENT_AFTER_S):
        return kind
    if queue_seen:
        return "precursor"
    return "transient" if age_s >= TRANSIENT_AFTER_S else kind
