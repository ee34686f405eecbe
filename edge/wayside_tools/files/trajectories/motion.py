"""Speeds and headings that a file lacks, from where each vehicle was just before and just after."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints, starts_of_runs
from wayside_edge.errors import InputError
from wayside_edge.ingest.reports import MAX_SPEED_MPS, Reports
from wayside_edge.site.geodesy import metres_per_degree, wrap_degrees
from wayside_edge.traffic.placing import STANDSTILL_MPS

log = logging.getLogger(__name__)

# A speed is measured over at least this long each way. From frame to frame, noise would swamp it.
SPEED_REACH_MS = 500
# A heading takes the first of these in which the vehicle gets further than a receiver's error.
HEADING_REACHES_MS = (500, 2000, 8000)
MIN_MOVE_M = 15.0
# After a longer silence the vehicle may have turned or stopped, or the id may be another's.
MAX_GAP_MS = 60_000
# Nothing further from a report than this bears on it.
_CONTEXT_MS = max(HEADING_REACHES_MS) + MAX_GAP_MS + 1000

_WARNINGS = {
    "no speed": "skipped %d reports that have no speed, and no neighbours that give a possible one",
    "no heading": "%d reports have no heading, and their vehicles move too little to show one",
    "reversed": "%d reports move against their road. Positions must grow in the direction of travel",
    "clashing": "%d reports put a vehicle in two places at one time. Are times rounded, or ids used twice?",
}


class Motion:
    """With `along_road`, the given headings are the road's, and movement can only turn them round."""

    def __init__(self, path: Path, along_road: bool) -> None:
        self._path, self._along_road = path, along_road
        self._counts = Counter[str]()

    def complete(self, reports: Reports) -> Reports:
        """For reports in time order. Those that get no possible speed stay, and are not usable."""
        reports = self._fill(reports, 0, len(reports))
        self._explain()
        return reports

    def complete_stream(self, blocks: Iterable[Reports]) -> Iterator[Reports]:
        """The usable reports of `complete`, wherever the blocks are cut."""
        held, done = Reports.empty(), 0
        for block in filter(len, blocks):
            held = Reports.concatenate([held, block])
            ready = int(held.time_s.searchsorted(held.time_s[-1] - _CONTEXT_MS / 1000))
            if ready > done:
                held = self._fill(held, done, ready)
                yield _usable(held[done:ready])
                start = int(held.time_s.searchsorted(held.time_s[ready] - _CONTEXT_MS / 1000))
                held, done = held[start:], ready - start
        rest = _usable(self._fill(held, done, len(held))[done:])
        self._explain()
        yield rest

    def _fill(self, reports: Reports, start: int, end: int) -> Reports:
        """Fills the rows from `start` to `end`. Those before them have been filled."""
        order = np.argsort(reports.vehicle, kind="stable")
        tracks = _Tracks(reports[order])
        due = (order >= start) & (order < end)
        speed_mps = self._speeds(tracks, due)
        heading_deg = self._headings(tracks, due, speed_mps)
        self._counts["reports"] += end - start
        self._counts["clashing"] += tracks.count_clashes(due)
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        return replace(reports, speed_mps=speed_mps[back], heading_deg=heading_deg[back])

    def _speeds(self, tracks: "_Tracks", due: Bools) -> Floats:
        speed_mps = tracks.reports.speed_mps.copy()
        rows = np.flatnonzero(due & np.isnan(speed_mps))
        north_m, east_m, span_s = self._moves(tracks, rows, SPEED_REACH_MS)
        speed_mps[rows] = np.hypot(north_m, east_m) / np.where(span_s > 0, span_s, np.nan)
        possible = int((speed_mps[rows] <= MAX_SPEED_MPS).sum())
        self._counts.update({"speeds": possible, "no speed": len(rows) - possible})
        return speed_mps

    def _headings(self, tracks: "_Tracks", due: Bools, speed_mps: Floats) -> Floats:
        given_deg = tracks.reports.heading_deg
        wanted = due & (self._along_road | np.isnan(given_deg))
        heading_deg = np.where(wanted & ~tracks.starts, np.nan, given_deg)
        rows = np.flatnonzero(wanted & (speed_mps >= STANDSTILL_MPS))
        for reach_ms in HEADING_REACHES_MS:
            north_m, east_m, _ = self._moves(tracks, rows, reach_ms)
            far = np.hypot(north_m, east_m) >= MIN_MOVE_M
            heading_deg[rows[far]] = np.degrees(np.arctan2(east_m[far], north_m[far])) % 360
            rows = rows[~far]
        # A vehicle that stands or creeps points the way it last went.
        settled = ~wanted | tracks.starts | ~np.isnan(heading_deg)
        heading_deg = heading_deg[np.maximum.accumulate(np.arange(len(settled)) * settled)]
        lacking = wanted & np.isnan(given_deg) & (speed_mps <= MAX_SPEED_MPS)
        unknown = int(np.isnan(heading_deg[lacking]).sum())
        self._counts.update({"headings": int(lacking.sum()) - unknown, "no heading": unknown})
        self._counts["reversed"] += int((np.abs(wrap_degrees(heading_deg - given_deg)) > 90).sum())
        return heading_deg

    def _moves(self, tracks: "_Tracks", rows: Ints, reach_ms: int) -> tuple[Floats, Floats, Floats]:
        north_m, east_m, span_s = tracks.moves(rows, reach_ms)
        if not self._along_road:
            return north_m, east_m, span_s
        # A change of lane number is a jump sideways, so only the part along the road counts.
        bearing = np.radians(tracks.reports.heading_deg[rows])
        ahead_m = north_m * np.cos(bearing) + east_m * np.sin(bearing)
        return ahead_m * np.cos(bearing), ahead_m * np.sin(bearing), span_s

    def _explain(self) -> None:
        counts = self._counts
        if counts["no speed"] == counts["reports"] > 0:
            raise InputError(
                f"{self._path}: has no speeds, and no two reports of a vehicle within {MAX_GAP_MS // 1000} s "
                "give a possible one. Check the ids, and the units of times and positions"
            )
        derived = [f"{counts[name]} {name}" for name in ("speeds", "headings") if counts[name]]
        if derived:
            log.info("%s: took %s from the vehicles' movement", self._path, " and ".join(derived))
        for name, warning in _WARNINGS.items():
            if counts[name]:
                log.warning(f"%s: {warning}", self._path, counts[name])


