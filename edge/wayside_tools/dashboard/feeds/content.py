"""What every feed is written from."""

from dataclasses import dataclass
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, SubElement

from wayside_tools.dashboard.control_room import ControlRoom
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
            last, shape = record.last, room.shape_of(record)
            line = [] if last.lat is None or last.lon is None else [[last.lat, last.lon]] * 2
            if line and shape is not None:
                from_m = last.position_m - max(last.queue_length_m, _MIN_LINE_M)
                corners_m = shape.corners_m(from_m, max(last.position_m, _MIN_LINE_M), _MAX_LINE_POINTS)
                line = shape.points(corners_m).tolist()
            alert = FeedAlert(
                last,
                record.site,
                record.title,
                record.place,
                street=(shape and shape.road.label) or last.place.rpartition(", ")[0] or last.road,
                since_s=record.since_s,
                until_s=record.end_s(room.site_time_s(record.site)),
                bearing_deg=room.bearing_deg(record),
                line=line,
                unsure=room.phase(record) == "unsure",
                acknowledged=record.acknowledged,
                verdict=record.verdict,
                quiet=quiet,
                roadworks=roadworks,
            )
            alerts.append(alert)
    return FeedContent(alerts, room.wall_clock(), publisher)


def xml_time(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")


def add(parent: Element, path: str, text: object = None, attributes: dict[str, str] | None = None) -> Element:
    """Add an element for each step of the path, and return the last, which gets the text and attributes."""
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.text = None if text is None else writable(str(text))
    parent.attrib.update(attributes or {})
    return parent
