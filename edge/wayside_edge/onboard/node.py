"""The live node in a vehicle. Its own position reports set its pace."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from math import floor, inf
from typing import Any, Literal

from wayside_edge.ingest.aggregation import FULL_PAYLOAD_BYTES
from wayside_edge.ingest.formats import is_aggregate
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.reports import Reports
from wayside_edge.models.updates import ModelUpdates
from wayside_edge.node.feed import Feed
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.connection import Connection
from wayside_edge.node.mqtt.controls import control_topic, filters_pattern
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.node.vitals import Vitals, age_s
from wayside_edge.onboard.onboard import Onboard
from wayside_edge.onboard.pose import Pose
from wayside_edge.onboard.relay import MAX_AGE_S, Relay
from wayside_edge.onboard.roadside import Roadside
from wayside_edge.site import Site
from wayside_edge.site.stacks import STACKS

# Longer than a GNSS receiver's usual gaps. Without a position no warning can be right.
NO_POSITION_S = 10.0
# Under overload the queue never empties, and warnings must not wait for it to.
_LISTEN_S = 0.25
# Less than this is only what has come since the queue was emptied.
_CAUGHT_UP_BACKLOG = 0.1


@dataclass(frozen=True)
class VehicleOptions:
    clock: Literal["receive", "message"] = "receive"
    # Of the paper's R, for each relayed message.
    payload_share: float = 1.0
    # Roadside nodes' announcements are heard under this topic.
    announcements: str = "wayside"


class VehicleNode:
    def __init__(
        self,
        settings: Site,
        updates: ModelUpdates,
        broker: BrokerAddress,
        options: VehicleOptions,
        outputs: Sequence[Callable[[dict[str, Any]], None]] = (),
        vitals: Vitals | None = None,
    ) -> None:
        """`settings` is a site without roads. Each of `outputs` is given every warning."""
        self._name, self._updates, self._clock, self._outputs = settings.name, updates, options.clock, outputs
        root = f"wayside/{settings.name}"
        self._warnings_topic, self._relay_topic = f"{root}/warnings", f"{root}/relay"
        own_topics = [f"{root}/own", *(STACKS[settings.stack].own_topics if settings.stack else ())]
        self._own_pattern = filters_pattern(own_topics)
        self._vitals = vitals or Vitals()
        self._problems = self._vitals.problems
        # Neighbours are always dated by this vehicle's time, whichever clock gives it that.
        self._feed = Feed("receive", MAX_AGE_S, self._problems)
        self._inbox, self._own_intake = self._feed.inbox, Intake(options.clock, MAX_AGE_S)
        self._connection = Connection(
            broker, Topics(settings), self._inbox, (self._warnings_topic, self._relay_topic)
        )
        for topic_filter in (*own_topics, control_topic(settings.name, "deploy")):
            self._connection.follow(topic_filter)
        self._onboard = Onboard(settings.name, updates.bundle)
        self._roadside = Roadside(
            self._connection, self._onboard, options.announcements, settings.trusted_keys
        )
        self._relay = Relay(options.payload_share * FULL_PAYLOAD_BYTES)
        self._inferred_s: float | None = None
        self._positioned_s = self._started_s = time.monotonic()
        self._second: int | None = None
        self._health_due_s = -inf
        self._connections = self._relayed = 0

    def run(self) -> None:
        self._connection.open()
        try:
            while not self._inbox.closed:
                self._connection.check()
                for topic, payload in self._connection.controls.take():
                    self._route(topic, payload)
                if self._clock == "receive" or time.monotonic() - self._positioned_s > NO_POSITION_S:
                    self._listen(time.time())
                if self._clock == "receive":
                    self._feed.regulate(self._connection.unread_s)
                self._report_health()
                if self._clock == "message" or self._inbox.backlog < _CAUGHT_UP_BACKLOG:
                    self._inbox.sleep(min(self._health_due_s - time.monotonic(), 1.0))
        finally:
            self._inbox.close()
            self._vitals.close()
            self._connection.close(self._health(running=False))

    def stop(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._inbox.close()

    def _route(self, topic: str, payload: bytes) -> None:
        if self._own_pattern.fullmatch(topic):
            own = self._own_intake.take([(time.time(), payload)], time.time())
            # Once a second is enough, however fast the vehicle reports.
            if len(own) and floor(own.time_s[-1]) != self._second:
                self._second = floor(own.time_s[-1])
                self._move(own[-1:])
        elif topic == control_topic(self._name, "deploy"):
            self._updates.offer(payload)
            self._onboard.built_in, self._health_due_s = self._updates.bundle, 0.0
        else:
            self._roadside.receive(topic, payload)

    def _move(self, own: Reports) -> None:
        pose, self._positioned_s = Pose.of(own, 0), time.monotonic()
        self._listen(pose.time_s if self._clock == "message" else time.time())
        self._onboard.hear(own)
        for warning in self._onboard.move(pose):
            # A warning that waited for the broker would be about a road already driven.
            self._connection.broadcast(self._warnings_topic, json.dumps(warning).encode())
            for output in self._outputs:
                output(warning)
        if self._onboard.whereabouts or self._onboard.on_trail:
            self._inferred_s = time.monotonic()
        self._roadside.follow_models()
        if self._onboard.pose and (
            payload := self._relay.compose(self._onboard.pose, own, self._onboard.heard)
        ):
            self._relayed += self._connection.broadcast(self._relay_topic, payload)
        if self._clock == "message":
            self._connection.retain(self._connection.topics.progress, {"time": pose.time_s})

    def _listen(self, now_s: float) -> None:
        deadline_s = time.monotonic() + (_LISTEN_S if self._clock == "receive" else inf)
        while time.monotonic() < deadline_s and (messages := self._inbox.take()):
            if self._clock == "message":
                messages = [(now_s, payload) for _, payload in messages]
            self._onboard.hear(self._feed.admit([m for m in messages if not is_aggregate(m[1])], now_s))
            for message in (message for message in messages if is_aggregate(message[1])):
                self._onboard.hear(relayed := self._feed.admit([message], now_s))
                if len(relayed) and self._onboard.pose:
                    self._relay.note_head(self._onboard.pose, Pose.of(relayed, 0))

    def _report_health(self) -> None:
        now_s = time.monotonic()
        if now_s >= self._health_due_s or self._connections != self._connection.connections:
            self._connections = self._connection.connections
            self._health_due_s = now_s + self._vitals.interval_s
            health = self._health(running=True)
            self._vitals.report(health, self._connection.fault)
            self._connection.retain(self._connection.topics.health, health)

    def _health(self, *, running: bool) -> dict[str, object]:
        for topic_filter in self._connection.refused_filters:
            self._problems.note(f"the broker refused the subscription to {topic_filter}")
        feed = self._feed.health()
        problems = self._problems.current()
        if time.monotonic() - self._positioned_s > NO_POSITION_S:
            problems.append("the vehicle's own position is not coming in")
        return {
            "status": "down" if not running else "degraded" if problems else "up",
            "problems": problems,
            "site": self._name,
            "time": round(time.time(), 3),
            "uptime_s": round(time.monotonic() - self._started_s, 1),
            "clock": self._clock,
            "model": self._updates.health(),
            **feed,
            "last_inference_age_s": age_s(self._inferred_s),
            "own": {name: n for name, n in asdict(self._own_intake.counts).items() if "shed" not in name},
            "relayed": self._relayed,
            "on_trail": self._onboard.on_trail,
            **self._roadside.health(),
        }
