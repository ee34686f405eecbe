"""Link records from the network thread to the models, the time that they give, and what is left out."""

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from operator import attrgetter

from wayside_edge.detectors.links.live.gathering import Closing, Outcome
from wayside_edge.detectors.links.live.records import LinkRecord, read_record, unpack_message
from wayside_edge.detectors.links.live.watch import LinkWatch
from wayside_edge.ingest.clock import ClockName
from wayside_edge.ingest.formats import MAX_PAYLOAD_BYTES, Malformed
from wayside_edge.ingest.intake import MAX_REASONS
from wayside_edge.node.links.feed_clock import FeedClock
from wayside_edge.node.mqtt.inbox import Inbox
from wayside_edge.site.toml_section import show

# A record is sent only after its interval, so even a site that allows no late report must wait for it.
MIN_GRACE_S = 60.0
# Roadside cabinets keep time less well than vehicles do.
MAX_AHEAD_S = 60.0
# More than fit in a message. It bounds the work of one that holds nothing but rubbish.
MAX_RECORDS = 10_000
# Under the message clock, link records carry the vehicles' time on once no vehicle has for this long.
VEHICLES_SILENT_S = 600.0


@dataclass(slots=True)
class LinkCounts:
    """Running counts of records, except `messages`. A message that cannot be read is one rejection."""

    messages: int = 0
    used: int = 0
    rejected: int = 0
    unknown: int = 0
    duplicate: int = 0
    late: int = 0
    ahead: int = 0
    # The latest distinct reasons for `rejected` and `unknown`, newest last.
    reasons: list[str] = field(default_factory=list)

    def note(self, reason: str) -> None:
        self.reasons = [*(other for other in self.reasons if other != reason), reason][-MAX_REASONS:]


class LinkFeed(ABC):
    """There is one kind for each of the node's clocks."""

    def __init__(self, watch: LinkWatch, late_window_s: float, inbox: Inbox) -> None:
        self.inbox, self.counts = inbox, LinkCounts()
        # Ends the loop's sleep.
        self.wake: Callable[[], None] = lambda: None
        # Monotonic: when a model last took a record, or else the start.
        self._used_s = time.monotonic()
        # The time by the feed, and how far beyond it a complete interval may end.
        self.time_s: float | None = None
        self.lead_s = 0.0
        self._watch, self._grace_s = watch, max(late_window_s, MIN_GRACE_S)
        self._taken: deque[tuple[float, bytes]] = deque()
        # When the message being read came.
        self._received_s = 0.0

    @property
    def waiting(self) -> bool:
        return bool(self._taken or self.inbox)

    def put(self, payload: bytes) -> None:
        """For the network thread."""
        # Enough for the reader to see that it is too large.
        self.inbox.put(payload[: MAX_PAYLOAD_BYTES + 1])
        if len(self.inbox) == 1:
            self.wake()

    def receive(self, now_s: float, behind: bool) -> bool:
        """Whether there was any message. A node that is `behind` with vehicles has only got to `now_s`."""
        if not self._taken:
            self._taken.extend(self.inbox.take())
        messages, self._received_s = self.counts.messages, now_s
        while self._taken and not (behind and self._taken[0][0] > now_s):
            self._received_s, payload = self._taken.popleft()
            self.counts.messages += 1
            for record in sorted(self._read(payload), key=attrgetter("time_s")):
                self._take(record)
        return self.counts.messages > messages

    def flush(self) -> None:  # noqa: B027, as only a harness's feed holds anything back
        """Call when the feed has gone idle."""

    @abstractmethod
    def keep_time(self, vehicles_s: float | None) -> float | None:
        """The pipeline's time, given the vehicles'."""

    @abstractmethod
    def present_s(self, closed_s: float | None) -> float | None:
        """The time by which to judge whether a model has expired, given its last closed interval."""

    @abstractmethod
    def silent_s(self) -> float:
        """For how long records have been missing."""

    def health(self) -> dict[str, object]:
        return asdict(self.counts) | {"dropped": self.inbox.dropped}

    def _read(self, payload: bytes) -> list[LinkRecord]:
        try:
            if len(items := unpack_message(payload)) > MAX_RECORDS:
                raise Malformed(f"a message has more than {MAX_RECORDS} records")
        except Malformed as refusal:
            self._reject(refusal)
            return []
        records = []
        for item in items:
            try:
                records.append(read_record(item))
            except Malformed as refusal:
                self._reject(refusal)
        return records

    def _reject(self, refusal: Malformed) -> None:
        self.counts.rejected += 1
        self.counts.note(str(refusal))

    def _take(self, record: LinkRecord) -> None:
        # First, so that only the models' own links have a say in the time.
        if not any(model.gatherer.wants(record) for model in self._watch.models.values()):
            self.counts.unknown += 1
            self.counts.note(f"no model has the link {show(record.link)} with any of its columns")
        else:
            self._date(record)

    @abstractmethod
    def _date(self, record: LinkRecord) -> None:
        """Add it, hold it or count it as out of time."""

    def _add(self, record: LinkRecord) -> None:
        outcome = self._watch.add(record)
        self.counts.late += outcome is Outcome.LATE
        self.counts.duplicate += outcome is Outcome.DUPLICATE
        if outcome is Outcome.USED:
            self.counts.used += 1
            self._used_s = time.monotonic()


