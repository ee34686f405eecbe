"""What the page is told, as JSON."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from math import inf
from typing import Any

import numpy as np

from wayside_edge.site.marker_posts import reading_at
from wayside_tools.dashboard.alert_record import AlertRecord, severity
from wayside_tools.dashboard.control_room import ActionRefused, ControlRoom
from wayside_tools.dashboard.corridors import Piece
from wayside_tools.dashboard.exports import neighbours_events
from wayside_tools.dashboard.messages import Segment
from wayside_tools.dashboard.roadworks.source import RoadworksSource
from wayside_tools.dashboard.site_status import SiteStatus
from wayside_tools.dashboard.storage.history import Search

PAGE_ALERTS = 50
# For each road. A closer map than that shows is no use to a control room.
_MAX_POINTS = 1000

View = dict[str, Any]


def state(room: ControlRoom, name: str | None = None) -> View:
    """All that changes from second to second: every site in brief, and in full the one named or the first."""
    with room.lock:
        sites = [site for _, site in sorted(room.sites.items()) if site.is_roadside]
        chosen = min(sites, key=lambda site: site.name != name, default=None)
        counts = Counter(record.site for record in room.alerts)
        database = room.database
        return {
            "now": room.wall_clock(),
            "broker_fault": room.broker_fault,
            "skipped": {"count": room.skipped, "last": room.last_skipped},
            "storage": {
                "lasting": database.folder is not None,
                "set_aside": database.set_aside,
                "fault": database.fault,
                "keep_days": room.history.keep_days,
            },
            "webhook": room.webhook and room.webhook.status(),
            "roadworks": [_source(source) for source in room.roadworks],
            "roads_revision": room.corridors.revision(),
            "mutes": [mute._asdict() for mute in room.mutes.current(room.wall_clock())],
            "alerts": [_alert(room, *one) for one in room.by_urgency()],
            "sites": [_site(room, site) | {"open_alerts": counts[site.name]} for site in sites],
            "site": chosen and _site_in_full(room, chosen),
        }


def corridors(room: ControlRoom) -> list[View]:
    with room.lock:
        found = sorted(room.corridors.by_id().values(), key=lambda one: (len(one.pieces) == 1, one.name))
    return [
        {
            "id": corridor.id,
            "name": corridor.name,
            "length_m": corridor.length_m,
            "limit_kmh": corridor.limit_kmh,
            "pieces": [_piece(piece) for piece in corridor.pieces],
        }
        for corridor in found
    ]


def history(room: ControlRoom, search: Search, page: int = 1) -> View:
    """A page of a search, the newest first. With one site, also what its exports for training hold."""
    records = room.history.newest(search, PAGE_ALERTS + 1, (page - 1) * PAGE_ALERTS)
    counts = room.history.mark_counts(search.sites[0]) if len(search.sites) == 1 else {}
    if counts:
        counts["road_events"] += sum(1 for _ in neighbours_events(room, search.sites[0]))
    sites = list(room.only) or room.history.sites()
    with room.lock:
        still_open = {(one[0].site, one[0].key): one for one in room.by_urgency()}
        alerts = [_alert(room, *still_open.get((one.site, one.key), (one,))) for one in records[:PAGE_ALERTS]]
    return {"alerts": alerts, "more": len(records) > PAGE_ALERTS, "sites": sites, **counts}


def alert_with_messages(room: ControlRoom, site: str, key: str) -> View:
    with room.lock:
        if (record := room.alerts.find(site, key)) is None:
            raise ActionRefused("that alert is no longer kept")
        circumstances = () if record.over else room.circumstances(record)
        return _alert(room, record, *circumstances) | {"messages": [one.as_dict() for one in record.messages]}


def _alert(
    room: ControlRoom, record: AlertRecord, quiet: str | None = None, roadworks: str | None = None
) -> View:
    shown = record.shown
    return shown.as_dict() | {
        "site": record.site,
        "key": record.key,
        "phase": room.phase(record),
        "title": record.title,
        "place": record.place,
        "located": shown.located,
        "severity": severity(shown.cause),
        "until": record.end_s(room.site_time_s(record.site)),
        "quiet": quiet,
        "roadworks": record.roadworks if record.over else roadworks,
        "acknowledged": record.acknowledged,
        "acknowledged_s": record.acknowledged_s,
        "verdict": record.verdict,
        "corrected_kind": record.corrected_kind,
    }


def _site(room: ControlRoom, site: SiteStatus) -> View:
    segments = site.segments(room.broker_fault is None, room.monotonic())
    time_s = site.speeds.latest_s
    return {
        "name": site.name,
        "status": room.status(site.name),
        "watching": any(segment.state != "unknown" for segment in segments),
        "time": time_s,
        "problems": site.health.problems if site.health else [],
        "stretches": _stretches(segments),
        "roadworks": [
            [road, round(start_m), round(end_m), zone.description]
            for road, shape in site.shapes.items()
            for zone, start_m, end_m in room.work_zones.along(shape)
            if zone.active(room.wall_clock() if time_s is None else time_s)
        ],
    }


def _site_in_full(room: ControlRoom, site: SiteStatus) -> View:
    return _site(room, site) | {
        "heard_ago_s": None if site.alive_s == -inf else round(room.monotonic() - site.alive_s),
        "health": site.health and asdict(site.health),
        "segments": [asdict(one) for one in site.segments(room.broker_fault is None, room.monotonic())],
    }


def _stretches(segments: Sequence[Segment]) -> list[list[Any]]:
    """[road, start_m, end_m, state], with neighbouring segments in one state joined."""
    joined: list[list[Any]] = []
    for one in segments:
        if joined and joined[-1][0] == one.road and joined[-1][2:] == [one.start_m, one.state]:
            joined[-1][2] = one.end_m
        else:
            joined.append([one.road, one.start_m, one.end_m, one.state])
    return joined


def _piece(piece: Piece) -> View:
    view = {"site": piece.site, "road": piece.road, "offset_m": piece.offset_m, "length_m": piece.length_m}
    if (shape := piece.shape) is None:
        return view | {"points": [], "readings": [], "unit": None}
    road, corners_m = shape.road, shape.corners_m(0, piece.length_m, _MAX_POINTS)
    posts_m = [0.0, *(at_m for at_m, _ in road.marker_posts if 0 < at_m < piece.length_m), piece.length_m]
    return view | {
        # [lat, lon, position_m]
        "points": np.column_stack([shape.points(corners_m).round(6), corners_m.round(1)]).tolist(),
        # [position_m, what a marker post there would read]
        "readings": [[at_m, reading_at(road, at_m)] for at_m in posts_m] if road.marker_posts else [],
        "unit": road.marker_unit,
    }


def _source(source: RoadworksSource) -> View:
    return {
        "name": source.name,
        "zones": len(source.reading.zones),
        "skipped": source.reading.skipped,
        "read_s": source.read_s,
        "fault": source.fault,
    }
