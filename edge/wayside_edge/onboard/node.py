"""The live node in a vehicle. Its own position reports set its pace."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from math import floor, inf
from typing import Any

from wayside_edge.ingest.aggregation import FULL_PAYLOAD_BYTES
from wayside_edge.ingest.clock import ClockName
from wayside_edge.ingest.formats import is_aggregate
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.reports import Flag, Reports
from wayside_edge.models.updates import ModelUpdates
from wayside_edge.node.base_loop import BaseLoop
from wayside_edge.node.feed import QueuedFeed
from wayside_edge.node.health import HealthReporter, age_s
from wayside_edge.node.mqtt.address import BrokerAddress
from wayside_edge.node.mqtt.connection import Connection
from wayside_edge.node.mqtt.controls import control_topic, filters_pattern
from wayside_edge.node.mqtt.topics import Topics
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
    clock: ClockName = "receive"
    # Of the paper's R, for each relayed message.
    payload_share: float = 1.0
    # Roadside nodes' announcements are heard under this topic.
    announcements: str = "wayside"


class VehicleNode(BaseLoop):
    def __init__(
        self,
        settings: Site,
        updates: ModelUpdates,
        broker: BrokerAddress,
        options: VehicleOptions,
        outputs: Sequence[Callable[[dict[str, Any]], None]] = (),
        reporter: HealthReporter | None = None,
    ) -> None:
        """`settings` is a site without roads. Each of `outputs` is given every warning."""
        self._updates, self._outputs = updates, outputs
        root = f"wayside/{settings.name}"
        self._warnings_topic, self._relay_topic = f"{root}/warnings", f"{root}/relay"
        own_topics = [f"{root}/own", *(STACKS[settings.stack].own_topics if settings.stack else ())]
        self._own_pattern = filters_pattern(own_topics)
        reporter = reporter or HealthReporter()
        self._onboard = Onboard(settings.name, updates.bundle)
        self._own_intake = Intake(options.clock, MAX_AGE_S, settings.fleets)
        # Neighbours are always dated by this vehicle's time, whichever clock gives it that.
        feed = QueuedFeed(
            Intake("receive", MAX_AGE_S, settings.fleets), self._onboard.hear, reporter.problems
        )
        not_input = (self._warnings_topic, self._relay_topic)
        connection = Connection(broker, Topics(settings), feed.inbox, reporter.problems, not_input)
        super().__init__(settings.name, options.clock, feed, connection, reporter)
        for topic_filter in (*own_topics, control_topic(settings.name, "deploy")):
            self._connection.follow(topic_filter)
        self._roadside = Roadside(
            self._connection, self._onboard, options.announcements, settings.trusted_keys
        )
        self._relay = Relay(options.payload_share * FULL_PAYLOAD_BYTES)
        self._inferred_s: float | None = None
        self._positioned_s = time.monotonic()
        self._second: int | None = None
        self._relayed = 0

    @property
    def _has_position(self) -> bool:
        return time.monotonic() - self._positioned_s <= NO_POSITION_S

    @property
    def _is_in_lock_step(self) -> bool:
        """Whether a harness is sending each second's neighbours, and then the position that dates them."""
        return self._own_intake.clock.paced and self._has_position

    def _work(self) -> float:
        if not self._is_in_lock_step:
            self._listen()
            self._feed.regulate(self._connection.unread_s)
        return time.monotonic() + 1.0

    def _wait(self, timeout_s: float) -> None:
        if self._is_in_lock_step or self._inbox.backlog < _CAUGHT_UP_BACKLOG:
            self._inbox.sleep(timeout_s)

    def _take_control(self, topic: str, payload: bytes) -> None:
        if self._own_pattern.fullmatch(topic):
            own = self._own_intake.take([(time.time(), payload)], time.time())
            own = own[~own.flagged(Flag.NOTICE)]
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
        self._listen(pose.time_s if self._is_in_lock_step else None)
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
        if self._is_in_lock_step:
            self._connection.retain(self._connection.topics.progress, {"time": pose.time_s})

    def _listen(self, dated_s: float | None = None) -> None:
        """With `dated_s`, all that is queued counts as received then."""
        now_s, deadline_s = (time.time(), time.monotonic() + _LISTEN_S) if dated_s is None else (dated_s, inf)
        while time.monotonic() < deadline_s and (messages := self._inbox.take()):
            if dated_s is not None:
                messages = [(dated_s, payload) for _, payload in messages]
            self._feed.receive([message for message in messages if not is_aggregate(message[1])], now_s)
            for message in (message for message in messages if is_aggregate(message[1])):
                relayed = self._feed.receive([message], now_s)
                if len(relayed) and self._onboard.pose:
                    self._relay.note_head(self._onboard.pose, Pose.of(relayed, 0))

    def _health_fields(self) -> dict[str, object]:
        self._problems.note_if(not self._has_position, "the vehicle's own position is not coming in")
        return {
            "model": self._updates.health(),
            "last_inference_age_s": age_s(self._inferred_s),
            "own": {name: n for name, n in asdict(self._own_intake.counts).items() if "shed" not in name},
            "relayed": self._relayed,
            "on_trail": self._onboard.on_trail,
            **self._roadside.health(),
        }
