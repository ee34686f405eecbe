"""The node's connection to its broker: vehicle messages into the inbox, and the node's own messages out."""

import json
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

from wayside_edge.node.health import LAST_WILL, Problems
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.broker_limits import ask_limits
from wayside_edge.node.mqtt.client import WatchedClient
from wayside_edge.node.mqtt.controls import CONTROL_FILTERS, ControlQueue, filters_pattern
from wayside_edge.node.mqtt.inbox import Inbox
from wayside_edge.node.mqtt.model_parts import PartsCollector
from wayside_edge.node.mqtt.output_guard import OutputGuard
from wayside_edge.node.mqtt.subscriber import Message, Receipt, Subscriber
from wayside_edge.node.mqtt.topics import Topics

log = logging.getLogger(__name__)

# Some stacks have a topic for each sender.
_REMEMBERED_TOPICS = 4096
# Well inside the 10 s that Docker allows between SIGTERM and SIGKILL.
_LAST_WORD_WAIT_S = 3.0
_POLL_S = 0.005


class Connection(Subscriber):
    """Publishing never blocks, and is for the node's loop alone."""

    def __init__(
        self,
        address: BrokerAddress,
        topics: Topics,
        inbox: Inbox,
        problems: Problems,
        not_input: Iterable[str] = (),
    ) -> None:
        """`not_input` are filters for what else the node publishes, which a wide filter would bring back."""
        super().__init__(address, topics.inputs, self._route, on_change=self._announce_change)
        self.topics = topics
        # What arrives on the topics given to `follow`. It wakes the inbox's consumer.
        self.controls = ControlQueue()
        self.outputs = OutputGuard(self, problems)
        # Whether to ask the broker for its limits before connecting, which takes a connection of its own.
        self.asks_limits = False
        self._inbox, self._problems, self._controls_dropped = inbox, problems, 0
        self._logged_troubles: set[str | None] = set()
        self._not_input = filters_pattern((*CONTROL_FILTERS, topics.link_input, *not_input))
        self._followed: list[str] = []
        self._control_pattern = filters_pattern(())
        self._link_pattern = filters_pattern((topics.link_input,))
        self._take_link_message: Callable[[bytes], None] | None = None
        self._parts = PartsCollector(super().follow, super().unfollow)
        self._takes_topic = lru_cache(_REMEMBERED_TOPICS)(self._needs_only_payload)

    @property
    def fault(self) -> str | None:
        """Why no vehicle message can arrive, or None if they can."""
        if self.ready and set(self.topics.inputs).issubset(self.refused):
            return f"the broker at {self.address} refused every subscription to vehicle messages"
        return super().fault

    @property
    def unread_s(self) -> float:
        client = self._client
        return 0.0 if client is None else client.unread_s

    def note_problems(self) -> None:
        """Call with each health message."""
        if self.controls.dropped > self._controls_dropped:
            self._controls_dropped = self.controls.dropped
            self._problems.note("models arrived faster than they could be checked: the oldest were dropped")
        # Reading its own open alerts matters only to a node that has lost its state.
        for topic_filter in (one for one in self.refused if one != self.topics.open_alerts):
            self._problems.note(f"the broker refused the subscription to {topic_filter}")
        for topic in self._parts.ask_again():
            self._problems.note(f"the model on {topic} lacks parts: may this node read {topic}/parts/+?")

    def follow(self, topic_filter: str) -> None:
        """Deliver these topics, retained messages too, to `controls`, now and after every reconnection."""
        self._reroute([*self._followed, topic_filter])
        super().follow(topic_filter)

    def unfollow(self, topic_filter: str) -> None:
        self._reroute([one for one in self._followed if one != topic_filter])
        self._parts.forget(topic_filter)
        if topic_filter not in self.topics.inputs:
            super().unfollow(topic_filter)

    def follow_link_records(self, take: Callable[[bytes], None]) -> None:
        """`take` is given each message of link records, in the network thread."""
        self._take_link_message = take
        # Some brokers would deliver each record twice.
        if not self.topics.inputs_cover_links:
            super().follow(self.topics.link_input)

    def send_alert(self, text: str) -> Receipt | None:
        return self.publish_confirmed(self.topics.alerts, text.encode())

    def flush(self) -> None:
        """Pause briefly while the network thread writes. Beside a busy loop it waits for the GIL."""
        client, deadline_s = self._client, time.monotonic() + _POLL_S
        while client is not None and client.want_write() and time.monotonic() < deadline_s:
            time.sleep(_POLL_S / 25)

    def retain(self, topic: str, value: object) -> None:
        """Publish a current state. It is not kept for a later connection, when it would be stale.

        Bytes go as they are, and empty ones clear the topic. Anything else goes as JSON.
        """
        payload, limits = (
            value if isinstance(value, bytes) else json.dumps(value).encode(),
            self.outputs.limits,
        )
        # Health must not be withheld on suspicion, as it tells of what is.
        if topic == self.topics.health and len(payload) <= limits.room_bytes(topic):
            self.publish(topic, payload, retain=limits.retains)
        else:
            self.outputs.send(topic, payload, retain=True)

    def broadcast(self, topic: str, payload: bytes) -> bool:
        """Publish now or never, and return which."""
        return self.outputs.send(topic, payload, retain=False)

    def leave(self, last_health: Mapping[str, object]) -> None:
        """Close, with this in place of the last will. Its acknowledgement vouches for all sent before it."""
        # Closing a socket with unread messages resets it, and the broker then misses the goodbye.
        for topic_filter in list(self._filters):
            super().unfollow(topic_filter)
        retain, deadline_s = self.outputs.limits.retains, time.monotonic() + _LAST_WORD_WAIT_S
        receipt = self.publish_confirmed(self.topics.health, json.dumps(last_health).encode(), retain=retain)
        while receipt and not receipt() and self.ready and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)
        if not (heard := receipt is not None and receipt()):
            log.warning("stopping without a goodbye to the broker")
        self.close(goodbye=heard)

    def _new_client(self, last: WatchedClient | None) -> WatchedClient:
        # A broker that has hung up may have been sent what it does not take.
        if last is not None and last.was_hung_up_on:
            self.outputs.limits = ask_limits(self.address, self.topics.health)
        elif self.asks_limits or (last is not None and last.accepted):
            self.outputs.limits = ask_limits(self.address)
        client = super()._new_client(last)
        client.will_set(self.topics.health, json.dumps(LAST_WILL), qos=1, retain=self.outputs.limits.retains)
        client.divert(self._takes_topic, self._inbox.put_all)
        return client

    def _reroute(self, followed: list[str]) -> None:
        self._followed, self._control_pattern = followed, filters_pattern(followed)
        self._takes_topic.cache_clear()

    def _needs_only_payload(self, topic: bytes) -> bool:
        name = topic.decode(errors="replace")
        return self._is_input(name) and not self.topics.tells_sender(name)

    def _is_input(self, topic: str) -> bool:
        return not (
            topic in self.topics.outputs
            or self._control_pattern.fullmatch(topic)
            or self._not_input.fullmatch(topic)
        )

    def _route(self, message: Message) -> None:
        topic, payload, retained = message
        if self._take_link_message is not None and self._link_pattern.fullmatch(topic):
            if not retained:
                self._take_link_message(payload)
        elif self._parts.awaits(topic) or self._control_pattern.fullmatch(topic):
            if (whole := self._parts.collect(topic, payload)) and self.controls.put(*whole):
                self._inbox.wake()
        # A retained report is of unknown age, and would come again with every reconnection.
        elif not retained and self._is_input(topic):
            self._inbox.put(self.topics.as_input(topic, payload))

    def _announce_change(self) -> None:
        if self.ready:
            log.info("connected to %s, listening on %s", self.address, ", ".join(self.topics.inputs))
            self._logged_troubles = set()
            self._inbox.wake()
        elif self.trouble not in self._logged_troubles and not self._inbox.closed:
            self._logged_troubles.add(self.trouble)
            log.warning("%s; retrying", self.fault)
