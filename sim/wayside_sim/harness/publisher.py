"""Publishing as fast as possible without losing anything.

A broker accepts messages faster than a subscriber takes them, and silently drops the excess. No QoS
prevents that, as acknowledgements end at the broker. So the publisher stays within a window of what
the broker has passed on, and of what a message-clock node says it has received.
"""

import json
import secrets
from collections.abc import Callable
from math import nan
from typing import Any

from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.subscriber import Message, Subscriber
from wayside_edge.node.mqtt.topics import Topics

# Mosquitto queues 1,000 messages for a client by default.
WINDOW = 900
# One message in this many goes to a subtopic that the publisher reads back, to see how far the broker is.
_ECHO_EVERY = 100
# Far longer than a working broker or node takes over one window.
_PATIENCE_S = 15.0


class PublishError(Exception):
    """The broker or the node failed part of the way through."""


class Publisher:
    def __init__(self, address: BrokerAddress, topics: Topics) -> None:
        """Connects, or raises InputError."""
        self.sent = 0
        self._address, self._topics = address, topics
        self._topic = f"{topics.vehicles}/harness"
        self._echo_topic = f"{self._topic}/{secrets.token_hex(4)}"
        self._fault: str | None = None
        self._echoes_sent = self._echoes = 0
        # As its health names it; None without a node that runs.
        self.node_clock: str | None = None
        self._node_received: int | None = None
        self._node_tick_s: object = None
        filters = (topics.health, topics.progress)
        self._subscriber = Subscriber(address, filters, self._on_message, on_change=self._on_change)
        self._connect()
        # The node's count before our first message; None when there is no node to wait for.
        self._node_start = self._node_received if self._node_follows else None

    @property
    def _node_follows(self) -> bool:
        return self.node_clock == "message"

    def send(self, payload: bytes, *, last: bool = False) -> None:
        """The last message returns only once all have arrived."""
        self.sent += 1
        echoed = last or self.sent % _ECHO_EVERY == 0
        self._subscriber.publish(self._echo_topic if echoed else self._topic, payload)
        if echoed or self._fault:
            self._echoes_sent += 1
            self._wait_until_within(0 if last else WINDOW - _ECHO_EVERY)

    def close(self) -> None:
        self._subscriber.close()

    def _connect(self) -> None:
        self._subscriber.open()
        # The answer to this comes after the retained messages of the first subscription.
        self._subscriber.follow(self._echo_topic)
        if not self._wait_for(lambda: self._subscriber.subscribed) or self._fault:
            fault = self._fault or "does not answer in MQTT"
            self.close()
            raise InputError(f"the broker at {self._address} {fault}")

    def _wait_until_within(self, window: int) -> None:
        if not self._wait_for(lambda: (self._echoes_sent - self._echoes) * _ECHO_EVERY <= window):
            self._fault = f"passes nothing on: may this client write and read {self._topic}/#?"
        if self._fault is None and self._node_start is not None:
            wanted = self._node_start + self.sent - window
            # A node that keeps in step with its neighbours holds its count back while it closes ticks.
            tick_s: object = nan
            while tick_s != self._node_tick_s:
                tick_s = self._node_tick_s
                if self._wait_for(lambda: (self._node_received or 0) >= wanted or not self._node_follows):
                    break
            if self._fault is None and (self._node_received or 0) < wanted:
                taken = max(0, (self._node_received or 0) - self._node_start)
                raise PublishError(f"the node stopped receiving after {taken} of {self.sent} messages")
        if self._fault is not None:
            raise PublishError(f"after {self.sent} messages, the broker at {self._address} {self._fault}")

    def _wait_for(self, condition: Callable[[], bool]) -> bool:
        return self._subscriber.wait_for(lambda: self._fault is not None or condition(), _PATIENCE_S)

    def _on_message(self, message: Message) -> None:
        if message.topic == self._echo_topic:
            self._echoes += 1
        elif message.topic == self._topics.health:
            health = _json_object(message.payload)
            self.node_clock = None if health.get("status") == "down" else health.get("clock")
            self._node_tick_s = health.get("last_tick")
        # amqtt also sends a new client what is retained for other sites.
        elif message.topic == self._topics.progress:
            received = _json_object(message.payload).get("received")
            self._node_received = received if isinstance(received, int) else self._node_received

    def _on_change(self) -> None:
        self._fault = self._fault or self._subscriber.trouble


def _json_object(payload: bytes) -> dict[str, Any]:
    try:
        value = json.loads(payload)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}
