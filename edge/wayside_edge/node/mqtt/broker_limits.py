"""What a broker takes. MQTT 3.1.1 has no way to say it, so it is asked over connections of their own."""

import threading
from contextlib import closing
from dataclasses import dataclass, replace
from math import inf

from paho.mqtt.client import Client
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.client import WatchedClient

# The node hears nothing while it asks.
_ANSWER_WAIT_S = 3.0
# A PUBLISH's type, its length, its topic's length and its id.
_HEADER_BYTES = 1 + 4 + 2 + 2


@dataclass(frozen=True)
class BrokerLimits:
    packet_bytes: float = inf
    retains: bool = True
    # Whether the broker speaks MQTT 5, in which it states these.
    stated: bool = False

    def room_bytes(self, topic: str) -> float:
        """For a payload."""
        return self.packet_bytes - _HEADER_BYTES - len(topic.encode())


def ask_limits(address: BrokerAddress, doubted_will_topic: str | None = None) -> BrokerLimits:
    """The topic is that of a retained will at which the broker may have hung up."""
    limits = BrokerLimits()
    if (
        stated := _knock(address, WatchedClient(address.client_id, mqtt5=True, reconnects=False))
    ) is not None:
        retains = bool(getattr(stated, "RetainAvailable", True))
        limits = BrokerLimits(getattr(stated, "MaximumPacketSize", inf), retains, stated=True)
    if not limits.retains or doubted_will_topic is None:
        return limits

    def takes_will(*, retain: bool) -> bool:
        client = WatchedClient(address.client_id, reconnects=False)
        client.will_set(doubted_will_topic, b"{}", qos=1, retain=retain)
        return _knock(address, client) is not None

    # In this order, so that a broker that has only just started is not taken for one that retains nothing.
    return replace(limits, retains=not takes_will(retain=False) or takes_will(retain=True))


def _knock(address: BrokerAddress, client: WatchedClient) -> Properties | None:
    """Connects and leaves. None if the broker does not let it in."""
    answers: list[Properties | None] = []
    answered = threading.Event()

    def on_connect(_: Client, __: None, flags: object, code: ReasonCode, stated: Properties | None) -> None:
        answers.append(None if code.is_failure else stated)
        answered.set()

    client.on_connect, client.on_disconnect = on_connect, lambda *_: answered.set()
    try:
        client.open(address)
    except InputError:
        return None
    with closing(client):
        answered.wait(_ANSWER_WAIT_S)
    return answers[0] if answers else None
