"""The workstation's end of a deployment: leave a bundle or an order with the broker, and hear the answer."""

import json
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.broker_limits import ask_limits
from wayside_edge.node.mqtt.client import WatchedClient
from wayside_edge.node.mqtt.controls import deploy_topic
from wayside_edge.node.mqtt.model_parts import split_model
from wayside_edge.node.mqtt.subscriber import PATIENCE_S, Message, Subscriber
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.site import Site

# A poor mobile uplink.
_SLOWEST_BYTES_PER_S = 20_000


@dataclass(frozen=True)
class Verdict:
    accepted: bool
    cause: str = ""
    # Of the model that the node now runs.
    version: int | None = None


class DeployClient(Subscriber):
    """A broker that cannot be reached, or will not take part, raises InputError.

    It speaks MQTT 5 where it can: in 3.1.1 a broker acknowledges even a message that it has thrown away.
    """

    def __init__(self, address: BrokerAddress, site: Site, link_method: str | None = None) -> None:
        """`link_method` is None for the vehicle model."""
        self._healths: SimpleQueue[Message] = SimpleQueue()
        super().__init__(address, [Topics(site).health], self._healths.put)
        self.limits = ask_limits(address)
        self._link_method, self._topic = link_method, deploy_topic(site.name, link_method)
        self._answer: ReasonCode | None = None
        self._left: dict[str, bytes] = {}
        self.open()

    def leave(self, payload: bytes) -> None:
        """Returns once the broker has it: whole if it can, or else in parts, or else not retained."""
        parts, index = split_model(self._topic, payload, self.limits)
        whole, in_parts = {self._topic: payload}, parts | {self._topic: index}
        fits = len(payload) <= self.limits.room_bytes(self._topic)
        for retains in (True, False) if self.limits.retains else (False,):
            self.limits = replace(self.limits, retains=retains)
            for payloads in (whole, in_parts) if fits else (in_parts,):
                if (cause := self._send(payloads)) is None:
                    self._left = payloads
                    return
        raise InputError(f"the broker at {self.address} {cause}")

    def take_back(self) -> None:
        if self.limits.retains:
            self._send(dict.fromkeys(reversed(self._left), b""))

    def await_verdict(self, digest: str, wait_s: float) -> Verdict | None:
        """None if the node is down, or does not mention this bundle or order in time."""
        deadline_s, resend_s = time.monotonic() + wait_s, 0.0
        with suppress(Empty):
            while (left_s := deadline_s - time.monotonic()) > 0:
                message = self._healths.get(timeout=left_s)
                try:
                    health = json.loads(message.payload)
                except (ValueError, RecursionError):
                    continue
                if not isinstance(health, dict):
                    continue
                if health.get("status") == "down":
                    break
                # A retained one is from before this deployment.
                if not message.retained and (verdict := self._verdict_in(health, digest)):
                    return verdict
                # The node may not have been listening: it asks for parts only once it has their index.
                if not self.limits.retains and time.monotonic() >= resend_s:
                    self._send(self._left)
                    resend_s = time.monotonic() + sum(map(len, self._left.values())) / _SLOWEST_BYTES_PER_S
        return None

    def _verdict_in(self, health: dict[str, object], digest: str) -> Verdict | None:
        match health:
            case {"updates": updates, "model": model} if self._link_method is None:
                pass
            # In a vehicle.
            case {"model": updates as model} if self._link_method is None:
                pass
            case {"links": {"updates": dict(by_method), "models": dict(models)}}:
                updates, model = by_method.get(self._link_method), models.get(self._link_method)
            case _:
                return None
        match updates:
            case dict() if digest in (updates.get("digest"), updates.get("order")):
                version = model.get("version") if isinstance(model, dict) else None
                return Verdict(True, version=version if isinstance(version, int) else None)
            case {"last_refusal": {"digest": refused, "cause": str(cause)}} if refused == digest:
                return Verdict(False, cause if cause.isprintable() else repr(cause))
        return None

    def _send(self, payloads: dict[str, bytes]) -> str | None:
        """Returns why the broker did not take one of them, if another way may work."""
        for topic, payload in payloads.items():
            if not self.wait_for(lambda: self.ready, PATIENCE_S):
                raise InputError(str(self.fault))
            if (answer := self._publish(topic, payload)) is None:
                return f"hangs up on the model: may this user write {topic}?"
            if str(answer) == "Not authorized":
                raise InputError(f"the broker at {self.address} does not let this user write {topic}")
            if answer.is_failure:
                return f"did not take the model ({answer})"
        return None

    def _publish(self, topic: str, payload: bytes) -> ReasonCode | None:
        """None if the connection ends first."""
        self._answer, connections = None, self.connections
        self.publish_confirmed(topic, payload, retain=self.limits.retains)
        if not self.wait_for(
            lambda: self._answer is not None or not self.ready or self.connections != connections,
            PATIENCE_S + len(payload) / _SLOWEST_BYTES_PER_S,
        ):
            raise InputError(f"the broker at {self.address} did not acknowledge the model")
        return self._answer

    def _new_client(self, last: WatchedClient | None) -> WatchedClient:
        client = WatchedClient(self.address.client_id, mqtt5=self.limits.stated, reconnects=False)
        client.on_publish = self._on_publish
        return client

    def _on_publish(self, client: Client, userdata: None, mid: int, code: ReasonCode, _: object) -> None:
        with self._news:
            self._answer = code
            self._news.notify_all()
