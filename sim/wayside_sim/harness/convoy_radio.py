"""The convoy harness's own connection: it hears what every node says, and delivers what each can hear."""

import json
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.subscriber import Message, Subscriber
from wayside_sim.harness.publisher import PublishError

# Far longer than a working node takes over one second of traffic.
PATIENCE_S = 60.0
_STATES, _EVENTS = ("health", "progress", "site", "model"), ("warnings", "relay")


class ConvoyClient:
    def __init__(self, address: BrokerAddress) -> None:
        # Both by (node, last topic level).
        self.latest: dict[tuple[str, str], bytes] = {}
        self._events: defaultdict[tuple[str, str], deque[bytes]] = defaultdict(deque)
        filters = [f"wayside/+/{level}" for level in (*_STATES, *_EVENTS)]
        self._subscriber = Subscriber(address, filters, self._on_message)
        self._subscriber.open()

    def deliver(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        self._subscriber.publish(topic, payload, retain=retain)

    def take(self, node: str, level: str) -> list[bytes]:
        events = self._events[node, level]
        return [events.popleft() for _ in range(len(events))]

    def wait_for(self, node: str, level: str, condition: Callable[[dict[str, Any]], bool]) -> None:
        key = (node, level)
        self._wait(
            f"the node {node}", lambda: bool(self.latest.get(key)) and condition(json.loads(self.latest[key]))
        )

    def close(self) -> None:
        self._subscriber.close()

    def _wait(self, who: str, condition: Callable[[], bool]) -> None:
        if not self._subscriber.wait_for(condition, PATIENCE_S):
            raise PublishError(f"{who} did not answer in {PATIENCE_S:g} s")

    def _on_message(self, message: Message) -> None:
        # Retained messages are left over from an earlier run.
        if not message.retained:
            _, node, level = message.topic.split("/")
            if level in _EVENTS:
                self._events[node, level].append(message.payload)
            else:
                self.latest[node, level] = message.payload
