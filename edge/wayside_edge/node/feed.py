"""Vehicle messages on their way from the network thread to the pipeline, and what is lost under overload."""

import time
from collections.abc import Sequence
from dataclasses import asdict
from math import inf
from typing import Literal

from wayside_edge.ingest.admission import Admission
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.load_shedding import Load
from wayside_edge.ingest.reports import Reports
from wayside_edge.node.health import Problems
from wayside_edge.node.mqtt.inbox import MAX_WAIT_S, Inbox
from wayside_edge.node.vitals import age_s

# Long enough for a change of the share to show in the backlog, and short beside the queue's length.
_LOOK_EVERY_S = 0.25
# From half the backlog that lowers the share, and for this long after, senders are judged before decoding.
_HURRY_BACKLOG, _HURRY_S = 0.5, 10.0


class Feed:
    """With the message clock the publisher waits for the node, so a backlog sheds nothing."""

    def __init__(
        self, clock: Literal["receive", "message"], late_window_s: float, problems: Problems
    ) -> None:
        self._paced = clock == "message"
        self.inbox, self.intake = Inbox(lossless=self._paced), Intake(clock, late_window_s)
        self._admission, self._problems = Admission(), problems
        self._hurry_until_s = -inf
        # As they were at the last look.
        self._looked_s, self._cpu_s, self._waited_s = time.monotonic(), time.process_time(), 0.0
        self._admitted = self._unused = self._overflowed = 0

    def admit(self, messages: Sequence[tuple[float, bytes]], now_s: float) -> Reports:
        """The reports for the pipeline in these messages from the inbox."""
        hurry = not self._paced and (
            self._admission.share.value < 1 or time.monotonic() < self._hurry_until_s
        )
        reports = self.intake.take(messages, now_s, self._admission.wanted if hurry else None)
        return self._admission.admit(reports, self.intake.time_s or 0.0)

    def regulate(self, unread_s: float) -> None:
        """Call on every turn of the loop. `unread_s` is how long the socket has not been found empty."""
        now_s = time.monotonic()
        if now_s - self._looked_s < _LOOK_EVERY_S:
            return
        admission, counts, cpu_s = self._admission, self.intake.counts, time.process_time()
        backlog = 0.0 if self._paced else max(self.inbox.backlog, unread_s / MAX_WAIT_S)
        if backlog > _HURRY_BACKLOG:
            self._hurry_until_s = now_s + _HURRY_S
        # The first counts waiting for a processor, and the second the network thread's work.
        busy_s = max(now_s - self._looked_s - (self.inbox.waited_s - self._waited_s), cpu_s - self._cpu_s)
        unused = admission.shed + admission.unconfirmed + counts.shed + counts.rejected + counts.skipped
        kept = admission.admitted - self._admitted
        kept_part = kept / max(1, kept + unused - self._unused)
        admission.adapt(now_s, Load(backlog, 0.0 if self._paced else busy_s, admission.fullness, kept_part))
        self._looked_s, self._cpu_s, self._waited_s = now_s, cpu_s, self.inbox.waited_s
        self._admitted, self._unused = admission.admitted, unused
        self._note_problems()

    def health(self) -> dict[str, object]:
        self._note_problems()
        admission, counts = self._admission, asdict(self.intake.counts)
        shed_messages = counts.pop("shed_messages")
        return {
            **counts,
            "dropped": self.inbox.dropped + shed_messages,
            "overflowed": self.inbox.dropped,
            "shed": counts["shed"] + admission.shed,
            "unconfirmed": admission.unconfirmed,
            "share_kept": round(admission.share.value, 3),
            "vehicles": admission.vehicles,
            "last_input_age_s": age_s(self.inbox.put_s),
        }

    def _note_problems(self) -> None:
        if self._admission.share.value < 1 or not self._admission.has_room:
            self._problems.note("overloaded: whole vehicles are being shed")
        if self.inbox.dropped > self._overflowed:
            self._overflowed = self.inbox.dropped
            self._problems.note("overloaded: messages are being dropped")
        if self._admission.muted:
            self._problems.note("a sender is flooding: its reports are being shed")
        if self._admission.strangers.flooding:
            self._problems.note("a flood of new ids: each is used only from its second report")
