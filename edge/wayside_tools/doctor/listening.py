"""A connection that only listens: a random client id, no last will, no session, and nothing published."""

import threading
import time
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from wayside_edge.errors import InputError
from wayside_edge.ingest.formats import MAX_PAYLOAD_BYTES
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.client import WatchedClient
from wayside_tools.doctor.messages import MAX_MESSAGES

# Far longer than a working broker takes to answer.
_PATIENCE_S = 10.0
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
        self.refused: list[str] = []
        # Why the connection ended, if it did.
        self.trouble: str | None = None
        # Whether more came than is held.
        self.full = False
        self._address, self._filters, self._per_topic = address, filters, per_topic
        self._counts, self._size_bytes = Counter[str](), 0
        self._answered = threading.Event()
        self._subscribed = self._closing = False
        self._client = client = WatchedClient()
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message

    def open(self) -> None:
        """Returns once the broker has answered the subscriptions. Otherwise it is an InputError."""
        self._client.open(self._address)
        self._answered.wait(_PATIENCE_S)
        if not self._subscribed:
            trouble = self.trouble or "does not answer: is this its MQTT port?"
            raise InputError(f"the broker at {self._address} {trouble}")

    def close(self) -> None:
        self._closing = True
        self._client.close()
        if self._client.failure is not None:
            self.trouble = self.trouble or "sent what is not MQTT"

    def _on_connect(self, client: Client, userdata: None, flags: object, code: ReasonCode, _: object) -> None:
        if self._client.is_accepted(code):
            client.subscribe([(topic_filter, 0) for topic_filter in self._filters])

    def _on_subscribe(
        self, client: Client, userdata: None, mid: int, codes: list[ReasonCode], _: object
    ) -> None:
        self.refused = [one for one, code in zip(self._filters, codes, strict=False) if code.is_failure]
        self._subscribed = True
        self._answered.set()

    def _on_message(self, client: Client, userdata: None, message: MQTTMessage) -> None:
        if self._per_topic < MAX_MESSAGES:
            if self._counts[message.topic] >= self._per_topic or len(self._counts) >= _MAX_TOPICS:
                return
            self._counts[message.topic] += 1
        self.full = len(self.heard) >= MAX_MESSAGES or self._size_bytes >= _MAX_BYTES
        if not self.full:
            # Enough for the decoder to see that it was too large.
            payload = bytes(message.payload[: MAX_PAYLOAD_BYTES + 1])
            self._size_bytes += len(payload) + len(message.topic)
            self.heard.append(Heard(time.time(), message.topic, payload, bool(message.retain)))

    def _on_disconnect(self, *_: object) -> None:
        if not self._closing:
            self.trouble = self.trouble or self._client.trouble
        self._answered.set()
