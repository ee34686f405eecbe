"""The retained topic from which a late reader learns the open alerts, and a node those that it has lost."""

import json
from collections.abc import Iterable
from math import inf

from wayside_edge.alerts.alert import Alert, parse_alerts
from wayside_edge.node.health import HEALTH_INTERVAL_S
from wayside_edge.node.mqtt.connection import Connection
from wayside_edge.pipeline import Pipeline

# A retained message mostly follows the answer to its subscription at once. Nothing says that there is none.
_READ_BACK_S = 1.0
# For a broker that takes retained messages and keeps none.
_REPEAT_S = 60.0


class OpenAlertsTopic:
    """Times are monotonic seconds."""

    def __init__(self, connection: Connection, pipeline: Pipeline, newer_ids: Iterable[str]) -> None:
        """`newer_ids` are the alerts of which the state folder has a later word than the topic may."""
        self._connection, self._pipeline = connection, pipeline
        self.topic = connection.topics.open_alerts
        self._due_s = inf
        # Until the first message on the topic: an earlier run's, however late, or else this run's own.
        self._reading = True
        # Meanwhile: the alerts of which this run has the later word.
        self._newer_ids = set(newer_ids)
        # What an earlier run left there is given a moment to arrive before it is overwritten.
        self._waiting = True
        connection.follow(self.topic)

    def read_back(self, payload: bytes) -> list[Alert]:
        """The alerts that were open by a message on the topic, if it is from an earlier run."""
        if not self._reading:
            return []
        self._reading = False
        self._connection.unfollow(self.topic)
        if self._waiting:
            self._due_s, self._waiting = -inf, False
        try:
            alerts = parse_alerts(json.loads(payload)["alerts"])
        except (ValueError, TypeError, KeyError, RecursionError):
            return []
        return [alert for alert in alerts if alert.id not in self._newer_ids]

    def resend(self, now_s: float) -> None:
        """Call on connecting."""
        self._due_s = now_s + _READ_BACK_S if self._waiting else -inf

    def touch(self, sent: Iterable[Alert]) -> None:
        if self._reading:
            self._newer_ids.update(alert.id for alert in sent)
        if not self._waiting:
            self._due_s = -inf

    def update(self, now_s: float) -> float:
        """Publish if it is time to, and return when to call again."""
        if now_s >= self._due_s and self._connection.ready:
            self._waiting = False
            alerts = [alert.as_dict() for alert in self._pipeline.open_alerts()]
            self._connection.retain(self.topic, {"time": self._pipeline.last_tick_s, "alerts": alerts})
            self._due_s = now_s + (
                _REPEAT_S if self._connection.outputs.limits.retains else HEALTH_INTERVAL_S
            )
        return self._due_s if self._connection.ready else inf
