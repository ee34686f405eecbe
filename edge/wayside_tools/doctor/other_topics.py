"""Vehicle messages on topics that a site does not take, and the line of its file that would take them."""

import json
from collections import defaultdict
from collections.abc import Sequence

from wayside_edge.ingest.formats import Decoder, Refusal
from wayside_edge.ingest.reports import Flag
from wayside_edge.node.mqtt.controls import filters_pattern
from wayside_edge.site import Site
from wayside_edge.site.stacks import STACKS
from wayside_edge.wording import counted
from wayside_tools.doctor.findings import Finding, shortened
from wayside_tools.doctor.listening import Heard

# Enough to recognise a feed by.
_MAX_SHOWN = 3
# A vehicle's own position and what it relays are meant for other readers.
_VEHICLE_NODES = filters_pattern(("wayside/+/own", "wayside/+/relay"))


def is_from_vehicle(decoder: Decoder, payload: bytes) -> bool:
    try:
        return any(not report.flags & Flag.NOTICE.value for report in decoder.decode(payload))
    except Refusal:
        return False


def check_other_topics(site: Site, heard: Sequence[Heard]) -> Finding | None:
    """`heard` is on topics that the site does not take."""
    live = [one for one in heard if not one.retained and not _VEHICLE_NODES.fullmatch(one.topic)]
    decoder = Decoder(site.fleets)
    if topics := sorted({one.topic for one in live if is_from_vehicle(decoder, one.payload)}):
        more = f" and {counted(len(topics) - 1, 'other topic')}" if len(topics) > 1 else ""
        return Finding(
            "note",
            "topics",
            f"vehicle messages come on {shortened(topics[0])}{more}: {_remedy(site, topics)}",
        )
    if topics := sorted({one.topic for one in live if not one.topic.startswith("wayside/")}):
        shown = ", ".join(map(shortened, topics[:_MAX_SHOWN]))
        return Finding(
            "note", "topics", f"other topics are in use, but not for a known vehicle format: {shown}"
        )
    return None


def _remedy(site: Site, topics: list[str]) -> str:
    for name, stack in STACKS.items():
        pattern = filters_pattern(f"{one}/#" if stack.tiled else one for one in stack.heard_topics)
        if any(map(pattern.fullmatch, topics)):
            if name == site.stack:
                return "their map tiles are away from the site's roads, so check its centerlines"
            return f'put stack = "{name}" at the top of the site file'
    filters = json.dumps([*site.topics, *_filters(topics)[:_MAX_SHOWN]], ensure_ascii=False)
    remedy = f"put topics = {filters} at the top of the site file"
    levels = topics[0].split("/")
    if levels[0] == "wayside" and levels[2:3] == ["vehicles"]:
        return f"set name = {json.dumps(levels[1], ensure_ascii=False)} if that is this site, or {remedy}"
    return remedy


def _filters(topics: list[str]) -> list[str]:
    """One for each family of topics, with + at the levels where they differ."""
    families = defaultdict(list)
    for topic in topics:
        levels = topic.split("/")
        families[levels[0], len(levels)].append(levels)
    return [
        "/".join(level[0] if len(set(level)) == 1 else "+" for level in zip(*family, strict=True))
        for family in sorted(families.values(), key=len, reverse=True)
    ]
