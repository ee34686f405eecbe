"""The convoy harness's own connection: it hears what every node says, and delivers what each can hear."""

import json
import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from wayside_edge.errors import InputError
from wayside_edge.node.address import BrokerAddress
from wayside_edge.node.client import KEEPALIVE_S, WatchedClient
from wayside_sim.publisher import PublishError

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
        self._client = client = WatchedClient()
        filters = [(f"wayside/+/{level}", 0) for level in (*_STATES, *_EVENTS)]
        client.on_connect = lambda *_: client.subscribe(filters)
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
        try:
            client.connect(address.host, address.port, KEEPALIVE_S)
        except OSError as error:
            raise InputError(f"cannot reach the broker at {address}: {error.strerror or error}") from error
        client.loop_start()
        self._wait("the broker", lambda: self._subscribed)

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
