"""The convoy harness's own connection: it hears what every node says, and delivers what each can hear."""

import json
import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.client import WatchedClient
from wayside_sim.harness.publisher import PublishError

# Far longer than a working node takes over one second of traffic.
PATIENCE_S = 60.0
_STATES, _EVENTS = ("health", "progress", "site", "model"), ("warnings", "relay")


class Ether:
    def __init__(self, address: BrokerAddress) -> None:
        # Both by (node, last topic level).
        self.latest: dict[tuple[str, str], bytes] = {}
        self._events: defaultdict[tuple[str, str], list[bytes]] = defaultdict(list)
        self._news = threading.Condition()
        self._subscribed = False
        self._trouble: str | None = None
        self._client = client = WatchedClient()
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
        client.open(address)
        self._wait("the broker", lambda: self._subscribed or self._trouble is not None)
        if not self._subscribed:
            self.close()
            raise InputError(f"the broker at {address} {self._trouble}")

    def deliver(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        self._client.publish(topic, payload, retain=retain)

    def take(self, node: str, level: str) -> list[bytes]:
        with self._news:
            return self._events.pop((node, level), [])

    def wait_for(self, node: str, level: str, condition: Callable[[dict[str, Any]], bool]) -> None:
        key = (node, level)
        self._wait(
            f"the node {node}", lambda: bool(self.latest.get(key)) and condition(json.loads(self.latest[key]))
        )

    def close(self) -> None:
        self._client.close()

    def _wait(self, who: str, condition: Callable[[], bool]) -> None:
        with self._news:
            if not self._news.wait_for(condition, PATIENCE_S):
                raise PublishError(f"{who} did not answer in {PATIENCE_S:g} s")

    def _on_connect(self, client: Client, userdata: None, flags: object, code: ReasonCode, _: object) -> None:
        if self._client.is_accepted(code):
            client.subscribe([(f"wayside/+/{level}", 0) for level in (*_STATES, *_EVENTS)])

    def _on_disconnect(self, *_: object) -> None:
        with self._news:
            self._trouble = self._client.trouble
            self._news.notify()

    def _on_subscribe(self, *_: object) -> None:
        with self._news:
            self._subscribed = True
            self._news.notify()

    def _on_message(self, client: Client, userdata: None, message: MQTTMessage) -> None:
        _, node, level = message.topic.split("/")
        # Retained messages are left over from an earlier run.
        if not message.retain:
            with self._news:
                if level in _EVENTS:
                    self._events[node, level].append(bytes(message.payload))
                else:
                    self.latest[node, level] = bytes(message.payload)
                self._news.notify()
