"""One alert's life, from the messages that were heard of it, and what operators did about it."""

from dataclasses import dataclass, replace
from typing import Literal

from wayside_edge.site import Road
from wayside_edge.site.marker_posts import describe_place
from wayside_tools.dashboard.messages import AlertMessage

VERDICTS = ("right", "wrong")
# The first and the latest ones.
MAX_MESSAGES = 12
TITLES = {
    "wrong_way": "Wrong-way driver",
    "crash": "Crash",
    "stopped_vehicle": "Stopped vehicle",
    "blocked_lane": "Blocked lane",
    "slowdown": "Slowdown",
}
CRITICAL, MAJOR, MINOR = 3, 2, 1
_SEVERITIES = {"wrong_way": CRITICAL + 1, "crash": CRITICAL, "slowdown": MINOR, None: MINOR}


def severity(cause: str | None) -> int:
    """A cause that this version does not know is not taken lightly."""
    return _SEVERITIES.get(cause, MAJOR)


def alert_key(message: AlertMessage) -> str:
    """A node without a state folder uses its ids again after a restart."""
    return f"{message.id}@{message.since}"


@dataclass
class AlertRecord:
    site: str
    # Each has its `since`.
    messages: list[AlertMessage]
    # By the dashboard's clock, as `acknowledged_s` is. Retention counts from here.
    heard_s: float
    # "unsure" after a break in which its end may have been missed, and "lapsed" once that is known.
    phase: Literal["open", "unsure", "lapsed", "ended"] = "open"
    verdict: str | None = None
    # The operator's, or None to go by the node.
    corrected_kind: str | None = None
    acknowledged_s: float | None = None
    acknowledged_cause: str | None = None
    # The description of the roadworks in which it lies.
    roadworks: str | None = None

    @property
    def key(self) -> str:
        return alert_key(self.messages[0])

    @property
    def last(self) -> AlertMessage:
        return self.messages[-1]

    @property
    def since_s(self) -> float:
        return self.messages[0].since or 0.0

    @property
    def over(self) -> bool:
        return self.phase in ("lapsed", "ended")

    @property
    def surest(self) -> AlertMessage:
        """The latest of the surest messages. Those near the end describe the clearing, not the incident."""
        return max(reversed(self.messages), key=lambda one: (one.state != "end", one.confidence or 0))

    @property
    def shown(self) -> AlertMessage:
        """While it is open, as it is now. Afterwards, as it was at its worst."""
        if not self.over:
            return self.last
        return replace(
            self.surest,
            kind=self.last.kind,
            cause=max((one.cause for one in (self.surest, *self.messages)), key=severity),
            queue_length_m=self.longest_queue_m,
            end_reason=self.last.end_reason,
            merged_into=self.last.merged_into,
        )

    @property
    def title(self) -> str:
        if (cause := self.shown.cause) is None:
            return "Unusual traffic" if self.links else "Incident"
        return TITLES.get(cause) or cause[0].upper() + cause[1:].replace("_", " ")

    @property
    def place(self) -> str:
        shown = self.shown
        if not shown.located:
            return f"link {shown.road}, not placed on a road"
        return shown.place or describe_place(self.site, Road(shown.road, 0, 0, ()), shown.position_m)

    @property
    def acknowledged(self) -> bool:
        """It must be acknowledged again if it has turned out worse."""
        worse = severity(self.last.cause) > severity(self.acknowledged_cause)
        return self.acknowledged_s is not None and not worse

    @property
    def links(self) -> list[str]:
        return sorted({link for message in self.messages for link in message.links})

    @property
    def longest_queue_m(self) -> float:
        return max(message.queue_length_m for message in self.messages)

    def end_s(self, site_time_s: float | None) -> float:
        """For one that is open, as far as it is known to have lasted."""
        return max(self.last.time, (site_time_s or 0.0) if self.phase == "open" else 0.0)

    def add(self, message: AlertMessage, now_s: float) -> None:
        # What was dismissed as a slowdown must not stay at the foot of the list as a crash.
        known = max((severity(one.cause) for one in self.messages), default=MINOR)
        if self.verdict == "wrong" and known < CRITICAL <= severity(message.cause):
            self.verdict = self.corrected_kind = None
        # After a broken connection a node sends its last few again, in order.
        before = [one for one in self.messages if one.time <= message.time]
        messages = [*(before[: before.index(message)] if message in before else before), message]
        self.messages = messages[:1] + messages[1:][1 - MAX_MESSAGES :]
        self.phase, self.heard_s = "ended" if message.state == "end" else "open", now_s
