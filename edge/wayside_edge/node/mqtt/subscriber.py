"""A subscription that outlasts its connections. The node and every tool listen through it."""

import threading
import time
from collections.abc import Callable, Collection, Iterable
from math import inf
from typing import NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.block_client import new_client
from wayside_edge.node.mqtt.client import WatchedClient

# Far longer than a working broker takes to answer.
PATIENCE_S = 10.0
# AWS IoT hangs up on more.
_FILTERS_A_SUBSCRIBE = 8
# A connection that has lasted this long is made again almost at once. Other retries start a second apart.
_LASTING_S, _QUICK_RETRY_S, _FIRST_RETRY_S = 10.0, 0.1, 1.0
# paho keeps a message until it is acknowledged. With so many lost, the connection is renewed to free them.
_MAX_UNACKNOWLEDGED = 2000

# Says whether the broker has acknowledged a message.
Receipt = Callable[[], bool]


class Message(NamedTuple):
    topic: str
    payload: bytes
    # True for one that the broker held from before the subscription.
    retained: bool


class Subscriber:
    """Connects, subscribes and reconnects in threads of its own, which also run the callbacks.

    Each connection has a new paho client, so nothing published on one is ever sent late on the next.
    """

    def __init__(
        self,
        address: BrokerAddress,
        filters: Iterable[str],
        on_message: Callable[[Message], None],
        *,
        reliable: Collection[str] = (),
        on_change: Callable[[], None] = lambda: None,
        max_retry_s: float = 4.0,
    ) -> None:
        """`reliable` are the filters to take at QoS 1. `on_change` follows each connection and each loss.

        QoS 0 is the rule, as at QoS 1 a broker sends 20 messages at a time and drops what queues behind them.
        """
        self.address = address
        # True from the broker's answer to all subscriptions until the connection ends.
        self.ready = False
        # Goes up each time it becomes ready: the broker may then have lost what it retained.
        self.connections = 0
        self.refused: list[str] = []
        # Why it is not ready, as the words that follow "the broker at ADDRESS". None before the first answer.
        self.trouble: str | None = None
        # What ended the threads for good.
        self.failure: Exception | None = None
        self._filters, self._reliable = list(dict.fromkeys(filters)), reliable
        self._take, self._on_change, self._max_retry_s = on_message, on_change, max_retry_s
        self._client: WatchedClient | None = None
        self._unreachable: InputError | None = None
        # When each filter that awaits its answer was asked for, and the filters of each SUBSCRIBE.
        self._unanswered_s: dict[str, float] = {}
        self._asked: dict[int | None, list[str]] = {}
        self._news, self._closed = threading.Condition(), threading.Event()

    @property
    def fault(self) -> str | None:
        """Why nothing can arrive, or None if it can."""
        return (
            None if self.ready else f"the broker at {self.address} {self.trouble or 'has not answered yet'}"
        )

    @property
    def subscribed(self) -> bool:
        """Whether the broker has also answered each later `follow`."""
        return self.ready and not self._unanswered_s

    def open(self, *, patient: bool = False) -> None:
        """Unless patient, it returns once ready, and a first attempt that fails is an InputError."""
        threading.Thread(target=self._keep_connected, daemon=True).start()
        if patient:
            return
        self.wait_for(lambda: bool(self.connections or self.trouble), PATIENCE_S)
        if not self.connections:
            trouble = self.trouble or "does not answer in MQTT: is this its MQTT port?"
            self.close()
            raise self._unreachable or InputError(f"the broker at {self.address} {trouble}")

    def check(self) -> None:
        """A process that can no longer hear must end, so that its supervisor restarts it."""
        if self.failure is not None:
            raise RuntimeError("the network thread failed") from self.failure

    def wait_for(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        """The condition is tried after each message and each change of the connection."""
        with self._news:
            return self._news.wait_for(condition, timeout_s)

    def follow(self, topic_filter: str) -> None:
        """Subscribe now and after every reconnection."""
        with self._news:
            if topic_filter not in self._filters:
                self._filters.append(topic_filter)
                self._subscribe([topic_filter])

    def unfollow(self, topic_filter: str) -> None:
        with self._news:
            if topic_filter in self._filters:
                self._filters.remove(topic_filter)
                self._unanswered_s.pop(topic_filter, None)
                self.refused = [one for one in self.refused if one != topic_filter]
                if self._client is not None and self._client.accepted:
                    self._client.unsubscribe(topic_filter)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """At QoS 0, now or never. Returns which."""
        client = self._client
        return self.ready and client is not None and not client.publish(topic, payload, retain=retain).rc

    def publish_confirmed(self, topic: str, payload: bytes, *, retain: bool = False) -> Receipt | None:
        """At QoS 1, now or never. It is the caller's to send it again."""
        client = self._client
        if client is None or not self.ready:
            return None
        sent = client.publish(topic, payload, qos=1, retain=retain)
        if sent.rc == MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            client.disconnect()
            return None
        # Even after an error it may have been written, and be what ended the connection.
        return lambda: not sent.rc and sent.is_published()

    def close(self, *, goodbye: bool = True) -> None:
        """Without a goodbye, the broker publishes the last will once this process has ended."""
        with self._news:
            self._closed.set()
            # The thread that notes the loss may take a moment, and nothing must pass for sent meanwhile.
            self.ready = False
        if goodbye and (client := self._client) is not None:
            client.close()

    def _new_client(self, last: WatchedClient | None) -> WatchedClient:
        """`last` is that of the attempt before, if it reached the broker."""
        return new_client(self.address.client_id)

    def _keep_connected(self) -> None:
        delay_s, ended_s, last = _FIRST_RETRY_S, -inf, None
        try:
            while not self._closed.is_set():
                connections = self.connections
                last = self._hold_connection(self._new_client(last))
                if self.connections == connections:
                    wait_s, delay_s = delay_s, min(2 * delay_s, self._max_retry_s)
                else:
                    wait_s = _QUICK_RETRY_S if time.monotonic() - ended_s > _LASTING_S else _FIRST_RETRY_S
                    delay_s, ended_s = _FIRST_RETRY_S, time.monotonic()
                self._closed.wait(wait_s)
        except Exception as error:
            self.failure = error
            self._note_loss("sent what is not MQTT")

    def _hold_connection(self, client: WatchedClient) -> WatchedClient | None:
        """Returns when it has ended, with the client if it reached the broker."""
        self._client = client
        client.max_inflight_messages, client.max_queued_messages = 0, _MAX_UNACKNOWLEDGED
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = self._on_message
        self._unreachable = None
        try:
            client.open(self.address)
        except InputError as error:
            self._unreachable = InputError(str(error))
        else:
            while not client.ended.wait(PATIENCE_S / 2):
                with self._news:
                    # Mosquitto drops any packet for a client whose queue is full.
                    overdue_s = time.monotonic() - PATIENCE_S
                    self._subscribe([one for one, at_s in self._unanswered_s.items() if at_s < overdue_s])
        if client.failure is not None:
            raise client.failure
        self._note_loss(client.trouble)
        return None if self._unreachable else client

    def _note_loss(self, trouble: str) -> None:
        with self._news:
            self.ready, self._client, self._unanswered_s, self._asked = False, None, {}, {}
            if self._closed.is_set():
                return
            self.trouble = trouble
            self._on_change()
            self._news.notify_all()

    def _subscribe(self, filters: list[str]) -> None:
        if self._client is None or not self._client.accepted:
            return
        for start in range(0, len(filters), _FILTERS_A_SUBSCRIBE):
            some = filters[start : start + _FILTERS_A_SUBSCRIBE]
            _, mid = self._client.subscribe([(one, int(one in self._reliable)) for one in some])
            self._asked[mid] = some
            self._unanswered_s |= dict.fromkeys(some, time.monotonic())

    def _on_connect(self, client: Client, userdata: None, flags: object, code: ReasonCode, _: object) -> None:
        if self._closed.is_set():
            client.disconnect()
        with self._news:
            if self._client is not None and self._client.is_accepted(code):
                self.refused = []
                self._subscribe(self._filters)

    def _on_subscribe(
        self, client: Client, userdata: None, mid: int, codes: list[ReasonCode], _: object
    ) -> None:
        with self._news:
            for topic_filter, code in zip(self._asked.pop(mid, ()), codes, strict=False):
                if self._unanswered_s.pop(topic_filter, None) is not None and code.is_failure:
                    self.refused = [*self.refused, topic_filter]
            if not (self.ready or self._unanswered_s or self._closed.is_set()):
                self.connections += 1
                self.ready, self.trouble = True, None
                self._on_change()
            self._news.notify_all()

    def _on_message(self, client: Client, userdata: None, message: MQTTMessage) -> None:
        self._take(Message(message.topic, bytes(message.payload), bool(message.retain)))
        with self._news:
            self._news.notify_all()
