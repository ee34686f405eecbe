"""The pipeline's lasting state as plain values: what is normal, open incidents, and the alert count.

It is kept by road id, so that editing one road of a site costs the others nothing.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.desk import AlertDesk, LastMessage
from wayside_edge.detectors.vehicles.incidents import Incident, IncidentTracker
from wayside_edge.traffic.monitor import Monitor
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.tallies import TALLIES

SNAPSHOT_VERSION = 1
_STORED_FLOAT = "<f4"


def take_snapshot(monitor: Monitor, tracker: IncidentTracker, desk: AlertDesk) -> dict[str, Any]:
    segments = monitor.segments
    roads = {
        road.id: {
            "shape": _shape(segments, number),
            "normal": monitor.history.normal[:, _slots(segments, number)].astype(_STORED_FLOAT).tobytes(),
            "episodes": [list(episode[1:]) for episode in desk.recurrence.episodes if episode[0] == number],
            "incidents": [
                {
                    "incident": asdict(incident),
                    "announced": asdict(desk.announced[incident]) if incident in desk.announced else None,
                }
                for incident in tracker.open
                if incident.road == number
            ],
        }
        for number, road in enumerate(segments.site.roads)
    }
    # Alerts that are still to be ended, on roads that have changed since an earlier snapshot.
    orphans = [asdict(alert) for alert in desk.orphans]
    return {"version": SNAPSHOT_VERSION, "alerts_issued": desk.issued, "roads": roads, "orphans": orphans}


def restore_snapshot(
    snapshot: dict[str, Any], monitor: Monitor, tracker: IncidentTracker, desk: AlertDesk
) -> None:
    segments = monitor.segments
    normal = np.zeros_like(monitor.history.normal)
    episodes: list[tuple[int, float, float]] = []
    incidents, announced = [], {}
    try:
        if snapshot["version"] != SNAPSHOT_VERSION:
            raise ValueError(f"state version {snapshot['version']!r} needs a newer Wayside")
        issued = int(snapshot["alerts_issued"])
        orphans = [Alert(**alert) for alert in snapshot["orphans"]]
        numbers = {road.id: number for number, road in enumerate(segments.site.roads)}
        for road_id, stored in snapshot["roads"].items():
            number = numbers.get(road_id)
            if number is None or list(stored["shape"]) != _shape(segments, number):
                orphans += [Alert(**e["announced"]["alert"]) for e in stored["incidents"] if e["announced"]]
                continue
            normal[:, _slots(segments, number)] = np.frombuffer(stored["normal"], _STORED_FLOAT).reshape(
                TALLIES, -1
            )
            episodes += [
                (number, float(position_m), float(time_s)) for position_m, time_s in stored["episodes"]
            ]
            for entry in stored["incidents"]:
                incidents.append(incident := Incident(**entry["incident"] | {"road": number}))
                if last := entry["announced"]:
                    announced[incident] = LastMessage(Alert(**last["alert"]), float(last["age_s"]))
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"the saved state is damaged ({error!r})") from error
    if not np.isfinite(normal).all():
        raise ValueError("the saved state is damaged (its normals are not numbers)")
    monitor.history.normal, tracker.open = normal, incidents
    desk.issued, desk.announced, desk.orphans, desk.recurrence.episodes = issued, announced, orphans, episodes


def recount(snapshot: dict[str, Any], alerts: list[Alert], issued: int) -> list[Alert]:
    """Make the snapshot count on from `issued`, beginning with the new ones among its latest alerts."""
    opened = [alert.id for alert in alerts if alert.state == "new"]
    ids = {old: f"{old.rpartition('-')[0]}-{number:06d}" for number, old in enumerate(opened, issued + 1)}
    snapshot["alerts_issued"] = issued + len(ids)
    for road in snapshot["roads"].values():
        for last in (entry["announced"]["alert"] for entry in road["incidents"] if entry["announced"]):
            last["id"] = ids.get(last["id"], last["id"])
    for case in snapshot.get("links", {}).get("cases", ()):
        case["alert"]["id"] = ids.get(case["alert"]["id"], case["alert"]["id"])
    return [replace(alert, id=ids.get(alert.id, alert.id)) for alert in alerts]


def _slots(segments: Segments, road: int) -> slice:
    return segments.span(road, 0, segments.centerlines[road].length_m)


def _shape(segments: Segments, road: int) -> list[float]:
    """What a road's learned state depends on."""
    line, limit_kmh = segments.centerlines[road], segments.site.roads[road].speed_limit_kmh
    start = [round(float(line.lat[0]), 4), round(float(line.lon[0]), 4)]
    return [*start, round(line.length_m), int(segments.road_count[road]), limit_kmh]
