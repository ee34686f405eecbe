"""The incident feed of IRIS: id,type,detail,latitude,longitude,camera,direction on a line for each alert."""

import re
from urllib.parse import quote

from wayside_tools.dashboard.feeds.content import FeedAlert, FeedContent

_TYPES = {"crash": "CRASH", "stopped_vehicle": "STALL"}
_SIGNED_DIRECTION = re.compile(r"\b((north|south|east|west)bound|[NSEW]B)\b", re.ASCII | re.IGNORECASE)


def write_iris(content: FeedContent) -> bytes:
    return "".join(_line(alert) for alert in content.alerts if alert.line).encode("ascii")


def _line(alert: FeedAlert) -> str:
    message = alert.message
    kind = "ROADWORK" if alert.quiet == "roadworks" else _TYPES.get(message.cause or "", "HAZARD")
    # Its parser has no quoting, and takes only ASCII.
    return f"{quote(message.id)},{kind},,{message.lat:.6f},{message.lon:.6f},,{_direction(alert)}\n"


def _direction(alert: FeedAlert) -> str:
    """IRIS goes by the signs: a northbound road stays so while it runs east. It is never guessed."""
    if signed := _SIGNED_DIRECTION.search(alert.street):
        return f"{signed[0][0].upper()}B"
    return "" if alert.bearing_deg is None else f"{'NESW'[round(alert.bearing_deg / 90) % 4]}B"
