"""Whether the speeds and headings in reports fit the way that their positions move."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wayside_edge.arrays import Floats, starts_of_runs
from wayside_edge.ingest.reports import MAX_SPEED_MPS, Reports
from wayside_edge.site.geodesy import wrap_degrees
from wayside_tools.doctor.findings import Finding
from wayside_tools.maps.geometry import bearings_deg, directions, sizes_m, steps_m

# Steps are about this long: enough to dwarf the error of a position, and too short for much of a bend.
_STEP_S = 3.0
_STEP_LIMITS_S = (0.9, 12.0)
# A shorter move may be the error of a standing receiver.
_MIN_MOVE_M = 10.0
# Fewer steps than this, or a smaller share of them, may be strays in standing traffic.
_MIN_STEPS, _MIN_SHARE = 5, 0.2
# No error of position is this large.
_JUMP_M = 50.0
# The median ratio of a sound feed is within a few percent of 1.
_SPEED_TOLERANCE = 1.25
_UNITS = {"km/h": 3.6, "mph": 2.237, "knots": 1.944, "feet a second": 3.281, "cm/s": 100.0}
# Closer than any two of those are to each other.
_UNIT_TOLERANCE = 0.045
_HEADING_TOLERANCE_DEG = 25.0


@dataclass(frozen=True)
class Steps:
    """Pairs of reports from one vehicle."""

    start: Reports
    end: Reports

    @classmethod
    def of(cls, reports: Reports) -> "Steps":
        """A few seconds apart."""
        reports = reports[np.lexsort((reports.time_s, reports.vehicle))]
        period = (reports.time_s // _STEP_S).astype(np.int64)
        reports = reports[starts_of_runs(reports.vehicle) | starts_of_runs(period)]
        elapsed_s = np.diff(reports.time_s)
        paired = (elapsed_s >= _STEP_LIMITS_S[0]) & (elapsed_s <= _STEP_LIMITS_S[1])
        rows = np.flatnonzero(paired & (reports.vehicle[1:] == reports.vehicle[:-1]))
        return cls(reports[rows], reports[rows + 1])

    @property
    def moves_m(self) -> Floats:
        return steps_m(*(np.column_stack([one.lat, one.lon]) for one in (self.start, self.end)))

    @property
    def elapsed_s(self) -> Floats:
        return self.end.time_s - self.start.time_s

    @property
    def speed_mps(self) -> Floats:
        return (self.start.speed_mps + self.end.speed_mps) / 2

    def reckoning_error_m(self) -> float:
        """How far vehicles typically end up from where their speed and heading lead. NaN if unknown."""
        expected_m = directions(self.start.heading_deg) * (self.speed_mps * self.elapsed_s)[:, None]
        errors_m = sizes_m(self.moves_m - expected_m)[sizes_m(expected_m) > _MIN_MOVE_M]
        return float(np.median(errors_m)) if len(errors_m) >= _MIN_STEPS else np.nan


def check_motion(reports: Reports) -> Iterator[Finding]:
    """Faults only."""
    if _ids_are_shared(reports):
        text = "vehicles jump further than they could drive: give each vehicle an id of its own"
        yield Finding("FAULT", "motion", text)
        return
    steps = Steps.of(reports)
    moved_m = sizes_m(steps.moves_m)
    # Either may be what shows that the vehicle was moving.
    moving = np.maximum(moved_m, steps.speed_mps * steps.elapsed_s) > _MIN_MOVE_M
    enough = max(_MIN_STEPS, _MIN_SHARE * len(moving))
    if moving.sum() >= enough and _reports_often(reports):
        ratios = steps.speed_mps * steps.elapsed_s / np.maximum(moved_m, 0.1)
        yield from _check_speeds(float(np.median(ratios[moving])), float(np.median(moved_m[moving])))
    if np.isnan(reports.heading_deg[reports.speed_mps > 0]).sum() > (reports.speed_mps > 0).sum() / 2:
        text = (
            "most reports have no heading, without which a vehicle is not taken up: have the senders give it"
        )
        yield Finding("FAULT", "headings", text)
    elif (known := (moved_m > _MIN_MOVE_M) & np.isfinite(steps.start.heading_deg)).sum() >= enough:
        yield from _check_headings(steps.start.heading_deg[known], bearings_deg(steps.moves_m[known]))


def _reports_often(reports: Reports) -> bool:
    """A fleet that reports seldom has short steps only at stops and turns, where its speeds say little."""
    reports = reports[np.lexsort((reports.time_s, reports.vehicle))]
    elapsed_s = np.diff(reports.time_s)[reports.vehicle[1:] == reports.vehicle[:-1]]
    return bool(np.percentile(elapsed_s, 75) <= _STEP_LIMITS_S[1])


def _ids_are_shared(reports: Reports) -> bool:
    reports = reports[np.lexsort((reports.time_s, reports.vehicle))]
    rows = np.flatnonzero(reports.vehicle[1:] == reports.vehicle[:-1])
    steps = Steps(reports[rows], reports[rows + 1])
    jumps = sizes_m(steps.moves_m) > _JUMP_M + MAX_SPEED_MPS * steps.elapsed_s
    return int(jumps.sum()) >= max(_MIN_STEPS, _MIN_SHARE * len(rows))


def _check_speeds(ratio: float, moved_m: float) -> Iterator[Finding]:
    if 1 / _SPEED_TOLERANCE <= ratio <= _SPEED_TOLERANCE:
        return
    units = [unit for unit, factor in _UNITS.items() if abs(ratio / factor - 1) <= _UNIT_TOLERANCE]
    if moved_m < 1:
        text = "vehicles report a speed, but their positions do not move: check the senders' receivers"
    elif units:
        text = (
            f"speeds are {ratio:.1f} times the vehicles' movement: they look like {units[0]}, and must be m/s"
        )
    else:
        text = f"speeds are {ratio:.2f} times the vehicles' movement: they must be m/s, and times in seconds"
    yield Finding("FAULT", "speeds", text)


def _check_headings(heading_deg: Floats, course_deg: Floats) -> Iterator[Finding]:
    def error_deg(meant_deg: Floats) -> float:
        return float(np.median(np.abs(wrap_degrees(meant_deg - course_deg))))

    if (off_deg := error_deg(heading_deg)) <= _HEADING_TOLERANCE_DEG:
        return
    readings = {"point backwards": heading_deg + 180, "count anticlockwise from east": 90 - heading_deg}
    if np.abs(heading_deg).max() <= 2 * np.pi:
        readings = {"are in radians": np.degrees(heading_deg)}
    fitting = [
        words for words, meant_deg in readings.items() if error_deg(meant_deg) <= _HEADING_TOLERANCE_DEG
    ]
    cause = f"they look as if they {' or '.join(fitting)}" if fitting else "they may not be set"
    text = (
        f"headings are {off_deg:.0f}° off the vehicles' movement: {cause}; send degrees clockwise from north"
    )
    yield Finding("FAULT", "headings", text)
