"""What the roadside node and the node in a vehicle share: the connection, the loop and health."""

import time
from abc import ABC, abstractmethod
from math import inf

from wayside_edge.node.allocator import release_free_memory
from wayside_edge.node.feed import QueuedFeed
from wayside_edge.node.health import HealthReporter
from wayside_edge.node.mqtt.connection import Connection


class BaseLoop(ABC):
    """Deadlines are in monotonic time, so a step of the system clock can neither stall nor rush them."""

    def __init__(
        self, name: str, clock_name: str, feed: QueuedFeed, connection: Connection, reporter: HealthReporter
    ) -> None:
        self._name, self._clock_name = name, clock_name
        self._feed, self._inbox, self._connection = feed, feed.inbox, connection
        self._reporter, self._problems = reporter, reporter.problems
        self._started_s, self._health_due_s = time.monotonic(), -inf
        self._connections = 0

    def run(self) -> None:
        """Returns soon after `stop`."""
        self._connection.open(patient=True)
        try:
            while not self._inbox.closed:
                self._connection.check()
                if self._connections != self._connection.connections:
                    self._connections, self._health_due_s = self._connection.connections, -inf
                    self._on_connection()
                for topic, payload in self._connection.controls.take():
                    self._take_control(topic, payload)
                due_s = self._work()
                if (now_s := time.monotonic()) >= self._health_due_s:
                    self._report_health(now_s)
                    release_free_memory()
                due_s = min(due_s, self._connection.outputs.update(now_s), self._health_due_s)
                self._wait(due_s - time.monotonic())
            self._reporter.close()
            self._finish()
        finally:
            self.stop()
            self._close()

    def stop(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._inbox.close()

    @abstractmethod
    def _take_control(self, topic: str, payload: bytes) -> None:
        """A message on one of the topics that the connection follows."""

    @abstractmethod
    def _work(self) -> float:
        """One turn. Returns when the next is due."""

    @abstractmethod
    def _wait(self, timeout_s: float) -> None: ...

    @abstractmethod
    def _health_fields(self) -> dict[str, object]:
        """Those of this kind of node. It may note problems too."""

    def _on_connection(self) -> None:  # noqa: B027
        """The broker may have lost what it retained."""

    def _finish(self) -> None:  # noqa: B027
        """After the last turn, unless that raised."""

    def _close(self) -> None:
        self._connection.leave(self._health(running=False))

    def _fault(self) -> str | None:
        """Why the node is not doing its work. It is called before the fields of each health message."""
        return self._connection.fault

    def _report_health(self, now_s: float) -> None:
        self._health_due_s = now_s + self._reporter.interval_s
        fault, health = self._fault(), self._health(running=True)
        self._reporter.report(health, fault)
        self._connection.retain(self._connection.topics.health, health)

    def _health(self, *, running: bool) -> dict[str, object]:
        self._connection.note_problems()
        fields = self._feed.health() | self._health_fields()
        problems = self._problems.current()
        return {
            "status": "down" if not running else "degraded" if problems else "up",
            "problems": problems,
            "site": self._name,
            "time": round(time.time(), 3),
            "uptime_s": round(time.monotonic() - self._started_s, 1),
            "clock": self._clock_name,
            **fields,
        }
