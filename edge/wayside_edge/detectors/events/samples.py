"""The last two minutes of every sender, thinned to a report a tick and placed with and against the roads.

The tracks of `traffic` will not do here: they leave out the very senders that the rules look for.
"""

from collections import deque
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wayside_edge.arrays import Bools, Floats, Ints, starts_of_runs
from wayside_edge.ingest.reports import Flag, Reports
from wayside_edge.site.geodesy import metres_per_degree, offsets_m, wrap_degrees
from wayside_edge.traffic.fixes import TICK_S, tick_of
from wayside_edge.traffic.placing import STANDSTILL_MPS, RoadMap
from wayside_edge.traffic.segments import Segments

# Three reports of a sender that reports once a minute.
WINDOW_S = 125.0
# Far enough beside the lanes to see the other carriageway, and where a vehicle came from.
SIDE_MARGIN_M = 24.0
# From this speed a heading can be believed, and from this distance one can be had from two positions.
STEERING_MPS, BASELINE_M = 2.0, 12.0
# Two minutes of some 2,000 senders. With more, the window is shorter.
MAX_SAMPLES = 50_000
# Reports that wait for their tick are thinned when this many more have come.
THIN_EVERY_REPORTS = 20_000
# A new id continues an old one that ended this recently, this near to where it was heading.
HANDOVER_S, HANDOVER_M = 12.0, 10.0
NO_ROAD = -1


class Sample(NamedTuple):
    # The vehicle's number. Its notices are a sender of their own, with the number's bits inverted.
    sender: int
    time_s: float
    lat: float
    lon: float
    speed_mps: float
    heading_deg: float
    # The way that it last drove. NaN for one that has stood since it was first heard.
    course_deg: float
    flags: int
    pooled: bool
    # The nearest road that runs its way, or any way if that is unknown...
    road: int
    position_m: float
    right_m: float
    # ...and the nearest that runs the opposite way.
    against_road: int
    against_position_m: float
    against_right_m: float


# A table with the fields of Sample.
Samples: TypeAlias = NDArray[Any]
_TYPES = ("i8", *["f8"] * 3, *["f4"] * 3, "i2", "?", *["i4", "f4", "f4"] * 2)
_SAMPLE = np.dtype(list(zip(Sample._fields, _TYPES, strict=True)))
_PLAIN = np.dtype((np.void, _SAMPLE.itemsize))
NO_SAMPLES: Samples = np.empty(0, _SAMPLE)


def listed(samples: Samples) -> list[Sample]:
    return list(map(Sample._make, samples.tolist()))


def flagged(samples: Samples, flags: Flag) -> Bools:
    has_any: Bools = samples["flags"] & flags.value != 0
    return has_any


def distance_m(one: Sample, other: Sample) -> float:
    return float(np.hypot(*offsets_m(one.lat, one.lon, 0.0, np.array(other.lat), np.array(other.lon))))


