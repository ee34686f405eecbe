"""A signed bundle through a broker that limits packets.

The bundle's topic then holds an index: 8 bytes of magic, the bundle's digest (16), and its size and the size
of a part (4 each, big-endian). Part N is on `<topic>/parts/N`, after the same digest. None of this is
trusted: the whole has its signature.
"""

import struct
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from wayside_edge.models.bundle import MAX_SIGNED_BYTES, TOO_LARGE
from wayside_edge.models.signing import digest
from wayside_edge.node.mqtt.broker_limits import BrokerLimits
from wayside_edge.node.mqtt.controls import ControlMessage

# Azure Event Grid retains no more than 64 kB, and says so to no client.
PART_BYTES = 60_000
# It bounds the number of parts.
_MIN_PART_BYTES = 1000
_MAGIC = b"WAYPART\n"
_INDEX = struct.Struct(">8s16sII")
_DIGEST_BYTES = 16
# A vehicle takes the models of two sites and its own, and a roadside node one for each method.
_MAX_DOWNLOADS = 10
# A broker drops what a slow client leaves queued. Subscribing again brings the retained parts again.
_STALLED_S = 20.0


def split_model(topic: str, signed: bytes, limits: BrokerLimits) -> tuple[dict[str, bytes], bytes]:
    """The parts by topic, and their index."""
    room_bytes = limits.room_bytes(f"{topic}/parts/99999") - _DIGEST_BYTES
    part_bytes, name = int(max(min(PART_BYTES, room_bytes), _MIN_PART_BYTES)), digest(signed).encode()
    starts = enumerate(range(0, len(signed), part_bytes))
    parts = {f"{topic}/parts/{number}": name + signed[at : at + part_bytes] for number, at in starts}
    return parts, _INDEX.pack(_MAGIC, name, len(signed), part_bytes)


@dataclass
class _Download:
    name: bytes
    count: int
    part_bytes: int
    parts: dict[int, bytes] = field(default_factory=dict)
    progress_s: float = field(default_factory=lambda: time.monotonic())


class PartsCollector:
    """Subscribes to a bundle's parts only from its index until it is whole. Any thread may call it."""

    def __init__(self, follow: Callable[[str], None], unfollow: Callable[[str], None]) -> None:
        self._follow, self._unfollow = follow, unfollow
        self._downloads: dict[str, _Download] = {}
        # By topic. A retained index comes again with every reconnection.
        self._collected: dict[str, bytes] = {}
        self._lock = threading.RLock()

    def awaits(self, topic: str) -> bool:
        return topic.rpartition("/parts/")[0] in self._downloads

    def collect(self, topic: str, payload: bytes) -> ControlMessage | None:
        """What to pass on: any other message as it is, and a bundle with its last part."""
        with self._lock:
            if self.awaits(topic):
                return self._add_part(topic, payload)
            if len(payload) != _INDEX.size or not payload.startswith(_MAGIC):
                self.forget(topic)
                return ControlMessage(topic, payload)
            _, name, size_bytes, part_bytes = _INDEX.unpack(payload)
            download = self._downloads.get(topic)
            if name in (self._collected.get(topic), download and download.name):
                return None
            self.forget(topic)
            if size_bytes > MAX_SIGNED_BYTES:
                return ControlMessage(topic, TOO_LARGE)
            if not (size_bytes and _MIN_PART_BYTES <= part_bytes <= PART_BYTES):
                return ControlMessage(topic, payload)
            if len(self._downloads) >= _MAX_DOWNLOADS:
                self.forget(next(iter(self._downloads)))
            self._downloads[topic] = _Download(name, -(-size_bytes // part_bytes), part_bytes)
            self._follow(f"{topic}/parts/+")
            return None

    def forget(self, topic: str) -> None:
        with self._lock:
            self._collected.pop(topic, None)
            if self._downloads.pop(topic, None) is not None:
                self._unfollow(f"{topic}/parts/+")

    def ask_again(self) -> list[str]:
        """Call now and then. Returns the topics whose parts have stopped coming."""
        with self._lock:
            now_s = time.monotonic()
            stalled = [topic for topic, one in self._downloads.items() if now_s - one.progress_s > _STALLED_S]
            for topic in stalled:
                self._downloads[topic].progress_s = now_s
                self._unfollow(f"{topic}/parts/+")
                self._follow(f"{topic}/parts/+")
            return stalled

    def _add_part(self, part_topic: str, payload: bytes) -> ControlMessage | None:
        topic, _, text = part_topic.rpartition("/parts/")
        download, part = self._downloads[topic], payload[_DIGEST_BYTES:]
        number = int(text) if text.isdecimal() and len(text) <= 5 else download.count
        # Parts of an earlier bundle stay retained until they are overwritten.
        if payload.startswith(download.name) and number < download.count and len(part) <= download.part_bytes:
            download.parts[number], download.progress_s = part, time.monotonic()
        if len(download.parts) < download.count:
            return None
        self.forget(topic)
        whole = b"".join(download.parts.pop(number) for number in range(download.count))
        if len(self._collected) >= _MAX_DOWNLOADS:
            self._collected.clear()
        self._collected[topic] = digest(whole).encode()
        return ControlMessage(topic, whole)
