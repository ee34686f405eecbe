"""A shortcut round paho's parser. All that touches paho's private members is here, and is tried before use.

paho makes four system calls a message and gives up the GIL at each, so beside a busy thread it falls behind,
and the broker drops what it has not read.
"""

import io
import logging
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from math import inf

import paho.mqtt.client
from paho.mqtt.enums import MQTTErrorCode

from wayside_edge.node.mqtt.client import WatchedClient
from wayside_edge.node.mqtt.connect_errors import explain_error, is_tls_error
from wayside_edge.node.mqtt.packets import PacketSplitter

log = logging.getLogger(__name__)

# Some 800 reports. Nothing is written while they are parsed, so more would delay alerts.
_READ_BYTES = 64 * 1024
# After a read that came back full. Beside a busy thread each read waits some 10 ms for the GIL, and a
# backlog left with the broker is dropped at random.
_CATCH_UP_BYTES = 1024 * 1024
# paho sees none of the diverted traffic, and on a full link the answer to its ping comes late or is dropped.
# So while anything arrives, it is handed such an answer this often.
_PINGRESP, _SIGN_OF_LIFE_S = b"\xd0\x00", 0.5


def new_client(client_id: str | None, *, keep_session: bool = False) -> WatchedClient:
    """For one connection in MQTT 3.1.1."""
    if fits_paho():
        return BlockClient(client_id, keep_session)
    return WatchedClient(client_id, reconnects=False, keep_session=keep_session)


@cache
def fits_paho() -> bool:
    """Whether two messages take their two ways through this version of paho."""
    heard: list[bytes] = []
    ours, theirs = _socket_pair()
    with ours, theirs, suppress(Exception):
        client = BlockClient(None)
        client.divert(lambda topic: topic == b"a", lambda payloads: heard.append(b"diverted " + payloads[0]))
        client.on_message = lambda _client, _userdata, message: heard.append(bytes(message.payload))
        client._sock = ours
        theirs.send(b"\x30\x04\x00\x01a1" + b"\x30\x04\x00\x01b2")
        if not client.loop_read() and heard == [b"diverted 1", b"2"]:
            # To wake its thread, paho would listen on a TCP port for a moment and connect to itself.
            paho.mqtt.client._socketpair_compat = _socket_pair
            return True
    log.warning("this version of paho-mqtt cannot read in blocks: fewer messages a second can be taken")
    return False


class BlockClient(WatchedClient):
    """Reads in blocks, diverts input, and never holds a packet that is too large to use."""

    def __init__(self, client_id: str | None, keep_session: bool = False) -> None:
        super().__init__(client_id, reconnects=False, keep_session=keep_session)
        self._block, self._block_bytes = io.BytesIO(), 0
        self._may_read_block = True
        # Monotonic: the first and last of the latest reads, if each left more to read.
        self._behind_s: tuple[float, float] | None = None
        self._sign_of_life_s = -inf
        self.divert(lambda _: False, lambda _: None)

    @property
    def unread_s(self) -> float:
        first_s, last_s = self._behind_s or (0.0, 0.0)
        return last_s - first_s

    def divert(self, is_input: Callable[[bytes], bool], deliver: Callable[[list[bytes]], None]) -> None:
        self._splitter, self._deliver = PacketSplitter(is_input), deliver

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        """Handle all of one block, since `select` knows nothing of what is left in it."""
        self._may_read_block = True
        result = super().loop_read()
        while not result and self._block.tell() < self._block_bytes:
            result = super().loop_read()
        return result

    def _sock_recv(self, bufsize: int) -> bytes:
        if data := self._block.read(bufsize):
            return data
        if not self._may_read_block:
            raise BlockingIOError
        self._may_read_block = False
        if not (block := self._read_block()):
            return b""
        payloads, block = self._splitter.split(block)
        if payloads:
            self._deliver(payloads)
        now_s = time.monotonic()
        if self.accepted and self._splitter.passed_whole and now_s >= self._sign_of_life_s + _SIGN_OF_LIFE_S:
            block, self._sign_of_life_s = block + _PINGRESP, now_s
        if not block:
            raise BlockingIOError
        self._block, self._block_bytes = io.BytesIO(block), len(block)
        return self._block.read(bufsize)

    def _read_block(self) -> bytes:
        catching_up = self._behind_s is not None and not self._address.secure
        wanted_bytes = _CATCH_UP_BYTES if catching_up else _READ_BYTES
        try:
            block = super()._sock_recv(wanted_bytes)
        except OSError as error:
            # In TLS 1.3, the client learns what became of its certificate only when it first reads.
            if not self.accepted and is_tls_error(error):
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


def _socket_pair() -> tuple[socket.socket, socket.socket]:
    pair = socket.socketpair()
    for end in pair:
        end.setblocking(False)
    return pair
