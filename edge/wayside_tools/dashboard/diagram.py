"""A corridor's time-space diagram: its sites' speeds on one grid, and the tracks of its alerts."""

import base64
from collections.abc import Sequence
from statistics import median_high
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Floats
from wayside_tools.dashboard.alert_record import AlertRecord
from wayside_tools.dashboard.control_room import ControlRoom
from wayside_tools.dashboard.corridors import Piece
from wayside_tools.dashboard.speeds import UNKNOWN
from wayside_tools.dashboard.storage.history import Search

# About one for every two pixels.
COLUMNS, MAX_ROWS = 360, 400
_MIN_ROW_M = 10.0
# A young diagram fills its frame, but is not stretched further than this.
_MIN_SPAN_S = 600.0
# A node whose clock is further ahead of the others must not push them out of the picture.
_MAX_AHEAD_S = 600.0
# For a site that has not announced its limits.
_DEFAULT_LIMIT_KMH = 120.0
# More would hide the speeds. A past alert is looked for if it opened up to this long before the diagram.
_MAX_PAST_ALERTS, _LOOK_BACK_S = 60, 6 * 3600


def time_space_diagram(
    room: ControlRoom, corridor_id: str, span_s: float, from_m: float = 0.0, to_m: float = np.inf
) -> dict[str, Any] | None:
    """None until there are speeds. Its "now" is the nodes' last message, so a replay keeps its own time."""
    with room.lock:
        if (corridor := room.corridors.by_id().get(corridor_id)) is None:
            return None
        from_m, to_m = max(from_m, 0.0), min(to_m, corridor.length_m)
        pieces = [
            one for one in corridor.pieces if one.offset_m < to_m and from_m < one.offset_m + one.length_m
        ]
        if to_m - from_m < _MIN_ROW_M or (period_s := _period_s(room, pieces, span_s)) is None:
            return None
        limit_kmh = corridor.limit_kmh or _DEFAULT_LIMIT_KMH
        grid = _grid(room, pieces, np.linspace(*period_s, COLUMNS + 1), (from_m, to_m), limit_kmh)
        offsets_m = {(piece.site, piece.road): piece.offset_m for piece in pieces}
        sites = tuple({piece.site for piece in pieces})
        past = room.history.newest(Search(sites=sites, from_s=period_s[0] - _LOOK_BACK_S), _MAX_PAST_ALERTS)
        tracks = [
            _track(record, offset_m, until_s)
            for record in (*(one for one in past if one.over), *room.alerts)
            if (offset_m := offsets_m.get((record.site, record.last.road))) is not None
            and record.last.located
            and (until_s := record.end_s(room.site_time_s(record.site))) >= period_s[0]
            and record.since_s <= period_s[1] + _MIN_SPAN_S
        ]
    return {
        "period_s": period_s,
        "window_m": (from_m, to_m),
        "limit_kmh": limit_kmh,
        "columns": COLUMNS,
        # A byte of km/h for each cell, row by row in the direction of travel.
        "cells": base64.b64encode(grid.tobytes()).decode(),
        "tracks": tracks,
    }


def _period_s(room: ControlRoom, pieces: Sequence[Piece], span_s: float) -> tuple[float, float] | None:
    histories = [room.sites[piece.site].speeds for piece in pieces]
    known = [(one.earliest_s or 0.0, one.latest_s) for one in histories if one.latest_s is not None]
    if not known:
        return None
    # Nodes that are down lag behind, and must not hold the others back.
    live = [one.latest_s for one in histories if one.latest_s is not None and one.is_fed(room.monotonic())]
    usual_s = median_high(live or [latest_s for _, latest_s in known])
    now_s = max(latest_s for _, latest_s in known if latest_s <= usual_s + _MAX_AHEAD_S)
    from_s = max(now_s - span_s, min(earliest_s for earliest_s, _ in known))
    return from_s, max(now_s, from_s + _MIN_SPAN_S)


def _grid(
    room: ControlRoom,
    pieces: Sequence[Piece],
    edges_s: Floats,
    window_m: tuple[float, float],
    limit_kmh: float,
) -> NDArray[np.uint8]:
    """Where a cell holds several speeds, the lowest."""
    length_m = window_m[1] - window_m[0]
    rows = min(MAX_ROWS, int(length_m / _MIN_ROW_M))
    grid = np.full((rows, COLUMNS), UNKNOWN, np.uint8)
    partly_unknown = np.zeros(grid.shape, bool)
    for piece in pieces:
        for start_m, end_m, speeds_kmh in room.sites[piece.site].speeds.lowest_kmh(piece.road, edges_s):
            shift_m = piece.offset_m - window_m[0]
            first, end = (round((at_m + shift_m) / length_m * rows) for at_m in (start_m, end_m))
            cells = slice(max(first, 0), max(end, first + 1, 0))
            np.minimum(grid[cells], speeds_kmh, out=grid[cells])
            if end - first <= 1:
                partly_unknown[cells] |= speeds_kmh == UNKNOWN
    # A segment too thin to draw gives way to a queue beside it, but an unknown one must not pass for clear.
    grid[partly_unknown & (grid >= limit_kmh / 2)] = UNKNOWN
    return grid


def _track(record: AlertRecord, offset_m: float, until_s: float) -> dict[str, Any]:
    """Where the node put the cause, for as long as the alert lasted."""
    points = [(one.time, offset_m + one.position_m) for one in record.messages]
    return {
        "site": record.site,
        "key": record.key,
        "title": record.title,
        "place": record.place,
        "cause": record.shown.cause,
        "verdict": record.verdict,
        "points": [(record.since_s, points[0][1]), *points, (until_s, points[-1][1])],
    }
