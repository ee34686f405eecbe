"""A connection that only listens: a random client id, no last will, no session, and nothing published."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from wayside_edge.ingest.formats import MAX_PAYLOAD_BYTES
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.subscriber import Message, Subscriber
from wayside_tools.doctor.messages import MAX_MESSAGES

# What is held, whatever a broker sends.
_MAX_BYTES = 32 * 1024 * 1024
_MAX_TOPICS = 10_000


class Heard(NamedTuple):
    received_s: float
    topic: str
    payload: bytes
    retained: bool


class Listener:
    def __init__(self, address: BrokerAddress, filters: Sequence[str], per_topic: int = MAX_MESSAGES) -> None:
        """It keeps the first `per_topic` messages of each topic."""
        self.heard: list[Heard] = []
        # Why the connection ended, if it did.
        self.trouble: str | None = None
        # Whether more came than is held.
        self.full = False
        self._per_topic = per_topic
        self._counts, self._size_bytes = Counter[str](), 0
        self._subscriber = Subscriber(address, filters, self._on_message, on_change=self._on_change)

    @property
    def refused(self) -> list[str]:
        return self._subscriber.refused

    def open(self) -> None:
        """Returns once the broker has answered the subscriptions. Otherwise it is an InputError."""
        self._subscriber.open()

    def close(self) -> None:
        self._subscriber.close()

    def _on_change(self) -> None:
        self.trouble = self.trouble or self._subscriber.trouble

    def _on_message(self, message: Message) -> None:
        if self._per_topic < MAX_MESSAGES:
            if self._counts[message.topic] >= self._per_topic or len(self._counts) >= _MAX_TOPICS:
                return
            self._counts[message.topic] += 1
        self.full = len(self.heard) >= MAX_MESSAGES or self._size_bytes >= _MAX_BYTES
        if not self.full:
            # Enough for the decoder to see that it was too large.
            payload = message.payload[: MAX_PAYLOAD_BYTES + 1]
            self._size_bytes += len(payload) + len(message.topic)
            self.heard.append(Heard(time.time(), message.topic, payload, message.retained))
