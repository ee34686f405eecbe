"""A corridor's messages on their way to and from the broker."""

import logging
import time
from collections.abc import Callable
from math import inf

from wayside_edge.corridor.exchange import Corridor
from wayside_edge.errors import InputError
from wayside_edge.ingest.ticks import TICK_S
from wayside_edge.node.health import Problems
from wayside_edge.node.mqtt.connection import Connection
from wayside_edge.node.mqtt.controls import control_topic, corridor_topic
from wayside_edge.node.site_announcement import decode_announcement
from wayside_edge.traffic.monitor import Monitor

log = logging.getLogger(__name__)

# How long a node that a harness feeds waits for a neighbour, which is less than the harness waits for it.
PATIENCE_S = 10.0
# While it waits, the harness may get this far ahead, in the road's time.
_MAX_LEAD_S = 30.0
# It says this often that it is waiting, so that a neighbour that is down does not stop the whole corridor.
_REMIND_S = 2.0
_POLL_S = 0.005
# Nodes that start together take a tick or two to hear each other.
_GRACE_S = 3 * TICK_S


class NeighbourTopics:
    def __init__(
        self, corridor: Corridor, monitor: Monitor, connection: Connection, problems: Problems, paced: bool
    ) -> None:
        """A `paced` node keeps in step with its neighbours, so that its alerts are those of a replay."""
        # Whether the harness should be held back.
        self.far_behind = False
        self._corridor, self._monitor, self._connection, self._problems = (
            corridor,
            monitor,
            connection,
            problems,
        )
        self._name, self._paced = monitor.segments.site.name, paced
        self._sites = {control_topic(name, "site"): name for name in corridor.neighbours}
        self._inputs = {corridor_topic(name, self._name): name for name in corridor.neighbours}
        for topic in (*self._sites, *self._inputs):
            connection.follow(topic)
        self._given_up: set[str] = set()
        # Monotonic: since when each neighbour that holds this node up has been silent.
        self._awaited: dict[str, float] = {}
        self._started_s, self.due_s = time.monotonic(), inf
        self._noted: set[str] = set()

    def take(self, topic: str, payload: bytes) -> bool:
        """Returns whether the topic is one of the neighbours'."""
        if name := self._inputs.get(topic):
            self._corridor.neighbours[name].hear(payload)
            self._awaited.pop(name, None)
        elif (name := self._sites.get(topic)) and payload:
            try:
                if (site := decode_announcement(payload).site).name != name:
                    raise InputError(f"it announces the site {site.name[:40]!r}")
                self._corridor.meet(site)
            except InputError as error:
                self._problems.note(f"the neighbour {name} cannot be placed: {error}")
        return name is not None

    def limit_s(self, time_s: float) -> float:
        """How far towards that time the pipeline may advance now."""
        if not self._paced:
            return time_s
        now_s, limits_s = time.monotonic(), self._limits_s(time_s)
        behind = [name for name, limit_s in limits_s.items() if limit_s < time_s // TICK_S * TICK_S]
        self._awaited = {name: self._awaited.get(name, now_s) for name in behind}
        for name in (name for name in behind if now_s - self._awaited[name] >= PATIENCE_S):
            log.warning("the neighbour %s does not keep up: carrying on without it", name)
            self._given_up.add(name)
            del self._awaited[name]
        if now_s >= self.due_s:
            self._corridor.remind()
        self.due_s = (
            inf if not self._awaited else self.due_s if now_s < self.due_s < inf else now_s + _REMIND_S
        )
        limit_s = min((limits_s[name] for name in self._awaited), default=time_s)
        self.far_behind = time_s - limit_s > _MAX_LEAD_S
        return limit_s

    def catch_up(self, advance: Callable[[], None], deadline_s: float) -> None:
        """On stopping: keeps in step for as long as there is time, and then waits no more."""
        advance()
        while self._awaited and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)
            for topic, payload in self._connection.controls.take():
                self.take(topic, payload)
            advance()
        self._paced = self.far_behind = False
        self._awaited, self.due_s = {}, inf

    def send(self) -> None:
        """Now or never: what a neighbour has missed is of no use to it later."""
        for name, payload in self._corridor.take_messages():
            self._connection.broadcast(corridor_topic(self._name, name), payload)

    def health(self) -> dict[str, dict[str, object]]:
        report, problems = self._corridor.health(), set()
        settled = self._monitor.last_tick_s is not None and time.monotonic() - self._started_s > _GRACE_S
        for name, neighbour in report.items():
            problem = neighbour.pop("problem")
            # A harness can feed one node later than another, which matters only once it is not waited for.
            if self._paced and neighbour["state"] == "late" and name not in self._given_up:
                neighbour["state"] = "up"
            elif problem and (settled or name in self._given_up):
                problems.add(f"the neighbour {name}: {problem}")
        for text in self._noted - problems:
            self._problems.end(text)
        for text in sorted(problems):
            self._problems.note(text)
        self._noted = problems
        return report

    def _limits_s(self, time_s: float) -> dict[str, float]:
        """A tick can close once the neighbour has sent the one before. Skipped ticks need nothing."""
        idle_s = self._monitor.idle_until_s(time_s)
        reached_s = (self._monitor.last_tick_s or 0.0) if idle_s is None else idle_s // TICK_S * TICK_S
        limits_s = {}
        for name, neighbour in self._corridor.neighbours.items():
            limit_s = -inf if neighbour.reached is None else (neighbour.reached + 2) * TICK_S
            if limit_s > reached_s:
                self._given_up.discard(name)
            if name not in self._given_up:
                limits_s[name] = max(limit_s, reached_s)
        return limits_s
