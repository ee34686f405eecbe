"""The node's connection to its broker: vehicle messages into the inbox, and the node's own messages out."""

import json
import logging
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import lru_cache

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from wayside_edge.node.health import LAST_WILL
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.client import WatchedClient
from wayside_edge.node.mqtt.controls import CONTROL_FILTERS, ControlQueue, filters_pattern
from wayside_edge.node.mqtt.inbox import Inbox
from wayside_edge.node.mqtt.topics import Topics

log = logging.getLogger(__name__)

# Retries start a second apart and slow down to this: a node is blind for as long as it waits.
_MAX_RETRY_DELAY_S = 4
# Some stacks have a topic for each sender.
_REMEMBERED_TOPICS = 4096
# Well inside the 10 s that Docker allows between SIGTERM and SIGKILL.
_LAST_WORD_WAIT_S = 3.0


class Connection:
    """Connects, subscribes and reconnects in a thread of its own. Publishing never blocks."""

    def __init__(
        self, address: BrokerAddress, topics: Topics, inbox: Inbox, not_input: Iterable[str] = ()
    ) -> None:
        """`not_input` are filters for what else the node publishes, which a wide filter would bring back."""
        self.topics = topics
        # What arrives on the topics given to `follow`. It wakes the inbox's consumer.
        self.controls = ControlQueue()
        # True from the broker's answer to the subscription until the connection ends.
        self.ready = False
        # Goes up each time it becomes ready: the broker may then have lost what it retained.
        self.connections = 0
        self.refused_filters: list[str] = []
        self._address = address
        self._inbox = inbox
        self._last_complaint = ""
        self._logged_complaints: set[str] = set()
        self._not_input = filters_pattern((*CONTROL_FILTERS, topics.link_input, *not_input))
        self._followed: list[str] = []
        self._link_pattern = filters_pattern((topics.link_input,))
        self._take_link_message: Callable[[bytes], None] | None = None
        self._control_pattern = filters_pattern(())
        # The filters of each subscription that the broker has yet to answer. None while offline.
        self._unanswered: dict[int | None, list[str]] | None = None
        # Both threads subscribe.
        self._subscribing = threading.Lock()
        self._takes_topic = lru_cache(_REMEMBERED_TOPICS)(
            lambda topic: self._is_input(topic.decode(errors="replace"))
        )
        self._client = client = WatchedClient()
        client.will_set(topics.health, json.dumps(LAST_WILL), qos=1, retain=True)
        client.reconnect_delay_set(1, _MAX_RETRY_DELAY_S)
        client.divert(self._takes_topic, inbox.put_all)
        client.on_connect = self._on_connect
        client.on_connect_fail = lambda *_: self._complain()
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message

    def open(self) -> None:
        self._client.open(self._address, patient=True)

    @property
    def fault(self) -> str | None:
        """Why no vehicle message can arrive, or None if they can."""
        if not self.ready:
            return f"the broker at {self._address} {self._last_complaint or 'has not answered yet'}"
        if set(self.topics.inputs).issubset(self.refused_filters):
            return f"the broker at {self._address} refused every subscription to vehicle messages"
        return None

    @property
    def unread_s(self) -> float:
        return self._client.unread_s if self.ready else 0.0

    def check(self) -> None:
        """A node that can no longer hear must end, so that its supervisor restarts it."""
        if self._client.failure is not None:
            raise RuntimeError("the network thread failed") from self._client.failure

    def follow(self, topic_filter: str) -> None:
        """Deliver these topics, retained messages too, to `controls`, now and after every reconnection."""
        with self._subscribing:
            if topic_filter not in self._followed:
                self._followed.append(topic_filter)
                self._reroute()
                self._subscribe([topic_filter])

    def follow_link_records(self, take: Callable[[bytes], None]) -> None:
        """`take` is given each message of link records, in the network thread."""
        self._take_link_message = take
        self.follow(self.topics.link_input)

    def unfollow(self, topic_filter: str) -> None:
        with self._subscribing:
            if topic_filter in self._followed:
                self._followed.remove(topic_filter)
                self._reroute()
                if topic_filter not in self.topics.inputs:
                    self.refused_filters = [one for one in self.refused_filters if one != topic_filter]
                    if self._unanswered is not None:
                        self._client.unsubscribe(topic_filter)

    def send_alert(self, text: str) -> Callable[[], bool] | None:
        """Returns a test for its acknowledgement, or None if it cannot be sent now.

        paho sends it again after a reconnection. That is before `ready` is set, so the order is kept.
        """
        if not self.ready:
            return None
        sent = self._client.publish(self.topics.alerts, text, qos=1)
        if sent.rc == MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            return None
        # If the connection has just ended, paho keeps the message, yet `is_published` would raise.
        sent.rc = MQTTErrorCode.MQTT_ERR_SUCCESS
        return sent.is_published

    def retain(self, topic: str, value: object) -> None:
        """Publish a current state. It is never queued for later, when it would be stale.

        Bytes go as they are, and empty ones clear the topic. Anything else goes as JSON.
        """
        if self.ready:
            self._client.publish(topic, value if isinstance(value, bytes) else json.dumps(value), retain=True)

    def broadcast(self, topic: str, payload: bytes) -> bool:
        """Publish now or never, and return which."""
        return self.ready and self._client.publish(topic, payload).rc == MQTTErrorCode.MQTT_ERR_SUCCESS

    def close(self, last_health: Mapping[str, object]) -> None:
        """Leave this in place of the last will. Its acknowledgement vouches for all sent before it."""
        # Closing a socket with unread messages resets it, and the broker then misses the goodbye.
        self._client.unsubscribe([*self.topics.inputs, *self._followed])
        sent = self._client.publish(self.topics.health, json.dumps(last_health), qos=1, retain=True)
        with suppress(RuntimeError, ValueError):  # paho's ways of saying offline and full
            sent.wait_for_publish(_LAST_WORD_WAIT_S)
            if sent.is_published():
                self._client.close()
                return
        # No goodbye, so that a broker that is still there falls back on the will.
        log.warning("stopping without a goodbye to the broker")

    def _reroute(self) -> None:
        self._control_pattern = filters_pattern(self._followed)
        self._takes_topic.cache_clear()

    def _is_input(self, topic: str) -> bool:
        return not (
            topic in self.topics.outputs
            or self._control_pattern.fullmatch(topic)
            or self._not_input.fullmatch(topic)
        )

    def _subscribe(self, topic_filters: list[str]) -> None:
        if self.topics.inputs_cover_links:
            # Some brokers would deliver each link record twice.
            topic_filters = [one for one in topic_filters if one != self.topics.link_input]
        if topic_filters and self._unanswered is not None:
            # At QoS 1 a broker sends 20 messages at a time, and drops what queues up behind them.
            _, mid = self._client.subscribe([(topic_filter, 0) for topic_filter in topic_filters])
            self._unanswered[mid] = topic_filters

    def _on_message(self, client: Client, userdata: None, message: MQTTMessage) -> None:
        topic = message.topic
        if self._take_link_message is not None and self._link_pattern.fullmatch(topic):
            if not message.retain:
                self._take_link_message(bytes(message.payload))
        elif self._control_pattern.fullmatch(topic):
            if self.controls.put(topic, bytes(message.payload)):
                self._inbox.wake()
        # A retained report is of unknown age, and would come again with every reconnection.
        elif not message.retain and self._is_input(topic):
            self._inbox.put(bytes(message.payload))

    def _on_connect(self, client: Client, userdata: None, flags: object, code: ReasonCode, _: object) -> None:
        if not self._client.is_accepted(code):
            self._complain()
            return
        with self._subscribing:
            self._unanswered = {}
            self._subscribe(list(dict.fromkeys((*self.topics.inputs, *self._followed))))

    def _on_subscribe(
        self, client: Client, userdata: None, mid: int, codes: list[ReasonCode], _: object
    ) -> None:
        with self._subscribing:
            answers = zip((self._unanswered or {}).pop(mid, ()), codes, strict=False)
            refused = [topic_filter for topic_filter, code in answers if code.is_failure]
            self.refused_filters = self.refused_filters + refused if self.ready else refused
        if self.ready:
            return
        log.info("connected to %s, listening on %s", self._address, ", ".join(self.topics.inputs))
        self._last_complaint, self._logged_complaints = "", set()
        self.ready = True
        self.connections += 1
        self._inbox.wake()

    def _on_disconnect(self, *_: object) -> None:
        self.ready = False
        with self._subscribing:
            self._unanswered = None
        if not self._inbox.closed:
            self._complain()

    def _complain(self) -> None:
        complaint = self._client.trouble
        if complaint not in self._logged_complaints:
            self._logged_complaints.add(complaint)
            log.warning("the broker at %s %s; retrying", self._address, complaint)
        self._last_complaint = complaint
