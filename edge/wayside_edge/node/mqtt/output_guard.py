"""Keeps the node's lesser outputs from costing it its connection.

A broker hangs up on a message that is too large, and some do on a topic that is forbidden. So a message that
is the largest of its kind on this connection goes at QoS 1, as a trial. When a connection ends, the kinds
still on trial are suspects. Each is then tried alone, and is withheld if the connection ends again.
"""

import time
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from wayside_edge.node.health import Problems
from wayside_edge.node.mqtt.broker_limits import BrokerLimits
from wayside_edge.node.mqtt.subscriber import PATIENCE_S, Receipt, Subscriber

# How long a kind is withheld, by how often it has failed alone. At first it may be a bad link's doing.
_WITHHELD_S = (60.0, 600.0, 3600.0, 6 * 3600.0)
# Some stacks have a topic for each place.
_MAX_KINDS = 1000
_POLL_S = 0.02


class _Trial(NamedTuple):
    kind: str
    size_bytes: int
    receipt: Receipt
    sent_s: float
    as_suspect: bool


@dataclass
class _Suspect:
    size_bytes: int
    failures: int = 0
    withheld_until_s: float = -inf


class OutputGuard:
    def __init__(self, connection: Subscriber, problems: Problems) -> None:
        self.limits = BrokerLimits()
        self._connection, self._problems = connection, problems
        self._connections = 0
        self._trials: list[_Trial] = []
        self._suspects: dict[str, _Suspect] = {}
        # On this connection: the largest of each kind, the retained messages that await their turn by topic,
        # and the topics that have been cleared because their message is withheld.
        self._largest_bytes: dict[str, int] = {}
        self._waiting: dict[str, tuple[bytes, str]] = {}
        self._cleared: set[str] = set()

    def is_safe(self, topic: str, size_bytes: int) -> bool:
        """Whether nothing speaks against such a message."""
        self._settle()
        return size_bytes <= self.limits.room_bytes(topic) and self._suspect(topic, size_bytes) is None

    def send(self, topic: str, payload: bytes, *, retain: bool, kind: str | None = None) -> bool:
        """Whether it went now. Topics of one `kind` share their fate."""
        self._settle()
        kind, size_bytes, connection = kind or topic, len(payload), self._connection
        if not connection.ready:
            return False
        self._waiting.pop(topic, None)
        suspect, flag = self._suspect(kind, size_bytes), retain and self.limits.retains
        if size_bytes > self.limits.room_bytes(topic):
            self._withhold(topic, kind, flag, f"takes packets of at most {self.limits.packet_bytes} bytes")
        elif suspect is not None and time.monotonic() < suspect.withheld_until_s:
            self._withhold(topic, kind, flag and size_bytes > 0, "hangs up on it")
        elif suspect is not None and self._trials:
            if retain:
                self._waiting[topic] = payload, kind
        elif size_bytes <= self._largest_bytes.get(kind, -1):
            return connection.publish(topic, payload, retain=flag)
        elif receipt := connection.publish_confirmed(topic, payload, retain=flag):
            self._trials.append(_Trial(kind, size_bytes, receipt, time.monotonic(), suspect is not None))
            if len(self._largest_bytes) >= _MAX_KINDS:
                self._largest_bytes.clear()
            self._largest_bytes[kind] = size_bytes
            self._cleared.discard(topic)
            return True
        return False

    def update(self, now_s: float) -> float:
        """Send what awaits its turn, and return the monotonic time at which to call again."""
        self._settle()
        for topic, (payload, kind) in list(self._waiting.items()):
            self.send(topic, payload, retain=True, kind=kind)
        return now_s + _POLL_S if self._waiting else inf

    def _suspect(self, kind: str, size_bytes: int) -> _Suspect | None:
        suspect = self._suspects.get(kind)
        # The limit lies somewhere below the size that failed.
        return suspect if suspect is not None and 2 * size_bytes >= suspect.size_bytes else None

    def _withhold(self, topic: str, kind: str, clear: bool, cause: str) -> None:
        self._problems.note(f"{kind} is not published: the broker {cause}")
        # An old state must not stay retained as if it still held.
        if clear and topic not in self._cleared:
            self.send(topic, b"", retain=True, kind=kind)
            self._cleared.add(topic)

    def _settle(self) -> None:
        is_lost = not self._connection.ready or self._connection.connections != self._connections
        now_s, trials, self._trials = time.monotonic(), self._trials, []
        for trial in trials:
            if trial.receipt():
                if trial.as_suspect:
                    self._suspects.pop(trial.kind, None)
            # A connection that has outlived a trial has only lost its acknowledgement.
            elif is_lost or now_s - trial.sent_s < PATIENCE_S:
                self._trials.append(trial)
        if not is_lost:
            return
        for trial in self._trials:
            suspect = self._suspects.setdefault(trial.kind, _Suspect(trial.size_bytes))
            suspect.size_bytes = min(suspect.size_bytes, trial.size_bytes)
            if trial.as_suspect:
                suspect.withheld_until_s = now_s + _WITHHELD_S[min(suspect.failures, len(_WITHHELD_S) - 1)]
                suspect.failures += 1
        self._suspects = dict(list(self._suspects.items())[-_MAX_KINDS:])
        self._connections, self._trials = self._connection.connections, []
        self._largest_bytes, self._waiting, self._cleared = {}, {}, set()
