"""Listens where a site's node would, and saves what it hears. It publishes nothing."""

import logging
import time

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.client import WatchedClient
from wayside_edge.node.mqtt.controls import CONTROL_FILTERS, filters_pattern
from wayside_edge.node.mqtt.inbox import Inbox
from wayside_edge.node.mqtt.topics import Topics
from wayside_tools.files.recordings.wayrec import RecordingWriter

log = logging.getLogger(__name__)

# Far longer than a working broker takes to answer.
_PATIENCE_S = 15.0
# Traffic is lost for as long as a reconnection waits.
_MAX_RETRY_DELAY_S = 4
# How soon a failure in the network thread is noticed.
_CHECK_S = 0.25


class Recorder:
    """A broker that fails at the start is an InputError. Later on, the recorder waits for it."""

    def __init__(self, address: BrokerAddress, topics: Topics) -> None:
        self._address, self._topics = address, topics
        self._not_input = filters_pattern((*CONTROL_FILTERS, *topics.outputs))
        self._inbox = Inbox(lossless=False)
        self._started_s: float | None = None
        self._listening = False
        self._refusal: str | None = None
        self._client = client = WatchedClient()
        client.reconnect_delay_set(1, _MAX_RETRY_DELAY_S)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message

    def run(self, writer: RecordingWriter, duration_s: float) -> None:
        """Returns when the file is full, the time is up or `stop` is called, with all that came saved."""
        self._client.open(self._address)
        try:
            self._record(writer, duration_s)
        finally:
            self._inbox.close()
            self._client.close()
        while self._inbox and not writer.full:
            writer.append(self._inbox.take())
        if self._inbox.dropped:
            log.warning("%d messages were lost, as the disk did not keep up", self._inbox.dropped)

    def stop(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._inbox.close()

    def _record(self, writer: RecordingWriter, duration_s: float) -> None:
        give_up_s = time.monotonic() + _PATIENCE_S
        while not (self._inbox.closed or writer.full):
            if self._client.failure is not None:
                raise RuntimeError("the network thread failed") from self._client.failure
            if self._started_s is None:
                if self._refusal or time.monotonic() >= give_up_s:
                    raise InputError(f"the broker at {self._address} {self._refusal or 'does not answer'}")
                left_s = _CHECK_S
            elif (left_s := self._started_s + duration_s - time.monotonic()) <= 0:
                return
            self._inbox.wait(min(left_s, _CHECK_S))
            writer.append(self._inbox.take())

    def _on_connect(self, client: Client, userdata: None, flags: object, code: ReasonCode, _: object) -> None:
        if self._client.is_accepted(code):
            client.subscribe([(topic_filter, 0) for topic_filter in self._topics.inputs])
        else:
            self._refusal = self._client.trouble

    def _on_subscribe(
        self, client: Client, userdata: None, mid: int, codes: list[ReasonCode], _: object
    ) -> None:
        granted = [one for one, code in zip(self._topics.inputs, codes, strict=False) if not code.is_failure]
        if not granted:
            self._refusal = "refused every subscription"
            return
        for topic_filter in set(self._topics.inputs).difference(granted):
            log.warning("the broker refused the subscription to %s", topic_filter)
        log.info("recording from %s: %s", self._address, ", ".join(granted))
        self._listening = True
        if self._started_s is None:
            self._started_s = time.monotonic()

    def _on_message(self, client: Client, userdata: None, message: MQTTMessage) -> None:
        # As in the node: a retained report is of unknown age.
        if not (message.retain or self._not_input.fullmatch(message.topic)):
            self._inbox.put(bytes(message.payload))

    def _on_disconnect(self, *_: object) -> None:
        if self._listening and not self._inbox.closed:
            log.warning("the broker at %s closed the connection; retrying", self._address)
        self._listening = False
        self._refusal = self._refusal or self._client.trouble
