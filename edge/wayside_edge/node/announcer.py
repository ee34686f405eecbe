"""The retained topics from which vehicles take this site and its model."""

import logging
from math import inf

from wayside_edge.models.updates import ModelUpdates
from wayside_edge.node.mqtt.connection import Connection
from wayside_edge.node.mqtt.controls import control_topic
from wayside_edge.node.mqtt.model_parts import PART_BYTES, split_model
from wayside_edge.node.site_announcement import MAX_ANNOUNCEMENT_BYTES, MAX_SITE_LENGTH_M, encode_announcement
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import Site

log = logging.getLogger(__name__)

ANNOUNCE_INTERVAL_S = 60.0
# Every vehicle in reach gets each announcement, and normals change slowly. So a large one goes less often.
MAX_BYTES_PER_S = 500


class Announcer:
    """Times are monotonic seconds."""

    def __init__(self, connection: Connection, site: Site, pipeline: Pipeline, models: ModelUpdates) -> None:
        self._connection, self._site, self._pipeline, self._models = connection, site, pipeline, models
        self._due_s = self._due_tick_s = inf
        length_m = sum(road.length_m for road in pipeline.monitor.segments.centerlines)
        self._too_large = length_m > MAX_SITE_LENGTH_M or len(self._encode()) > MAX_ANNOUNCEMENT_BYTES
        if self._too_large:
            log.info("this site is larger than vehicles accept, so it is not announced to them")

    def resend(self) -> None:
        """Call on connecting and when the model changes."""
        topic, signed = control_topic(self._site.name, "model"), self._models.signed or b""
        outputs = self._connection.outputs
        if in_parts := len(signed) > min(PART_BYTES, outputs.limits.room_bytes(topic)):
            parts, index = split_model(topic, signed, outputs.limits)
            for part_topic, part in parts.items():
                outputs.send(part_topic, part, retain=True, kind=f"{topic}/parts")
            self._connection.retain(topic, index)
        # Any MQTT client can use a whole bundle. Where the broker does not take that, the index stays.
        if not in_parts or outputs.is_safe(topic, len(signed)):
            self._connection.retain(topic, signed)
        self._due_s = -inf

    def update(self, now_s: float) -> float:
        """Publish if it is time to, and return when to call again."""
        tick_s = self._pipeline.last_tick_s or 0.0
        # Under the message clock, the road's time can run far ahead of ours.
        if now_s >= self._due_s or tick_s >= self._due_tick_s:
            # An empty one clears what was announced before the site grew.
            announcement = b"" if self._too_large else self._encode()
            self._connection.retain(control_topic(self._site.name, "site"), announcement)
            wait_s = inf if self._too_large else max(ANNOUNCE_INTERVAL_S, len(announcement) / MAX_BYTES_PER_S)
            self._due_s, self._due_tick_s = now_s + wait_s, tick_s + wait_s
        return self._due_s

    def _encode(self) -> bytes:
        return encode_announcement(self._site, self._pipeline, self._models.bundle.version)
