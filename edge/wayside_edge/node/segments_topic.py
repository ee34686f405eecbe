"""When the segments topic is published, and when it falls back to unknown."""

from math import inf

from wayside_edge.node.mqtt.connection import Connection
from wayside_edge.pipeline import Pipeline

# A harness closes hundreds of ticks a second, and no reader wants them all.
_MIN_INTERVAL_S = 1.0
# Six reports of the slowest sender. The message clock stops with its feed, so the pipeline cannot tell.
FEED_STOPPED_S = 30.0


class SegmentsTopic:
    """Times are monotonic seconds."""

    def __init__(self, connection: Connection, pipeline: Pipeline) -> None:
        """The pipeline has not been fed yet, so it knows nothing."""
        self._connection = connection
        self._pipeline = pipeline
        self._unknown = pipeline.segments()
        self._published: object = None
        self._published_s = self._heard_s = -inf
        self._changed = False

    def touch(self, now_s: float, *, heard: bool) -> None:
        """Note that the pipeline has closed a tick or, if `heard`, has been given reports."""
        self._changed = True
        if heard:
            self._heard_s = now_s

    def resend(self) -> None:
        self._published, self._published_s, self._changed = None, -inf, True

    def update(self, now_s: float) -> float:
        """Publish if it is time to, and return when to call again."""
        stops_s = self._heard_s + FEED_STOPPED_S
        if now_s >= stops_s:
            self.withdraw()
            return inf
        if self._changed and now_s >= self._published_s + _MIN_INTERVAL_S:
            self._publish(self._pipeline.segments())
            self._published_s, self._changed = now_s, False
        return self._published_s + _MIN_INTERVAL_S if self._changed else stops_s

    def withdraw(self) -> None:
        """Leave no old `clear` retained for a road that is not being watched."""
        self._publish(self._unknown)

    def _publish(self, segments: object) -> None:
        if segments != self._published:
            self._connection.retain(self._connection.topics.segments, segments)
            self._published = segments
