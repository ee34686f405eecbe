"""The paho client that the node and the harness both connect with."""

import io
import secrets
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import paho.mqtt.client
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.connect_errors import explain_error, explain_hang_up, explain_refusal
from wayside_edge.node.mqtt.packets import PacketSplitter

# A broker sends the last will after one and a half of these without a packet.
_KEEPALIVE_S = 30
# Time for a goodbye to leave over a working link. A dead one must not hold up the exit.
_DISCONNECT_WAIT_S = 1.0
# Some 800 reports. Nothing is written while they are parsed, so more would delay alerts.
_READ_BYTES = 64 * 1024
# After a read that came back full. Beside a busy thread each read waits some 10 ms for the GIL, and a
# backlog left with the broker is dropped at random.
_CATCH_UP_BYTES = 1024 * 1024


def _wakeup_pair() -> tuple[socket.socket, socket.socket]:
    pair = socket.socketpair()
    for end in pair:
        end.setblocking(False)
    return pair


# To wake its thread, paho would listen on a TCP port for a moment and connect to itself.
paho.mqtt.client._socketpair_compat = _wakeup_pair


class WatchedClient(Client):
    """Keeps the exception that ended its network thread, which paho would let die unnoticed.

    It also reads in blocks. paho makes four system calls a message and gives up the GIL at each, so
    beside a busy thread it falls behind, and the broker drops what it has not read.
    """

    def __init__(self) -> None:
        # Random, as two clients with one id evict each other. Any broker must accept these 23 characters.
        super().__init__(CallbackAPIVersion.VERSION2, client_id=f"wayside{secrets.token_hex(8)}")
        self.failure: Exception | None = None
        self._address = BrokerAddress("", 0)
        self._trouble: str | None = None
        self._accepted = False
        self.on_socket_open = self._on_new_socket
        self._ended = threading.Event()
        self._block = io.BytesIO()
        self._block_bytes = 0
        self._may_read_block = True
        # Monotonic: the first and last of the latest reads, if each left more to read.
        self._behind_s: tuple[float, float] | None = None
        self._diversion: tuple[Callable[[bytes], bool], Callable[[list[bytes]], None]] | None = None
        self._splitter: PacketSplitter | None = None

    @property
    def unread_s(self) -> float:
        """How long reading has gone on without reaching the end of what has come."""
        first_s, last_s = self._behind_s or (0.0, 0.0)
        return last_s - first_s

    @property
    def trouble(self) -> str:
        """Why the last attempt or connection ended, as the words that follow "the broker at ADDRESS"."""
        return self._trouble or (
            "closed the connection" if self._accepted else explain_hang_up(self._address)
        )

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
            except ssl.SSLError as error:
                raise InputError(f"the broker at {address} {self.trouble}") from error
            except OSError as error:
                raise InputError(
                    f"cannot reach the broker at {address}: {error.strerror or error}"
                ) from error
        self.loop_start()

    def divert(self, is_input: Callable[[bytes], bool], deliver: Callable[[list[bytes]], None]) -> None:
        """Before `open`: most messages on these topics then go to `deliver`, and the rest to `on_message`."""
        self._diversion = is_input, deliver

    def is_accepted(self, code: ReasonCode) -> bool:
        """For `on_connect` to call with the broker's answer."""
        self._accepted = not code.is_failure
        self._trouble = None if self._accepted else explain_refusal(code, self._address)
        return self._accepted

    def reconnect(self) -> MQTTErrorCode:
        self._trouble, self._accepted = None, False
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
            self._ended.set()

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        """Handle all of one block, since `select` knows nothing of what is left in it."""
        self._may_read_block = True
        result = super().loop_read()
        while not result and self._block.tell() < self._block_bytes:
            result = super().loop_read()
        return result

    def close(self) -> None:
        """Disconnect. Unlike `loop_stop`, this does not wait for a thread that is stuck connecting."""
        if self.disconnect() == MQTTErrorCode.MQTT_ERR_SUCCESS:
            self._ended.wait(_DISCONNECT_WAIT_S)

    def _sock_recv(self, bufsize: int) -> bytes:
        # Private to paho. Should it be renamed, the block stays empty and paho reads in its own way.
        if data := self._block.read(bufsize):
            return data
        if not self._may_read_block:
            raise BlockingIOError
        self._may_read_block = False
        block = self._read_block()
        if block and self._splitter is not None and self._diversion is not None:
            payloads, block = self._splitter.split(block)
            if payloads:
                self._diversion[1](payloads)
            if not block:
                raise BlockingIOError
        self._block, self._block_bytes = io.BytesIO(block), len(block)
        return self._block.read(bufsize)

    def _read_block(self) -> bytes:
        catching_up = self._behind_s is not None and self._splitter is not None and not self._address.secure
        wanted_bytes = _CATCH_UP_BYTES if catching_up else _READ_BYTES
        try:
            block = super()._sock_recv(wanted_bytes)
        except ssl.SSLError as error:
            # In TLS 1.3, the client learns what became of its certificate only when it first reads.
            if not self._accepted:
                self._trouble = explain_error(error)
            raise
        if self._address.secure and block:
            # TLS gives one record at a time, and that is often one message. An error will come again.
            records = bytearray(block)
            with suppress(OSError):
                while len(records) < wanted_bytes and (record := super()._sock_recv(wanted_bytes)):
                    records += record
            block = bytes(records)
        if len(block) < wanted_bytes:
            self._behind_s = None
        else:
            now_s = time.monotonic()
            self._behind_s = (now_s if self._behind_s is None else self._behind_s[0], now_s)
        return block

    def _on_new_socket(self, client: Client, userdata: None, connection: Any) -> None:
        self._block, self._block_bytes, self._behind_s = io.BytesIO(), 0, None
        self._splitter = None if self._diversion is None else PacketSplitter(self._diversion[0])
        # Nagle's algorithm would hold an alert for up to 40 ms behind the message before it.
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
