"""Work zones from a WZDx feed, versions 3 and 4."""

import json
import math
from typing import Any

from wayside_tools.dashboard.roadworks.work_zone import (
    BadRoadworks,
    Period,
    Reading,
    WorkZone,
    read_time,
    short_description,
)

_BEARINGS_DEG = {"northbound": 0.0, "eastbound": 90.0, "southbound": 180.0, "westbound": 270.0}
# Feeds give both directions the same line. A road's signed direction can be well off its real one, so a
# line is turned round only when it runs more than 120 degrees against it.
_CONTRARY_COSINE = -0.5
_CLOSURES = ("some-lanes-closed", "all-lanes-closed", "alternating-one-way", "flagging", "temporary-traffic")


def read_wzdx(data: bytes) -> Reading:
    try:
        feed = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise BadRoadworks(f"is not valid JSON ({error})") from None
    features = feed.get("features") if isinstance(feed, dict) else None
    if not isinstance(features, list):
        raise BadRoadworks("is JSON, but not a WZDx feed: it has no list of features")
    zones, skipped = [], 0
    for feature in features:
        try:
            zones += _read_feature(feature)
        except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError):
            skipped += 1
    return Reading(zones, skipped)


def _read_feature(feature: Any) -> list[WorkZone]:
    event, geometry = feature["properties"], feature["geometry"]
    # Version 3 has no core_details.
    core = event.get("core_details", event)
    called_off = event.get("event_status") in ("cancelled", "completed")
    if called_off or core.get("event_type", "work-zone") != "work-zone":
        return []
    start_s, end_s = (read_time(event[key]).timestamp() for key in ("start_date", "end_date"))
    closes_lanes = str(event.get("vehicle_impact")).startswith(_CLOSURES) or any(
        lane.get("status") == "closed" and lane.get("type") == "general" for lane in event.get("lanes") or ()
    )
    coordinates = geometry["coordinates"]
    lines = {"Point": [[coordinates]], "MultiLineString": coordinates}.get(geometry["type"], [coordinates])
    bearing_deg = _BEARINGS_DEG.get(core.get("direction"))
    return [
        WorkZone(
            short_description(core.get("description") or core.get("name")),
            _in_direction([(float(point[1]), float(point[0])) for point in line], bearing_deg),
            (Period(start_s, end_s),),
            closes_lanes=closes_lanes,
            bearing_deg=bearing_deg,
        )
        for line in lines
    ]


def _in_direction(
    points: list[tuple[float, float]], bearing_deg: float | None
) -> tuple[tuple[float, float], ...]:
    (lat, lon), (end_lat, end_lon) = points[0], points[-1]
    runs = math.atan2((end_lon - lon) * math.cos(math.radians(lat)), end_lat - lat)
    contrary = bearing_deg is not None and math.cos(runs - math.radians(bearing_deg)) < _CONTRARY_COSINE
    return tuple(reversed(points) if contrary else points)
