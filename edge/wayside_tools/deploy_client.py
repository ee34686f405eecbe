"""The workstation's end of a deployment: leave a signed bundle with the broker, and hear the answer."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.client import WatchedClient
from wayside_edge.node.mqtt.controls import deploy_topic
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.site import Site

# Far longer than a working broker takes to answer.
_PATIENCE_S = 15.0
# A poor mobile uplink.
_SLOWEST_BYTES_PER_S = 20_000
_POLL_S = 0.02


@dataclass(frozen=True)
class Verdict:
    accepted: bool
    cause: str = ""


class DeployClient:
    """A broker that cannot be reached, or will not take part, raises InputError."""

    def __init__(self, address: BrokerAddress, site: Site, link_method: str | None = None) -> None:
        """`link_method` is None for the vehicle model."""
        self._address, self._link_method = address, link_method
        self._deploy_topic, self._health_topic = deploy_topic(site.name, link_method), Topics(site).health
        self._healths: SimpleQueue[MQTTMessage] = SimpleQueue()
        self._subscribed = False
        self._fault: str | None = None
        self._client = client = WatchedClient()
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_message = lambda _client, _userdata, message: self._healths.put(message)
        client.open(address)

    def leave(self, payload: bytes) -> None:
        """Returns once the broker has it. An empty one takes the last away."""
        self._wait_until(lambda: self._subscribed, _PATIENCE_S, "does not answer in MQTT")
        sent = self._client.publish(self._deploy_topic, payload, qos=1, retain=True)
        timeout_s = _PATIENCE_S + len(payload) / _SLOWEST_BYTES_PER_S
        self._wait_until(lambda: not sent.rc and sent.is_published(), timeout_s, "did not take the model")

    def await_verdict(self, digest: str, wait_s: float) -> Verdict | None:
        """None if the node is down, or does not mention this bundle in time."""
        deadline_s = time.monotonic() + wait_s
        with suppress(Empty):
            while True:
                message = self._healths.get(timeout=max(0.0, deadline_s - time.monotonic()))
                try:
                    health = json.loads(message.payload)
                except (ValueError, RecursionError):
                    continue
                if isinstance(health, dict) and health.get("status") == "down":
                    break
                # A retained one is from before this deployment.
                match None if message.retain else self._updates_in(health):
                    case {"digest": running} if running == digest:
                        return Verdict(accepted=True)
                    case {"last_refusal": {"digest": refused, "cause": str(cause)}} if refused == digest:
                        return Verdict(False, cause if cause.isprintable() else repr(cause))
        return None

    def close(self) -> None:
        self._client.close()

    def _updates_in(self, health: object) -> object:
        match health:
            case {"updates": updates} if self._link_method is None:
                return updates
            case {"links": {"updates": dict(by_method)}}:
                return by_method.get(self._link_method)
        return None

    def _wait_until(self, condition: Callable[[], bool], timeout_s: float, complaint: str) -> None:
        deadline_s = time.monotonic() + timeout_s
        while not condition():
            if self._fault or time.monotonic() >= deadline_s:
                raise InputError(f"the broker at {self._address} {self._fault or complaint}")
            time.sleep(_POLL_S)

    def _on_connect(self, client: Client, userdata: None, flags: object, code: ReasonCode, _: object) -> None:
        if self._client.is_accepted(code):
            self._fault = None
            client.subscribe(self._health_topic)
        else:
            self._fault = self._client.trouble

    def _on_subscribe(self, *_: object) -> None:
        self._subscribed = True

    def _on_disconnect(self, *_: object) -> None:
        self._fault = self._fault or self._client.trouble
