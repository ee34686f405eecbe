"""The dashboard's connection to the broker. It publishes nothing, and leaves no last will."""

import logging

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.client import WatchedClient
from wayside_tools.dashboard.state import LEVELS, Board

log = logging.getLogger(__name__)

# Alerts are missed for as long as a reconnection waits, and nodes are back within this time too.
_MAX_RETRY_DELAY_S = 2


class Listener:
    """Connects, subscribes and reconnects in a thread of its own."""

    def __init__(self, address: BrokerAddress, board: Board) -> None:
        self._address, self._board = address, board
        self._filters = [f"wayside/{name}/{level}" for name in board.only or "+" for level in LEVELS]
        self._last_fault: str | None = None
        self._closed = False
        self._client = client = WatchedClient()
        client.reconnect_delay_set(1, _MAX_RETRY_DELAY_S)
        # Nothing is diverted, but this way a huge packet is cut short before paho gathers it.
        client.divert(lambda _: False, lambda _: None)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_connect_fail = client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message
        client.open(address, patient=True)

    def check(self) -> None:
        """A dashboard that can no longer hear must end, so that its supervisor restarts it."""
        if self._client.failure is not None:
            raise RuntimeError("the network thread failed") from self._client.failure

    def close(self) -> None:
        self._closed = True
        self._client.close()

    def _on_connect(self, client: Client, userdata: None, flags: object, code: ReasonCode, _: object) -> None:
        if self._client.is_accepted(code):
            self._board.start_over()
            client.subscribe([(one, int(one.endswith("/alerts"))) for one in self._filters])
        else:
            self._complain(self._client.trouble)

    def _on_subscribe(
        self, client: Client, userdata: None, mid: int, codes: list[ReasonCode], _: object
    ) -> None:
        refused = [one for one, code in zip(self._filters, codes, strict=False) if code.is_failure]
        # Without announcements the roads are merely drawn straight.
        if needed := [one for one in refused if not one.endswith("/site")]:
            self._complain(f"refused the subscription to {needed[0]}")
            return
        if self._last_fault is not None:
            log.info("connected to %s", self._address)
        self._last_fault = None
        self._board.set_broker_fault(None)

    def _on_message(self, client: Client, userdata: None, message: MQTTMessage) -> None:
        self._board.hear(message.topic, bytes(message.payload), bool(message.retain))

    def _on_disconnect(self, *_: object) -> None:
        if not self._closed:
            self._complain(self._client.trouble)
            self._board.start_over()

    def _complain(self, trouble: str) -> None:
        fault = f"the broker at {self._address} {trouble}"
        self._board.set_broker_fault(fault)
        if fault != self._last_fault:
            log.warning("%s", fault)
        self._last_fault = fault
