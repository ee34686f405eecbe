"""paho's client, which also says why a connection failed or its thread ended."""

import os
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.connect_errors import (
    explain_error,
    explain_hang_up,
    explain_refusal,
    is_tls_error,
)

# A broker sends the last will after one and a half of these without a packet.
_KEEPALIVE_S = 30
# Time for a goodbye to leave over a working link. A dead one must not hold up the exit.
_DISCONNECT_WAIT_S = 1.0


class WatchedClient(Client):
    """It uses nothing that is private to paho."""

    def __init__(
        self,
        client_id: str | None = None,
        *,
        mqtt5: bool = False,
        reconnects: bool = True,
        keep_session: bool = False,
    ) -> None:
        """With `keep_session`, the broker holds QoS 1 messages for this id between connections."""
        super().__init__(
            CallbackAPIVersion.VERSION2,
            # Random, as two clients with one id evict each other. Any broker must accept these 23 characters.
            client_id or f"wayside{os.urandom(8).hex()}",
            clean_session=False if keep_session else None,
            protocol=MQTTProtocolVersion.MQTTv5 if mqtt5 else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=reconnects,
        )
        # The exception that ended the network thread, which paho would let die unnoticed.
        self.failure: Exception | None = None
        self.accepted = False
        self.ended = threading.Event()
        self.on_socket_open = _send_at_once
        self._address = BrokerAddress("", 0)
        self._trouble: str | None = None

    @property
    def trouble(self) -> str:
        """Why the last attempt or connection ended, as the words that follow "the broker at ADDRESS"."""
        return self._trouble or ("closed the connection" if self.accepted else explain_hang_up(self._address))

    @property
    def was_hung_up_on(self) -> bool:
        """Whether the last attempt reached the broker, and ended without a word from it."""
        return self._trouble is None and not self.accepted

    @property
    def unread_s(self) -> float:
        """How long reading has gone on without reaching the end of what has come. paho cannot tell."""
        return 0.0

    def divert(self, is_input: Callable[[bytes], bool], deliver: Callable[[list[bytes]], None]) -> None:
        """Before `open`: allows messages on these topics to go to `deliver`, in place of `on_message`."""

    def open(self, address: BrokerAddress, *, patient: bool = False) -> None:
        """Start the network thread. A failed first attempt is an InputError, unless the client is patient."""
        self._address = address
        if address.secure:
            self.tls_set_context(address.tls)
        if address.username is not None:
            self.username_pw_set(address.username, address.password)  # type: ignore[arg-type]
        self.connect_async(address.host, address.port, _KEEPALIVE_S)
        if not patient:
            try:
                self.reconnect()
            except OSError as error:
                if is_tls_error(error):
                    raise InputError(f"the broker at {address} {self.trouble}") from error
                raise InputError(
                    f"cannot reach the broker at {address}: {error.strerror or error}"
                ) from error
        self.loop_start()

    def is_accepted(self, code: ReasonCode) -> bool:
        """For `on_connect` to call with the broker's answer."""
        self.accepted = not code.is_failure
        self._trouble = None if self.accepted else explain_refusal(code, self._address)
        return self.accepted

    def reconnect(self) -> MQTTErrorCode:
        self._trouble, self.accepted = None, False
        try:
            return super().reconnect()
        except OSError as error:
            # paho tells its callbacks only that the attempt failed.
            self._trouble = explain_error(error)
            raise

    def loop_forever(self, timeout: float = 1.0, retry_first_connection: bool = False) -> MQTTErrorCode:
        try:
            return super().loop_forever(timeout, retry_first_connection)
        except Exception as error:
            self.failure = error
            return MQTTErrorCode.MQTT_ERR_UNKNOWN
        finally:
            self.ended.set()

    def close(self) -> None:
        """Disconnect. Unlike `loop_stop`, this does not wait for a thread that is stuck connecting."""
        if self.disconnect() == MQTTErrorCode.MQTT_ERR_SUCCESS:
            self.ended.wait(_DISCONNECT_WAIT_S)


def _send_at_once(client: Client, userdata: None, connection: Any) -> None:
    # Nagle's algorithm would hold an alert for up to 40 ms behind the message before it.
    with suppress(OSError):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