class RecentSamples:
    def __init__(self, segments: Segments) -> None:
        self._map = RoadMap(segments, SIDE_MARGIN_M)
        self._several_roads = len(segments.site.roads) > 1
        self._added: list[Reports] = []
        self._added_count = 0
        self._earliest_added_s = inf
        # Each sender's last sample, those whose tick has not come, and those of each past tick.
        self._last = self._coming = NO_SAMPLES
        self._coming_s: Floats = np.empty(0)
        self._past: deque[tuple[float, Samples]] = deque()
        self._past_count = 0
        self._window: Samples | None = None

    def add(self, reports: Reports) -> None:
        usable = reports.usable()
        reports = reports if usable.all() else reports[usable]
        if not len(reports):
            return
        self._added.append(reports)
        self._added_count += len(reports)
        self._earliest_added_s = min(self._earliest_added_s, float(reports.time_s.min()))
        if self._added_count >= THIN_EVERY_REPORTS:
            reports = Reports.concatenate(self._added)
            self._keep_added(reports[np.sort(_worth_keeping(reports, NO_SAMPLES))])

    def next_s(self) -> float:
        """The time of the first sample that no tick has taken."""
        return min(self._earliest_added_s, self._coming_s[0] if len(self._coming_s) else inf)

    def advance(self, end_s: float) -> Samples:
        """Moves on to the tick that ends then. Returns its new samples, in order of time."""
        if self._past and end_s <= self._past[-1][0]:
            # The clock has stepped back, and what is left from before would come back as the future.
            self._last, self._coming, self._coming_s = NO_SAMPLES, NO_SAMPLES, np.empty(0)
            self._past, self._past_count = deque(), 0
        if self._earliest_added_s < end_s:
            self._sample(end_s)
        first, last = self._coming_s.searchsorted((end_s - WINDOW_S, end_s)).tolist()
        fresh = self._coming[first:last]
        self._coming, self._coming_s = self._coming[last:], self._coming_s[last:]
        self._past.append((end_s, fresh))
        self._past_count += len(fresh)
        while len(self._past) > 1 and (
            self._past[0][0] <= end_s - WINDOW_S or self._past_count > MAX_SAMPLES
        ):
            self._past_count -= len(self._past.popleft()[1])
        self.release_window()
        return fresh

    def release_window(self) -> None:
        """It is a copy of megabytes on a busy site, and is joined again when asked for."""
        self._window = None

    @property
    def window(self) -> Samples:
        if self._window is None:
            self._window = joined(*(samples for _, samples in self._past))
        return self._window

    def path(self, sender: int) -> list[Sample]:
        """A sender's samples in order of time, after those that it sent under its previous id."""
        own = self._samples_of(sender)
        earlier = self._previous_id(own[0]) if own and sender >= 0 else None
        return own if earlier is None else self._samples_of(earlier) + own

    def _samples_of(self, sender: int) -> list[Sample]:
        own = self.window.compress(self.window["sender"] == sender)
        return sorted(listed(own), key=lambda one: one.time_s)

    def _previous_id(self, first: Sample) -> int | None:
        window = self.window
        age_s = first.time_s - window["time_s"]
        others = window.compress((age_s > 0) & (age_s <= HANDOVER_S) & (window["sender"] >= 0))
        if not len(others):
            return None
        gap_s, course = first.time_s - others["time_s"], np.radians(np.nan_to_num(others["course_deg"]))
        driven_m = (others["speed_mps"] + first.speed_mps) / 2 * gap_s
        north_m, east_m = offsets_m(first.lat, first.lon, 0.0, others["lat"], others["lon"])
        miss_m = np.hypot(north_m + driven_m * np.cos(course), east_m + driven_m * np.sin(course))
        misfit = miss_m / (HANDOVER_M + 0.15 * driven_m)
        misfit[np.abs(wrap_degrees(others["course_deg"] - first.course_deg)) > 90] = inf
        fitting = np.flatnonzero(misfit < 1)
        senders = others["sender"][fitting[misfit[fitting].argsort(kind="stable")]].tolist()
        return next((one for one in senders if (age_s[window["sender"] == one] > 0).all()), None)

    def _sample(self, end_s: float) -> None:
        """Turns the added reports into samples, except those of a tick that may get more."""
        reports = Reports.concatenate(self._added)
        whole = reports.time_s < max(end_s, reports.time_s.max() // TICK_S * TICK_S)
        self._add_samples(reports if whole.all() else reports[whole])
        self._keep_added(reports[~whole])

    def _keep_added(self, reports: Reports) -> None:
        self._added, self._added_count = [reports] * bool(len(reports)), 0
        self._earliest_added_s = float(reports.time_s.min(initial=inf))

    def _add_samples(self, reports: Reports) -> None:
        reports = reports[_worth_keeping(reports, self._last)]
        new = np.zeros(len(reports), _SAMPLE)
        new["sender"] = _senders(reports)
        for name in ("time_s", "lat", "lon", "speed_mps", "heading_deg", "flags", "pooled"):
            new[name] = getattr(reports, name)
        both = joined(self._last, new)
        order = np.lexsort((both["time_s"], both["sender"]))
        both, is_new = both.take(order), order >= len(self._last)
        course_deg = np.empty(len(both))
        both["course_deg"] = course_deg[order] = _courses_deg(both, is_new)
        latest = np.flatnonzero(np.roll(starts_of_runs(both["sender"]), -1))
        latest = latest[both["time_s"][latest] > reports.time_s.min() - WINDOW_S]
        new["course_deg"] = course_deg = course_deg[len(self._last) :]
        self._last = both.take(latest)
        # At a standstill the map would pass over the course.
        reports = replace(reports, heading_deg=course_deg, speed_mps=np.full(len(new), STEERING_MPS))
        self._place(new, "", reports, np.arange(len(new)))
        # What drives along a site's only road is against no other.
        rows = np.flatnonzero((new["road"] == NO_ROAD) | np.isnan(course_deg) | self._several_roads)
        self._place(new, "against_", replace(reports, heading_deg=course_deg + 180)[rows], rows)
        coming = joined(self._coming[:MAX_SAMPLES], new)
        self._coming = coming.take(coming["time_s"].argsort(kind="stable"))
        self._coming_s = np.ascontiguousarray(self._coming["time_s"])

    def _place(self, samples: Samples, prefix: str, reports: Reports, rows: Ints) -> None:
        place = self._map.place(reports)
        samples[prefix + "road"] = NO_ROAD
        for name in ("road", "position_m", "right_m"):
            samples[prefix + name][rows[place.rows]] = getattr(place, name)


def joined(*tables: Samples) -> Samples:
    # As plain bytes, since numpy would compare and copy the tables field by field.
    return np.concatenate([table.view(_PLAIN) for table in tables]).view(_SAMPLE)


def _senders(reports: Reports) -> Ints:
    vehicle = reports.vehicle.astype(np.int64) & np.iinfo(np.int64).max
    return np.where(reports.flagged(Flag.NOTICE), ~vehicle, vehicle)


def _worth_keeping(reports: Reports, last: Samples) -> Ints:
    """A sender's first report, its last in each tick, and those either side of a stop, start or new flag."""
    sender = _senders(reports)
    order = np.lexsort((reports.time_s, sender))
    sender, state = sender[order], (2 * reports.flags + (reports.speed_mps < STANDSTILL_MPS))[order]
    first = starts_of_runs(sender)
    changed = starts_of_runs(state) | first
    closing = np.roll(changed | starts_of_runs(tick_of(reports.time_s[order])), -1)
    if len(last):
        heads = np.flatnonzero(first)
        known = last[np.minimum(last["sender"].searchsorted(sender[heads]), len(last) - 1)]
        same_state = 2 * known["flags"] + (known["speed_mps"] < STANDSTILL_MPS) == state[heads]
        changed[heads] = (known["sender"] != sender[heads]) | ~same_state
    kept: Ints = order[changed | closing]
    return kept


def _courses_deg(samples: Samples, is_new: Bools) -> Floats:
    """`samples` are by sender and time. Only earlier samples count, so batches make no difference."""
    first, lat = starts_of_runs(samples["sender"]), samples["lat"]
    # A crashing vehicle can spin.
    steering = (samples["speed_mps"] >= STEERING_MPS) & ~flagged(samples, Flag.AIRBAG)
    course_deg = np.where(steering | (samples["sender"] < 0), samples["heading_deg"], np.nan)
    if len(rows := np.flatnonzero(np.isnan(course_deg) & steering & ~first)):
        north_scale, east_scale = metres_per_degree(lat[rows])
        north_m = (lat[rows] - lat[rows - 1]) * north_scale
        east_m = wrap_degrees(samples["lon"][rows] - samples["lon"][rows - 1]) * east_scale
        far = np.hypot(north_m, east_m) >= BASELINE_M
        course_deg[rows[far]] = np.degrees(np.arctan2(east_m, north_m))[far]
    course_deg = np.where(is_new, course_deg, samples["course_deg"])
    latest_known = np.maximum.accumulate(np.arange(len(first)) * (first | ~np.isnan(course_deg)))
    carried_deg: Floats = course_deg[latest_known]
    return carried_deg
