"""Vehicle messages on their way from the network thread to the pipeline, and what is lost under overload."""

import time
from collections.abc import Callable, Sequence
from math import inf

from wayside_edge.ingest.feed import Feed
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.load_shedding import Load
from wayside_edge.ingest.reports import Reports
from wayside_edge.node.health import Problems, age_s
from wayside_edge.node.mqtt.inbox import MAX_WAIT_S, Inbox

# Long enough for a change of the share to show in the backlog, and short beside the queue's length.
_LOOK_EVERY_S = 0.25
# From half the backlog that lowers the share, and for this long after, senders are judged before decoding.
_HURRY_BACKLOG, _HURRY_S = 0.5, 10.0
# A feed is no use once this many messages in a row gave no report, and none has come in the time of two
# reports from the slowest sender.
_USELESS_MESSAGES, _USELESS_S = 5, 10.0
_USELESS = (
    "messages are arriving, but none gives a usable report: see `reasons` and `late`, or run wayside doctor"
)


class QueuedFeed(Feed):
    def __init__(self, intake: Intake, add: Callable[[Reports], None], problems: Problems) -> None:
        super().__init__(intake, add)
        self.inbox, self._problems = Inbox(lossless=self.clock.paced), problems
        self._hurry_until_s = -inf
        # As they were at the last look.
        self._looked_s, self._cpu_s, self._waited_s = time.monotonic(), time.process_time(), 0.0
        self._admitted = self._unused = self._overflowed = self._received = 0
        # When a message last gave a report, and how many had been received by then.
        self._useful_s, self._received_when_useful = -inf, 0

    def receive(self, messages: Sequence[tuple[float, bytes]], now_s: float) -> Reports:
        counts = self.intake.counts
        usable = counts.reports + counts.shed
        reports = super().receive(messages, now_s)
        if counts.reports + counts.shed > usable:
            self._useful_s, self._received_when_useful = time.monotonic(), counts.received
            self._problems.end(_USELESS)
        return reports

    def regulate(self, unread_s: float) -> None:
        """Call on every turn of the loop. `unread_s` is how long the socket has not been found empty."""
        now_s = time.monotonic()
        if now_s - self._looked_s < _LOOK_EVERY_S:
            return
        admission, counts, cpu_s = self.admission, self.intake.counts, time.process_time()
        backlog = max(self.inbox.backlog, unread_s / MAX_WAIT_S)
        # The first counts waiting for a processor, and the second the network thread's work.
        busy_s = max(now_s - self._looked_s - (self.inbox.waited_s - self._waited_s), cpu_s - self._cpu_s)
        if self.clock.paced:
            backlog = busy_s = 0.0
        elif backlog > _HURRY_BACKLOG:
            self._hurry_until_s = now_s + _HURRY_S
        unused = admission.shed + admission.unconfirmed + counts.shed + counts.rejected + counts.skipped
        kept = admission.admitted - self._admitted
        kept_part = kept / max(1, kept + unused - self._unused)
        admission.adapt(now_s, Load(backlog, busy_s, admission.fullness, kept_part))
        self._looked_s, self._cpu_s, self._waited_s = now_s, cpu_s, self.inbox.waited_s
        self._admitted, self._unused = admission.admitted, unused
        self._note_problems()

    def health(self) -> dict[str, object]:
        self._note_problems()
        admission, counts = self.admission, self.counts()
        shed_messages = counts.pop("shed_messages")
        return {
            **counts,
            "dropped": self.inbox.dropped + shed_messages,
            "overflowed": self.inbox.dropped,
            "unconfirmed": admission.unconfirmed,
            "share_kept": round(admission.kept_share.value, 3),
            "vehicles": admission.vehicles,
            "last_input_age_s": age_s(self.inbox.put_s),
        }

    def _is_hurried(self) -> bool:
        is_shedding = self.admission.kept_share.value < 1 and not self.clock.paced
        return is_shedding or time.monotonic() < self._hurry_until_s

    def _note_problems(self) -> None:
        received = self.intake.counts.received
        in_vain = received - self._received_when_useful >= _USELESS_MESSAGES
        if received > self._received and in_vain and time.monotonic() - self._useful_s > _USELESS_S:
            self._problems.note(_USELESS)
        self._received = received
        if self.admission.kept_share.value < 1 or not self.admission.has_room:
            self._problems.note("overloaded: whole vehicles are being shed")
        if self.inbox.dropped > self._overflowed:
            self._overflowed = self.inbox.dropped
            self._problems.note("overloaded: messages are being dropped")
        if self.admission.muted:
            self._problems.note("a sender is flooding: its reports are being shed")
        if self.admission.new_ids.flooding:
            self._problems.note("a flood of new ids: each is used only from its second report")
