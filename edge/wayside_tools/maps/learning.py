"""Carriageways from recorded traffic, whose ids may change as often as they like."""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.errors import InputError
from wayside_edge.ingest.reports import Reports
from wayside_tools.maps.choice import outside_box
from wayside_tools.maps.estimates import estimate_lanes, estimate_limit_kmh
from wayside_tools.maps.geometry import Box, Plane, box_around, shift_right
from wayside_tools.maps.lines import Line, Sketch
from wayside_tools.maps.marks import leave_marks
from wayside_tools.maps.tracing import MIN_LENGTH_M, Trace, Tracer

# With fewer vehicles passing, a lane can go unused, and the speeds are those of a few drivers.
_MIN_PASSES = 10
# Beside a road that many vehicles took, a way that only one did is a detour.
_PASSES_TO_TELL_DETOURS, _DETOUR_PASSES = 6, 1.5
# Ramps and turnings take about this much of the traffic.
_MAX_LEFT_OUT_SHARE = 0.15


def learn_roads(reports: Reports, box: Box | None, source: str) -> Sketch:
    # A receiver without a fix gives zeros.
    reports = reports[(reports.lat != 0) | (reports.lon != 0)]
    if not len(reports):
        raise InputError(f"{source}: has no reports with a position. For a fleet's own JSON, give --site")
    fixes = np.column_stack([reports.lat, reports.lon])
    if box is not None:
        if not (inside := box.holds(reports.lat, reports.lon)).any():
            raise outside_box(source, box_around(fixes))
        reports, fixes = reports[inside], fixes[inside]
    plane = Plane(fixes)
    marks = leave_marks(reports, plane)
    traces = Tracer(marks).traces() if len(marks.xy_m) else []
    if not traces:
        raise InputError(
            f"{source}: its {len(reports):,} reports show no traffic along {MIN_LENGTH_M:g} m of road: "
            "record for longer, or make the site from a map"
        )
    sketch = Sketch(f"{len(reports):,} reports of traffic", [], fixes)
    if max(trace.passes for trace in traces) >= _PASSES_TO_TELL_DETOURS:
        roads = [trace for trace in traces if trace.passes >= _DETOUR_PASSES]
        if len(roads) < len(traces):
            sketch.notes.append(f"ways that only one vehicle took are left out: {len(traces) - len(roads)}")
        traces = roads
    sketch.lines = [_to_line(trace, marks.speed_mps[trace.rows], plane) for trace in traces]
    left_out = np.ones(len(marks.xy_m), dtype=bool)
    left_out[np.concatenate([trace.rows for trace in traces])] = False
    if left_out.mean() > _MAX_LEFT_OUT_SHARE:
        sketch.notes.append(
            f"{left_out.mean():.0%} of the distance driven is on none of these roads, and is grey in the "
            "drawing: if a road is missing, record for longer or more often, or make the site from a map"
        )
    if any(line.lanes is None for line in sketch.lines):
        sketch.notes.append(f"under {_MIN_PASSES} vehicles passed, too few to estimate lanes or a limit from")
    return sketch


def _to_line(trace: Trace, speed_mps: Floats, plane: Plane) -> Line:
    points = plane.degrees(trace.xy_m)
    if trace.passes < _MIN_PASSES:
        return Line(points, directed=True)
    lanes, middle_m = estimate_lanes(trace.right_m, trace.passes)
    return Line(
        shift_right(points, middle_m),
        lanes=lanes,
        speed_limit_kmh=estimate_limit_kmh(speed_mps),
        estimated=True,
        directed=True,
    )