class ReceiveClockFeed(LinkFeed):
    def __init__(self, watch: LinkWatch, late_window_s: float) -> None:
        super().__init__(watch, late_window_s, Inbox(lossless=False))

    def receive(self, now_s: float, behind: bool) -> bool:
        self._catch_up(now_s)
        heard = super().receive(now_s, behind)
        # Behind a backlog, an interval must stay open for its records that are still queued.
        self.time_s = min(now_s, self._received_s) if self.inbox else now_s
        self._watch.closing = Closing(self.time_s - self._grace_s, False, round(now_s, 3))
        return heard

    def keep_time(self, vehicles_s: float | None) -> float | None:
        return vehicles_s

    def present_s(self, closed_s: float | None) -> float | None:
        return time.time()

    def silent_s(self) -> float:
        return time.monotonic() - self._used_s

    def _date(self, record: LinkRecord) -> None:
        if record.time_s > self._received_s + MAX_AHEAD_S:
            self.counts.ahead += 1
        else:
            self._add(record)

    def _catch_up(self, now_s: float) -> None:
        """Time that the node slept through, or that its clock jumped over, is no silence of the links."""
        self._watch.rewind(now_s)
        for gatherer in (model.gatherer for model in self._watch.models.values()):
            if (gatherer.closed_s or -math.inf) < now_s - self._grace_s - 2 * gatherer.interval_s:
                gatherer.resume(now_s - self._grace_s)


class MessageClockFeed(LinkFeed):
    def __init__(self, watch: LinkWatch, late_window_s: float) -> None:
        super().__init__(watch, late_window_s, Inbox(lossless=True))
        self._clock = FeedClock()
        self._flowing = True
        # The time of each feed when the other last moved on.
        self._vehicles_s: float | None = None
        self._vehicles_then_s: float | None = None
        self._links_then_s: float | None = None

    def receive(self, now_s: float, behind: bool) -> bool:
        used = self.counts.used
        heard = super().receive(now_s, behind)
        self._flowing |= heard
        if self.counts.used > used:
            self._vehicles_then_s = None
        return heard

    def flush(self) -> None:
        """Links that had stopped reporting are no longer waited for."""
        self._flowing = False

    def keep_time(self, vehicles_s: float | None) -> float | None:
        """Each feed has its own time, and moves the other's on only while that is silent."""
        links_s = self._clock.time_s
        if vehicles_s != self._vehicles_s or self._links_then_s is None:
            self._vehicles_s, self._links_then_s = vehicles_s, links_s
        if self._vehicles_then_s is None:
            self._vehicles_then_s = vehicles_s
        if links_s is None or self._links_then_s is None:
            return vehicles_s
        self.time_s, self.lead_s = links_s, self._longest_interval_s()
        if vehicles_s is not None and self._vehicles_then_s is not None:
            self.time_s = max(links_s, min(vehicles_s, links_s + vehicles_s - self._vehicles_then_s))
        self._watch.closing = Closing(self.time_s - self._grace_s, self._flowing)
        if vehicles_s is None:
            return links_s
        return max(vehicles_s, links_s) if links_s - self._links_then_s >= VEHICLES_SILENT_S else vehicles_s

    def present_s(self, closed_s: float | None) -> float | None:
        return closed_s

    def silent_s(self) -> float:
        """A harness may pause for as long as it likes."""
        return 0.0

    def _date(self, record: LinkRecord) -> None:
        clock = self._clock
        if clock.time_s is None:
            # After a restart, what a harness sends again is late, and no new run.
            closed_s = (model.gatherer.closed_s for model in self._watch.models.values())
            clock.time_s = max(filter(None, closed_s), default=None)
        before_s = clock.time_s
        records = clock.admit(record, self._longest_interval_s())
        if before_s is not None and clock.time_s is not None and clock.time_s < before_s:
            self._watch.rewind(min(one.time_s for one in records))
            self._links_then_s = None
        for one in records:
            self._add(one)
        self.counts.late += clock.late
        self.counts.ahead += clock.ahead
        clock.late = clock.ahead = 0

    def _longest_interval_s(self) -> float:
        return max((model.bundle.interval_s for model in self._watch.models.values()), default=0.0)


LINK_FEEDS: dict[ClockName, Callable[[LinkWatch, float], LinkFeed]] = {
    "receive": ReceiveClockFeed,
    "message": MessageClockFeed,
}
