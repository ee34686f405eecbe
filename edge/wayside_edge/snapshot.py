"""The pipeline's lasting state as plain values: each road's part, and the upgrade of older snapshots.

It is kept by road id, so that editing one road of a site costs the others nothing. The alert manager and each
detector add their own parts.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from wayside_edge.alerts.life_cycle import END_WORDS
from wayside_edge.detectors.interface import MICRO
from wayside_edge.traffic.monitor import Monitor
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import with_later_tallies

SNAPSHOT_VERSION = 2
_STORED_FLOAT = "<f4"


def snapshot_roads(monitor: Monitor) -> dict[str, Any]:
    segments = monitor.segments
    return {
        road.id: {
            "shape": _shape(segments, number),
            "normal": monitor.history.normal[:, segments.of_road(number)].astype(_STORED_FLOAT).tobytes(),
        }
        for number, road in enumerate(segments.site.roads)
    }


def prepare_roads(stored: dict[str, Any], monitor: Monitor) -> tuple[dict[str, int], Callable[[], None]]:
    """The present number of each unchanged road, and a function that restores what is normal there."""
    segments, normal = monitor.segments, np.zeros_like(monitor.history.normal)
    roads = {
        road.id: number
        for number, road in enumerate(segments.site.roads)
        if road.id in stored and list(stored[road.id]["shape"]) == _shape(segments, number)
    }
    for road_id, number in roads.items():
        values = np.frombuffer(stored[road_id]["normal"], _STORED_FLOAT)
        normal[:, segments.of_road(number)] = with_later_tallies(
            values.reshape(-1, segments.road_count[number])
        )
    if not np.isfinite(normal).all():
        raise ValueError("the saved state is damaged (its normals are not numbers)")

    def restore() -> None:
        monitor.history.normal = normal

    return roads, restore


def upgraded(snapshot: dict[str, Any]) -> dict[str, Any]:
    if snapshot["version"] not in (1, SNAPSHOT_VERSION):
        raise ValueError(f"state version {snapshot['version']!r} needs a newer Wayside")
    return _from_version_1(snapshot) if snapshot["version"] == 1 else snapshot


def _from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    """It kept each vehicle alert with its road, and those that links had joined again under `links`."""
    cases: dict[str, dict[str, Any]] = {}
    vehicles: dict[str, dict[str, Any]] = {}

    def hold(alert: dict[str, Any], detector: str, key: str, **more: object) -> dict[str, Any]:
        case = cases.setdefault(alert["id"], {"findings": [], "state": "open"})
        said = {name: alert[name] for name in ("road", "position_m", "confidence", "evidence")}
        case["findings"].append({"detector": detector, "key": key, **said, **more})
        case.update(alert=alert, sent_s=alert["time"])
        return case

    for road_id, road in old["roads"].items():
        vehicles[road_id] = {"episodes": road["episodes"], "incidents": []}
        for entry in road["incidents"]:
            alert = entry["announced"] and entry["announced"]["alert"]
            vehicles[road_id]["incidents"].append(
                {"incident": entry["incident"], "key": alert and alert["id"]}
            )
            if alert:
                seen = {name: alert[name] for name in ("kind", "cause", "queue_tail_m")}
                hold(alert, MICRO, alert["id"], **seen)["pinpoint_m"] = alert["position_m"]
    links, sightings = old.get("links") or {"cases": [], "models": {}}, []
    for stored in links["cases"]:
        alert = stored["alert"]
        for one, place in zip(stored["sightings"], stored["places"], strict=True):
            sightings.append({"sighting": one, "place": place})
            # Its next verdict gives the link's real ends.
            at_m = place[1] if place else 0
            link = dict.fromkeys(("start_m", "end_m", "reach_start_m", "reach_end_m"), at_m)
            link |= {"id": one["link"], "queued": one["queued"]}
            hold(alert, one["method"], one["link"], link=link, position_m=at_m, confidence=one["confidence"])
        if alert["id"] in cases:
            pinpoint_m = alert["position_m"] if stored["pinpointed"] else None
            cases[alert["id"]].update(alert=alert, pinpoint_m=pinpoint_m, queue_seen=stored["queue_seen"])
        elif all(alert["id"] != orphan["id"] for orphan in old["orphans"]):
            old = old | {"orphans": [*old["orphans"], alert]}
    for alert in old["orphans"]:
        hold(alert, MICRO, alert["id"], end_reason="road_changed", evidence=END_WORDS["road_changed"])
    return {
        "roads": old["roads"],
        "alerts_issued": old["alerts_issued"],
        "alerts": sorted(cases.values(), key=lambda case: case["alert"]["since"]),
        "detectors": {MICRO: {"found": 0, "roads": vehicles}},
        "links": {"sightings": sightings, "models": links["models"]},
    }


def _shape(segments: Segments, road: int) -> list[float]:
    """What a road's learned state depends on."""
    line, limit_kmh = segments.centerlines[road], segments.site.roads[road].speed_limit_kmh
    start = [round(float(line.lat[0]), 4), round(float(line.lon[0]), 4)]
    return [*start, round(line.length_m), int(segments.road_count[road]), limit_kmh]
