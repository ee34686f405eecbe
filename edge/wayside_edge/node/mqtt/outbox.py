"""Alerts that the broker has yet to acknowledge, oldest first."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from wayside_edge.node.mqtt.subscriber import Receipt

# Days of alerts, in a few megabytes.
MAX_WAITING_ALERTS = 5000
_MAX_IN_FLIGHT = 16
# A broker may drop an acknowledgement, and on a full link it comes late. So the wait doubles up to the last.
_FIRST_RESEND_S, _LAST_RESEND_S = 2.0, 30.0


class QueuedAlert(NamedTuple):
    number: int
    text: str


class Outbox:
    """When it is full the oldest goes, since each message is complete and the latest says what holds now.

    A message that is sent again is followed again by all after it, so a reader's last is always the latest.
    """

    def __init__(self, waiting: Iterable[QueuedAlert] = ()) -> None:
        self.waiting = deque(waiting, MAX_WAITING_ALERTS)
        self.lost = 0
        self._last_number = self.waiting[-1].number if self.waiting else 0
        # By number, one for each time that the message was sent on this connection.
        self._receipts: dict[int, list[Receipt]] = {}
        self._connection: int | None = None
        # Monotonic: when a message last left the outbox, or entered an empty one, and when one was last sent.
        self._moved_s = self._sent_s = time.monotonic()
        self._resend_s = _FIRST_RESEND_S

    @property
    def stalled_s(self) -> float:
        """For how long messages have waited with none acknowledged."""
        return time.monotonic() - self._moved_s if self.waiting else 0.0

    @property
    def all_sent(self) -> bool:
        return not self.waiting or self.waiting[-1].number in self._receipts

    def add(self, texts: Iterable[str]) -> None:
        if not self.waiting:
            self._moved_s = time.monotonic()
        for text in texts:
            if len(self.waiting) == self.waiting.maxlen:
                self.lost += self._receipts.pop(self.waiting[0].number, None) is None
            self._last_number += 1
            self.waiting.append(QueuedAlert(self._last_number, text))

    def amend(self, texts: Sequence[str]) -> None:
        """Replace the newest, which have not been sent yet."""
        for back, text in enumerate(islice(reversed(texts), len(self.waiting)), 1):
            self.waiting[-back] = self.waiting[-back]._replace(text=text)

    def deliver(self, send: Callable[[str], Receipt | None], connection: int | None) -> None:
        """`connection` is the number of the one that is ready. `send` returns None if it cannot send now."""
        self._drop_acknowledged()
        if connection != self._connection:
            self._connection, self._receipts, self._resend_s = connection, {}, _FIRST_RESEND_S
        if connection is None:
            return
        now_s = time.monotonic()
        if overdue := bool(self._receipts) and now_s >= max(self._sent_s, self._moved_s) + self._resend_s:
            self._resend_s = min(2 * self._resend_s, _LAST_RESEND_S)
        for place, (number, text) in enumerate(islice(self.waiting, _MAX_IN_FLIGHT)):
            if overdue or number not in self._receipts:
                if (receipt := send(text)) is None:
                    self._receipts = {}
                    return
                self._receipts.setdefault(number, []).append(receipt)
                self._sent_s = self._sent_s if place else now_s

    def _drop_acknowledged(self) -> None:
        while self.waiting and any(receipt() for receipt in self._receipts.get(self.waiting[0].number, ())):
            del self._receipts[self.waiting.popleft().number]
            self._moved_s, self._resend_s = time.monotonic(), _FIRST_RESEND_S
