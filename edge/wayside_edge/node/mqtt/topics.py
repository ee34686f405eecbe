"""The MQTT topics of a site."""

from itertools import zip_longest

from wayside_edge.ingest.formats.documents import with_topic
from wayside_edge.site import Site
from wayside_edge.site.stacks import STACKS, topic_matches


class Topics:
    def __init__(self, site: Site) -> None:
        root = f"wayside/{site.name}"
        self.vehicles = f"{root}/vehicles"
        self.alerts = f"{root}/alerts"
        self.open_alerts = f"{root}/open-alerts"
        self.segments = f"{root}/segments"
        self.health = f"{root}/health"
        self.progress = f"{root}/progress"
        self.link_input = f"{root}/links/#"
        self.link_records = f"{root}/link-records"
        self.outputs = frozenset(
            (self.alerts, self.open_alerts, self.segments, self.health, self.progress, self.link_records)
        )
        preset = STACKS[site.stack].inputs(site) if site.stack else []
        fleets = [fleet.topic for fleet in site.fleets if fleet.topic is not None]
        self._telling = (*fleets, *STACKS["owntracks"].heard_topics)
        # Some brokers deliver a message once for each filter that it matches.
        filters = list(dict.fromkeys((f"{self.vehicles}/#", *site.topics, *fleets, *preset)))
        self.inputs = [one for one in filters if not any(_covers(other, one) for other in filters)]
        self.inputs_cover_links = any(_covers(one, self.link_input) for one in self.inputs)

    def tells_sender(self, topic: str) -> bool:
        """Whether the topic says which fleet or vehicle a message is from."""
        return any(topic_matches(one, topic) for one in self._telling)

    def as_input(self, topic: str, payload: bytes) -> bytes:
        """Only payloads are queued and recorded, so a topic that matters goes into its payload."""
        return with_topic(topic, payload) if self.tells_sender(topic) else payload


def _covers(wide: str, narrow: str) -> bool:
    """Whether `wide` is another filter that matches every topic that `narrow` does."""
    if wide == narrow or (narrow.startswith("$") and not wide.startswith("$")):
        return False
    for wide_level, level in zip_longest(wide.split("/"), narrow.split("/")):
        if wide_level == "#":
            return True
        if level in (None, "#") or wide_level not in ("+", level):
            return False
    return True
