"""The MQTT topics of a site."""

from itertools import zip_longest

from wayside_edge.site import Site
from wayside_edge.site.stacks import STACKS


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
        # Some brokers deliver a message once for each filter that it matches.
        filters = list(dict.fromkeys((f"{self.vehicles}/#", *site.topics, *preset)))
        self.inputs = [one for one in filters if not any(_covers(other, one) for other in filters)]
        self.inputs_cover_links = any(_covers(one, self.link_input) for one in self.inputs)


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
