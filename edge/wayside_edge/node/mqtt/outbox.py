"""Alerts that the broker has yet to acknowledge, oldest first."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

# Days of alerts, in a few megabytes.
MAX_WAITING_ALERTS = 5000
# Under the 20 that paho keeps in flight, so that nothing waits in its own queue, which has no bound.
_MAX_IN_FLIGHT = 16


class Letter(NamedTuple):
    number: int
    text: str


class Outbox:
    """When it is full the oldest goes, since each message is complete and the latest says what holds now."""

    def __init__(self, letters: Iterable[Letter] = ()) -> None:
        self.letters = deque(letters, MAX_WAITING_ALERTS)
        self.lost = 0
        self._last_number = self.letters[-1].number if self.letters else 0
        self._last_sent = 0
        self._in_flight: deque[tuple[int, Callable[[], bool]]] = deque()

    def add(self, texts: Iterable[str]) -> None:
        for text in texts:
            self.lost += len(self.letters) == self.letters.maxlen and self.letters[0].number > self._last_sent
            self._last_number += 1
            self.letters.append(Letter(self._last_number, text))

    def amend(self, texts: Sequence[str]) -> None:
        """Replace the newest, which have not been sent yet."""
        for back, text in enumerate(islice(reversed(texts), len(self.letters)), 1):
            self.letters[-back] = self.letters[-back]._replace(text=text)

    def deliver(self, send: Callable[[str], Callable[[], bool] | None]) -> None:
        """`send` returns a test for the acknowledgement, or None if nothing can be sent now."""
        while self._in_flight and self._in_flight[0][1]():
            number, _ = self._in_flight.popleft()
            if self.letters and self.letters[0].number == number:
                self.letters.popleft()
        unsent = (letter for letter in self.letters if letter.number > self._last_sent)
        for letter in islice(unsent, _MAX_IN_FLIGHT - len(self._in_flight)):
            if (is_acknowledged := send(letter.text)) is None:
                return
            self._in_flight.append((letter.number, is_acknowledged))
            self._last_sent = letter.number
