"""Recent reports by vehicle, one a second, whatever order they came in and whichever id they carried."""

from itertools import pairwise

import numpy as np

from wayside_edge.arrays import Floats, Ints, expand_counts, starts_of_runs
from wayside_edge.ingest.ticks import MAX_REPORTS_PER_S
from wayside_edge.traffic.fixes import (
    MAX_TRACKS,
    NO_FIXES,
    ROAD_STRIDE_M,
    TICK_S,
    Fix,
    compress,
    decompress,
    pack,
    tick_of,
    track_time_key,
    unpack,
)
from wayside_edge.traffic.placing import STANDSTILL_MPS
from wayside_edge.traffic.track_ids import TrackIds

# A new id can continue a track that ended this recently: one report lost at the slowest rate.
MAX_HANDOVER_S = 10.0
# More vehicles than fit in that much driving on five lanes. It bounds the work when ids are made up.
MAX_HANDOVER_CANDIDATES = 48
FORGET_IDS_EVERY_TICKS = 12
# Old ticks are kept only for late reports. Those of some 300 vehicles or more are worth packing.
MIN_PACKED_FIXES = 1500
# Half a minute of 200 vehicles, in 170 kB. Where there are more, evidence comes quickly again.
MAX_SAVED_FIXES = 6000


class Tracks:
    def __init__(self) -> None:
        self._by_tick: dict[int, Floats | bytes] = {}
        self._to_compress: set[int] = set()
        self._ids = TrackIds()
        self._next_track = 0

    def add(self, vehicle: Ints, fixes: Floats) -> int | None:
        """Stores fixes that are in time order, and returns the earliest tick that changed."""
        reports = fixes[Fix.TRACK] + 1
        if len(vehicle):
            self._identify(vehicle, fixes)
        if not (tracked := fixes[Fix.TRACK] >= 0).all():
            fixes, reports = fixes[:, tracked], reports[tracked]
        if not fixes.size:
            return None
        first, last = tick_of(fixes[Fix.TIME, [0, -1]]).tolist()
        edges = fixes[Fix.TIME].searchsorted(np.arange(first, last + 2) * TICK_S).tolist()
        for tick, (start, end) in enumerate(pairwise(edges), first):
            if start < end:
                arrived = _without_floods(fixes[:, start:end], reports[start:end])
                known = np.concatenate([self._at(tick), arrived], 1) if tick in self._by_tick else arrived
                self._by_tick[tick] = _one_a_second(known)
        return int(first)

    def between(self, first_tick: int, last_tick: int) -> Floats:
        return np.concatenate([self._at(tick) for tick in range(first_tick, last_tick + 1)], 1)

    def packed(self, ticks: range) -> dict[int, bytes]:
        """For a restart, without ids: as many of the last of these ticks as fit."""
        kept, room = {}, MAX_SAVED_FIXES
        for tick in reversed(ticks):
            fixes = self._at(tick)
            if (room := room - fixes.shape[1]) < 0:
                break
            kept[tick] = pack(fixes, tick).astype("<f4").tobytes()
        return kept

    def resume(self, packed: dict[int, bytes]) -> None:
        """The vehicles then continue these tracks as they would after a change of id."""
        self._by_tick = {
            tick: unpack(np.frombuffer(data, "<f4").reshape(Fix.FIT, -1), tick)
            for tick, data in packed.items()
        }
        highest = max((self._at(tick)[Fix.TRACK].max(initial=0) for tick in packed), default=0)
        self._next_track = int(highest + 1) % MAX_TRACKS

    def pack(self, ticks: range) -> None:
        for tick in ticks:
            fixes = self._by_tick.get(tick, NO_FIXES)
            if not isinstance(fixes, bytes) and fixes.shape[1] >= MIN_PACKED_FIXES and fixes.itemsize == 8:
                self._by_tick[tick] = pack(fixes, tick)
                self._to_compress.add(tick)

    def compress(self) -> None:
        """Shrinks a packed tick without loss. It takes milliseconds, so call it when no alert is waiting."""
        if self._to_compress:
            fixes = self._by_tick.get(tick := self._to_compress.pop(), b"")
            if not isinstance(fixes, bytes) and fixes.dtype == np.float32:
                self._by_tick[tick] = compress(fixes)

    def forget_before(self, tick: int, ids_tick: int) -> None:
        """Fixes before `tick` go, and ids that have not been heard since `ids_tick`."""
        self._by_tick.pop(tick - 1, None)
        if tick % FORGET_IDS_EVERY_TICKS == 0:
            self._by_tick = {kept: fixes for kept, fixes in self._by_tick.items() if kept >= tick}
            self._ids.forget_before(ids_tick)

    def _at(self, tick: int) -> Floats:
        fixes = self._by_tick.get(tick, NO_FIXES)
        if isinstance(fixes, bytes):
            fixes = decompress(fixes)
        return fixes if fixes.dtype == np.float64 else unpack(fixes, tick)

    def _identify(self, vehicle: Ints, fixes: Floats) -> None:
        """Fills in each fix's track, or -1."""
        vehicles, owner = np.unique(vehicle, return_inverse=True)
        track = self._ids.tracks_of(vehicles)
        # Only a report that is believed to be on the road can start a track. A vehicle that stands may have
        # none, so it gets a track on trial, which it keeps only if that continues an old one.
        agrees = fixes[Fix.FIT] > 0
        on_trial = (track < 0) & (np.bincount(owner, agrees, len(vehicles)) == 0)
        standing = fixes[Fix.SPEED] < STANDSTILL_MPS
        unknown = np.flatnonzero((track[owner] < 0) & (agrees | (on_trial[owner] & standing)))
        # Numbered by first report, so that results do not depend on how ids hash.
        first_report = dict(zip(owner[unknown[::-1]].tolist(), unknown[::-1].tolist(), strict=True))
        heads = np.array(sorted(first_report.values()), dtype=np.int64)
        track[owner[heads]] = (self._next_track + np.arange(len(heads))) % MAX_TRACKS
        self._next_track = (self._next_track + len(heads)) % MAX_TRACKS
        # Two ids can share a track within this tick, but only the later one keeps it.
        kept_track = track.copy()
        fixes[Fix.TRACK], trials = track[owner], track[on_trial & (track >= 0)]
        # A vehicle first heard before a road's start is simply arriving.
        heads = heads[fixes[Fix.ALONG, heads] % ROAD_STRIDE_M < ROAD_STRIDE_M / 2]
        if len(heads):
            latest = np.zeros(len(vehicles), dtype=np.int64)
            np.maximum.at(latest, owner, np.arange(len(owner)))
            renamed: dict[int, int] = {}
            for new, old in self._changed_ids(fixes[:, heads], fixes[:, latest[track >= 0]]):
                renamed[new] = old = renamed.get(old, old)
                track[track == new] = old
                # The old id gives up the track: if it is heard again after all, it starts another.
                kept_track[kept_track == old] = -1
                kept_track[kept_track == new] = old
        if len(trials):
            failed = set(trials.tolist()).intersection(track.tolist()).difference(track[~on_trial].tolist())
            lost = np.isin(track, list(failed))
            track[lost] = kept_track[lost] = -1
        fixes[Fix.TRACK] = track[owner]
        self._ids.assign(vehicles, kept_track, int(fixes[Fix.TIME, -1] // TICK_S))

    def _changed_ids(self, heads: Floats, latest: Floats) -> list[tuple[int, int]]:
        """As `_match_ends`. `heads` are the new tracks' first fixes, and `latest` the last of each id."""
        first, last = (int(time_s // TICK_S) for time_s in (heads[Fix.TIME, 0], latest[Fix.TIME].max()))
        known = np.concatenate([self.between(first - round(MAX_HANDOVER_S / TICK_S), last), latest], 1)
        order = np.argsort(track_time_key(known), kind="stable")[::-1]
        tails = known[:, order[starts_of_runs(known[Fix.TRACK, order].astype(np.int64))]]
        return _match_ends(heads, tails)


def _match_ends(heads: Floats, tails: Floats) -> list[tuple[int, int]]:
    """Pairs of (new track, old track), in time order, where one starts just where the other was heading."""
    tails = tails[:, np.argsort(tails[Fix.ALONG])]
    first = np.searchsorted(tails[Fix.ALONG], heads[Fix.ALONG] - (heads[Fix.SPEED] + 5) * MAX_HANDOVER_S)
    last = np.searchsorted(tails[Fix.ALONG], heads[Fix.ALONG] + 10)
    first = np.maximum(first, last - MAX_HANDOVER_CANDIDATES)
    owner, rank = expand_counts(last - first)
    head, tail = heads[:, owner], tails[:, first[owner] + rank]
    change = head - tail
    gap_s = change[Fix.TIME]
    span_s = np.abs(gap_s)
    # Each allowance is GNSS noise, plus what a driver can change in the gap.
    misfit = (
        ((change[Fix.ALONG] - (head[Fix.SPEED] + tail[Fix.SPEED]) / 2 * gap_s) / (5 + 0.4 * span_s**2)) ** 2
        + (change[Fix.RIGHT] / (4 + 0.5 * span_s)) ** 2
        + (change[Fix.SPEED] / (1.5 + 3 * span_s)) ** 2
    )
    fits = np.flatnonzero((gap_s > 0) & (gap_s <= MAX_HANDOVER_S) & (misfit < 1))
    pairs: dict[int, tuple[float, int, int]] = {}
    taken = set()
    for index in fits[np.argsort(misfit[fits], kind="stable")]:
        new, old = int(head[Fix.TRACK, index]), int(tail[Fix.TRACK, index])
        if new not in pairs and old not in taken:
            pairs[new] = (head[Fix.TIME, index], new, old)
            taken.add(old)
    return [(new, old) for _, new, old in sorted(pairs.values())]


def _without_floods(fixes: Floats, reports: Floats) -> Floats:
    """`reports` says how many each fix stands for."""
    allowed = round(MAX_REPORTS_PER_S * TICK_S)
    tracks = np.sort(fixes[Fix.TRACK].repeat(reports.astype(np.int64)))
    flooding = tracks[allowed:][tracks[allowed:] == tracks[:-allowed]]
    return fixes[:, ~np.isin(fixes[Fix.TRACK], flooding)] if len(flooding) else fixes


def _one_a_second(fixes: Floats) -> Floats:
    """Keeps each second's first report, so that repeats and fast senders weigh no more than others."""
    key = track_time_key(fixes)
    second = np.floor(key)
    # A vehicle's own report beats a subcluster's mean.
    rank = second + 0.5 * fixes[Fix.POOLED] + 0.49 * (key - second)
    # A radix sort on the track's low bits leaves the slow sort little to do.
    order = fixes[Fix.TRACK].astype(np.int64).astype(np.uint16).argsort(kind="stable")
    order = order[rank[order].argsort(kind="stable")]
    kept = order[starts_of_runs(second[order].astype(np.int64))]
    # Not `take`, which would first copy the whole of a view.
    return np.ascontiguousarray(fixes[:, kept])
