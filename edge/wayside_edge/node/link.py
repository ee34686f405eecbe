"""The node's connection to its broker: vehicle messages into the inbox, and the node's own messages out."""

import json
import logging
from collections.abc import Mapping
from contextlib import suppress

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from wayside_edge.node.address import BrokerAddress
from wayside_edge.node.client import KEEPALIVE_S, WatchedClient
from wayside_edge.node.health import LAST_WILL
from wayside_edge.node.inbox import Inbox
from wayside_edge.node.topics import Topics

log = logging.getLogger(__name__)

# Retries start a second apart and slow down to this: a node is blind for as long as it waits.
_MAX_RETRY_DELAY_S = 4
# paho would hold unacknowledged messages without limit. This is days of alerts, in a few megabytes.
_MAX_UNACKNOWLEDGED = 5000
# Well inside the 10 s that Docker allows between SIGTERM and SIGKILL.
_LAST_WORD_WAIT_S = 3.0


class Link:
    """Connects, subscribes and reconnects in a thread of its own. Publishing never blocks."""

    def __init__(self, address: BrokerAddress, topics: Topics, inbox: Inbox) -> None:
        self.topics = topics
        # True from the broker's answer to the subscription until the connection ends.
        self.ready = False
        # Goes up each time the link becomes ready: the broker may then have lost what it retained.
        self.connections = 0
        self.refused_filters: list[str] = []
        self.undelivered = 0
        self._address = address
        self._inbox = inbox
        self._last_complaint = ""
        self._client = client = WatchedClient()
        client.will_set(topics.health, json.dumps(LAST_WILL), qos=1, retain=True)
        client.reconnect_delay_set(1, _MAX_RETRY_DELAY_S)
        client.max_queued_messages_set(_MAX_UNACKNOWLEDGED)
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message

    def open(self) -> None:
        self._client.connect_async(self._address.host, self._address.port, KEEPALIVE_S)
        self._client.loop_start()

    def check(self) -> None:
        """A node that can no longer hear must end, so that its supervisor restarts it."""
        if self._client.failure is not None:
            raise RuntimeError("the network thread failed") from self._client.failure

    def send(self, topic: str, value: object) -> None:
        """Publish at least once, after the next reconnection if need be."""
        if self._client.publish(topic, json.dumps(value), qos=1).rc == MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            self.undelivered += 1

    def retain(self, topic: str, value: object) -> None:
        """Publish a current state. It is never queued for later, when it would be stale."""
        if self.ready:
            self._client.publish(topic, json.dumps(value), retain=True)

    def close(self, last_health: Mapping[str, object]) -> None:
        """Leave this in place of the last will. Its acknowledgement vouches for all sent before it."""
        # Closing a socket with unread messages resets it, and the broker then misses the goodbye.
        self._client.unsubscribe(self.topics.inputs)
        sent = self._client.publish(self.topics.health, json.dumps(last_health), qos=1, retain=True)
        with suppress(RuntimeError, ValueError):  # paho's ways of saying offline and full
            sent.wait_for_publish(_LAST_WORD_WAIT_S)
            if sent.is_published():
                self._client.close()
                return
        # No goodbye, so that a broker that is still there falls back on the will.
        log.warning("stopping without the broker: it may have missed the latest alerts")

    def _on_message(self, client: Client, userdata: None, message: MQTTMessage) -> None:
        # A retained report is of unknown age, and would come again with every reconnection.
        if not message.retain and message.topic not in self.topics.outputs:
            self._inbox.put(bytes(message.payload))

    def _on_connect(self, client: Client, userdata: None, flags: object, code: ReasonCode, _: object) -> None:
        if code.is_failure:
            self._complain(f"refused the connection ({code})")
        else:
            # At QoS 1 a broker sends 20 messages at a time, and drops what queues up behind them.
            client.subscribe([(topic_filter, 0) for topic_filter in self.topics.inputs])

    def _on_subscribe(
        self, client: Client, userdata: None, mid: int, codes: list[ReasonCode], _: object
    ) -> None:
        answers = zip(self.topics.inputs, codes, strict=False)
        self.refused_filters = [topic_filter for topic_filter, code in answers if code.is_failure]
        log.info("connected to %s, listening on %s", self._address, ", ".join(self.topics.inputs))
        self._last_complaint = ""
        self.ready = True
        self.connections += 1
        self._inbox.wake()

    def _on_connect_fail(self, client: Client, userdata: None) -> None:
        self._complain("cannot be reached")

    def _on_disconnect(self, *_: object) -> None:
        self.ready = False
        if not self._inbox.closed and not self._last_complaint:
            self._complain("closed the connection")

    def _complain(self, complaint: str) -> None:
        if complaint != self._last_complaint:
            log.warning("the broker at %s %s; retrying", self._address, complaint)
        self._last_complaint = complaint
