"""A site: the roads that one node watches."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Road:
    """One carriageway. The centerline is (lat, lon) points in the direction of travel."""

    id: str
    lanes: int
    speed_limit_kmh: float
    centerline: tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Site:
    name: str
    roads: tuple[Road, ...]
    # From 100 to 200. Each road is cut into equal segments of about this length.
    segment_length_m: float = 100.0
    # The window L: a report that arrives later than this is lost.
    late_window_s: float = 300.0
    # MQTT topic filters to take vehicle messages from, besides wayside/<name>/vehicles/#.
    topics: tuple[str, ...] = ()
