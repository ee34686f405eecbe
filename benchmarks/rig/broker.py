"""Mosquitto on loopback with its default limits, and the two clients that feed and watch a node."""

import json
import shutil
import socket
import subprocess
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from wayside_edge.errors import InputError
from wayside_edge.node.mqtt.client import WatchedClient
from wayside_edge.node.mqtt.topics import Topics
from wayside_sim.harness.broker import LOOPBACK, free_port

# Only a benchmark that has gone wrong waits this long.
PATIENCE_S = 30.0
_POLL_S = 0.005
# MQTT 3.1.1, a clean session, an hour's keep-alive and no client id; then the broker's yes.
_CONNECT, _ACCEPTED = b"\x10\x0c\x00\x04MQTT\x04\x02\x0e\x10\x00\x00", b"\x20\x02\x00\x00"
_PUBLISH = 0x30


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"waited in vain for {what}")
        time.sleep(_POLL_S)


@contextmanager
def mosquitto(folder: Path) -> Iterator[int]:
    """Gives its port."""
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if program is None:
        raise InputError("Mosquitto is not installed: on Debian, run apt-get install mosquitto")
    port, config = free_port(), folder / "mosquitto.conf"
    config.write_text(
        f"listener {port} {LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\nlog_dest none\n"
    )
    with subprocess.Popen([program, "-c", config]) as process:
        try:
            wait_until(lambda: _accepts(port), "Mosquitto")
            yield port
        finally:
            process.terminate()


class Sender:
    """Writes QoS 0 packets itself: paho would need as much CPU to send as the node has to receive."""

    def __init__(self, port: int) -> None:
        self.sent = 0
        self._socket = socket.create_connection((LOOPBACK, port), PATIENCE_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.sendall(_CONNECT)
        if self._socket.recv(len(_ACCEPTED)) != _ACCEPTED:
            raise ConnectionError("Mosquitto refused the sender")

    def send(self, topic: str, payloads: Iterable[bytes]) -> None:
        name = len(topic.encode()).to_bytes(2) + topic.encode()
        packets = [_header(len(name) + len(payload)) + name + payload for payload in payloads]
        self._socket.sendall(b"".join(packets))
        self.sent += len(packets)

    def close(self) -> None:
        self._socket.close()


class Watcher:
    """Keeps the latest message on each of a node's topics, and every alert with its time of arrival."""

    def __init__(self, port: int, topics: Topics) -> None:
        self.alerts: list[tuple[float, dict[str, Any]]] = []
        self.latest: dict[str, dict[str, Any]] = defaultdict(dict)
        self._alerts_topic = topics.alerts
        subscribed = threading.Event()
        self._client = client = WatchedClient()
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = self._on_message
        client.connect(LOOPBACK, port)
        client.subscribe([(topic, 1) for topic in topics.outputs])
        client.loop_start()
        wait_until(subscribed.is_set, "the watcher's subscription")

    def close(self) -> None:
        self._client.close()

    def _on_message(self, client: Client, userdata: None, message: MQTTMessage) -> None:
        arrived_s = time.time()
        self.latest[message.topic] = value = json.loads(message.payload)
        if message.topic == self._alerts_topic:
            self.alerts.append((arrived_s, value))


def _header(length: int) -> bytes:
    header = [_PUBLISH]
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*header, length])


def _accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
