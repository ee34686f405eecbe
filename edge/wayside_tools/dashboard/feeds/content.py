"""What every feed is written from."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from wayside_edge.site.geodesy import metres_per_degree, wrap_degrees
from wayside_tools.dashboard.control_room import ControlRoom
from wayside_tools.dashboard.corridors import Spot
from wayside_tools.dashboard.messages import AlertMessage, writable

# A line needs two points, and they tell the direction. So it leads up to the cause even without a queue.
_MIN_LINE_M = 50.0
_MAX_LINE_POINTS = 100


@dataclass(frozen=True)
class FeedAlert:
    message: AlertMessage
    site: str
    title: str
    place: str
    # The road's label, or else its id.
    street: str
    since_s: float
    # How long it is known to have lasted.
    until_s: float
    # None where the road's shape is not known.
    bearing_deg: float | None
    # [lat, lon] in the direction of travel, over its queue if the shape allows. Empty if it has no place.
    line: list[list[float]]
    # Its node cannot be heard, so it may be over.
    unsure: bool
    acknowledged: bool
    verdict: str | None
    quiet: str | None
    roadworks: str | None

    @property
    def description(self) -> str:
        queue = f", with a queue of {self.message.queue_length_m:.0f} m" * (self.message.queue_length_m > 0)
        return f"{self.title}{' in roadworks' * bool(self.roadworks)}: {self.place}{queue}"


@dataclass(frozen=True)
class FeedContent:
    # The most urgent first.
    alerts: list[FeedAlert]
    time_s: float
    # DATEX II's two-letter country and name within it.
    publisher: tuple[str, str]


def feed_content(room: ControlRoom, publisher: tuple[str, str]) -> FeedContent:
    alerts = []
    with room.lock:
        for record, quiet, roadworks in room.by_urgency():
            last, spot, bearing_deg = record.last, room.spot_of(record), room.bearing_deg(record)
            shape = None if spot is None else spot.piece.shape
            alert = FeedAlert(
                last,
                record.site,
                record.title,
                record.place,
                street=(shape and shape.road.label) or last.place.rpartition(", ")[0] or last.road,
                since_s=record.since_s,
                until_s=record.end_s(room.site_time_s(record.site)),
                bearing_deg=bearing_deg,
                line=_line(last, spot, bearing_deg),
                unsure=room.phase(record) == "unsure",
                acknowledged=record.acknowledged,
                verdict=record.verdict,
                quiet=quiet,
                roadworks=roadworks,
            )
            alerts.append(alert)
    return FeedContent(alerts, room.wall_clock(), publisher)


def _line(message: AlertMessage, spot: Spot | None, bearing_deg: float | None) -> list[list[float]]:
    if message.lat is None or message.lon is None:
        return []
    cause = [message.lat, message.lon]
    if spot is None or bearing_deg is None:
        return [cause, cause]
    at_m = spot.along_corridor_m
    from_m = at_m - max(message.queue_length_m, _MIN_LINE_M)
    line: list[list[float]] = spot.corridor.points(from_m, at_m, _MAX_LINE_POINTS).tolist()
    if spot.corridor.points(from_m, at_m - _MIN_LINE_M / 2, 1).size == 0:
        # Too little of the road behind it is known, so the line comes straight along the bearing.
        angle = math.radians(bearing_deg)
        north_scale, east_scale = map(float, metres_per_degree(message.lat))
        lon = wrap_degrees(np.array(message.lon - _MIN_LINE_M * math.sin(angle) / max(east_scale, 1.0)))
        return [[message.lat - _MIN_LINE_M * math.cos(angle) / north_scale, float(lon)], cause]
    # It can lie in a gap, or in a site that this dashboard does not show.
    return [*line, cause] if spot.piece.beyond_m(at_m) else line


def xml_time(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")


def add(parent: Element, path: str, text: object = None, attributes: dict[str, str] | None = None) -> Element:
    """Add an element for each step of the path, and return the last, which gets the text and attributes."""
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.text = None if text is None else writable(str(text))
    parent.attrib.update(attributes or {})
    return parent