class _Tracks:
    """Reports by vehicle and then time. A track ends with its vehicle, or at a long gap."""

    def __init__(self, reports: Reports) -> None:
        self.reports = reports
        time_ms = np.rint(reports.time_s * 1000).astype(np.int64)
        self._gaps_ms = np.diff(time_ms, prepend=time_ms[:1])
        self.starts = starts_of_runs(reports.vehicle) | (self._gaps_ms > MAX_GAP_MS)
        # One clock that runs through all tracks, so that one search serves them all.
        self._clock_ms = np.cumsum(np.where(self.starts, _CONTEXT_MS, self._gaps_ms))
        self._track = np.cumsum(self.starts) - 1
        self._edges = np.append(np.flatnonzero(self.starts), len(reports))

    def moves(self, rows: Ints, reach_ms: int) -> tuple[Floats, Floats, Floats]:
        """Metres north, metres east and seconds between the nearest reports so long before and after."""
        clock_ms, track = self._clock_ms, self._track[rows]
        before = np.maximum(clock_ms.searchsorted(clock_ms[rows] - reach_ms, "right") - 1, self._edges[track])
        after = np.minimum(clock_ms.searchsorted(clock_ms[rows] + reach_ms), self._edges[track + 1] - 1)
        # Where times are rounded to seconds, the first reports of two seconds are whole seconds apart.
        before, after = clock_ms.searchsorted(clock_ms[before]), clock_ms.searchsorted(clock_ms[after])
        return *self._offsets_m(before, after), self.reports.time_s[after] - self.reports.time_s[before]

    def count_clashes(self, among: Bools) -> int:
        rows = np.flatnonzero(among & ~self.starts & (self._gaps_ms == 0))
        return int((np.hypot(*self._offsets_m(rows - 1, rows)) >= MIN_MOVE_M).sum())

    def _offsets_m(self, before: Ints, after: Ints) -> tuple[Floats, Floats]:
        lat, lon = self.reports.lat, self.reports.lon
        north_scale, east_scale = metres_per_degree(lat[before])
        return (lat[after] - lat[before]) * north_scale, wrap_degrees(lon[after] - lon[before]) * east_scale


def _usable(reports: Reports) -> Reports:
    return reports[reports.usable()]
