"""Listens where a site's node would, and saves what it hears. It publishes nothing."""

import logging
import time

from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.controls import CONTROL_FILTERS, filters_pattern
from wayside_edge.node.mqtt.inbox import Inbox
from wayside_edge.node.mqtt.subscriber import Message, Subscriber
from wayside_edge.node.mqtt.topics import Topics
from wayside_tools.files.recordings.wayrec import RecordingWriter

log = logging.getLogger(__name__)

# How soon a failure in the network thread is noticed.
_CHECK_S = 0.25


class Recorder:
    """A broker that fails at the start is an InputError. Later on, the recorder waits for it."""

    def __init__(self, address: BrokerAddress, topics: Topics) -> None:
        self._address, self._topics = address, topics
        self._not_input = filters_pattern((*CONTROL_FILTERS, *topics.outputs))
        self._inbox = Inbox(lossless=False)
        self._listening = False
        self._subscriber = Subscriber(address, topics.inputs, self._on_message, on_change=self._on_change)

    def run(self, writer: RecordingWriter, duration_s: float) -> None:
        """Returns when the file is full, the time is up or `stop` is called, with all that came saved."""
        self._subscriber.open()
        try:
            self._record(writer, duration_s)
        finally:
            self._inbox.close()
            self._subscriber.close()
        while self._inbox and not writer.full:
            writer.append(self._inbox.take())
        if self._inbox.dropped:
            log.warning("%d messages were lost, as the disk did not keep up", self._inbox.dropped)

    def stop(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._inbox.close()

    def _record(self, writer: RecordingWriter, duration_s: float) -> None:
        if set(self._topics.inputs).issubset(self._subscriber.refused):
            raise InputError(f"the broker at {self._address} refused every subscription")
        until_s = time.monotonic() + duration_s
        while not (self._inbox.closed or writer.full) and (left_s := until_s - time.monotonic()) > 0:
            self._subscriber.check()
            self._inbox.wait(min(left_s, _CHECK_S))
            writer.append(self._inbox.take())

    def _on_change(self) -> None:
        subscriber = self._subscriber
        if not subscriber.ready:
            if self._listening:
                log.warning("%s; retrying", subscriber.fault)
        elif granted := [one for one in self._topics.inputs if one not in subscriber.refused]:
            for topic_filter in subscriber.refused:
                log.warning("the broker refused the subscription to %s", topic_filter)
            log.info("recording from %s: %s", self._address, ", ".join(granted))
        self._listening = subscriber.ready

    def _on_message(self, message: Message) -> None:
        # As in the node: a retained report is of unknown age.
        if not (message.retained or self._not_input.fullmatch(message.topic)):
            self._inbox.put(self._topics.as_input(message.topic, message.payload))
