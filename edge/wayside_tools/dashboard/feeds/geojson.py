"""RFC 7946: a point for each alert, with its last message as the properties."""

import json
from typing import Any

from wayside_tools.dashboard.feeds.content import FeedAlert, FeedContent

_ADDED = ("site", "title", "place", "bearing_deg", "unsure", "acknowledged", "verdict", "quiet", "roadworks")


def write_geojson(content: FeedContent) -> bytes:
    return json.dumps({"type": "FeatureCollection", "features": list(map(_feature, content.alerts))}).encode()


def _feature(alert: FeedAlert) -> dict[str, Any]:
    message = alert.message
    return {
        "type": "Feature",
        "id": message.id,
        "geometry": {"type": "Point", "coordinates": [message.lon, message.lat]} if alert.line else None,
        "properties": message.as_dict() | {name: getattr(alert, name) for name in _ADDED},
    }
