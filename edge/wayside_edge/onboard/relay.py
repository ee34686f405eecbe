"""Passes what a vehicle hears ahead to those behind it (Thajchayapong et al. 2013, figures 4 and 6)."""

from dataclasses import replace
from math import inf

import numpy as np

from wayside_edge.arrays import Ints, starts_of_runs
from wayside_edge.ingest.aggregation import (
    CLUSTER_RANGE_M,
    MAX_CLUSTER_VEHICLES,
    RECORD_BYTES,
    encode_records,
    form_subclusters,
    pool_reports,
    set_apart,
)
from wayside_edge.ingest.reports import Flag, Reports
from wayside_edge.onboard.pose import Pose
from wayside_edge.onboard.road_ahead import HORIZON_M

# A vehicle leaves the relaying to a head this near behind it, which hears nearly all that it does...
HEAD_SPACING_M = CLUSTER_RANGE_M / 2
# ...until that head has missed two turns.
HEAD_SILENCE_S = 2.5
# Each hop takes up to a second. An older report is of no use for a warning.
MAX_AGE_S = 15.0
SAME_WAY_DEG = 60.0
# Only some of a vehicle's CAMs have its lights, so a report passed on gets the flags of this long before.
FLAGS_HOLD_S = 1.0


class Relay:
    def __init__(self, payload_bytes: float) -> None:
        self._payload_bytes = payload_bytes
        self._head_heard_s = -inf
        self._passed_on_s: dict[int, float] = {}

    def note_head(self, pose: Pose, head: Pose) -> None:
        """Another vehicle has sent an aggregate."""
        ahead_m, right_m = pose.offsets_m(np.array(head.lat), np.array(head.lon))
        # Brought to one moment, since the head has moved since it spoke.
        ahead_m = ahead_m + head.speed_mps * (pose.time_s - head.time_s)
        same_way = abs(pose.turns_deg(np.array(head.heading_deg))) < SAME_WAY_DEG
        if same_way and ahead_m < 0 and np.hypot(ahead_m, right_m) < HEAD_SPACING_M:
            self._head_heard_s = pose.time_s

    def compose(self, pose: Pose, own: Reports, heard: Reports) -> bytes | None:
        """The vehicle's own report, then each vehicle ahead's newest that has not been passed on yet."""
        if 0 <= pose.time_s - self._head_heard_s < HEAD_SILENCE_S:
            return None
        news = self._news(pose, heard[heard.vehicle != own.vehicle[0]])
        if not len(news):
            return None
        members, payload_bytes = Reports.concatenate([own, news]), self._payload_bytes
        # Ids longer than the standards' 32 bits take more room than a record allows for.
        while len(payload := _pack(pose, members, payload_bytes)) > self._payload_bytes:
            # The furthest goes first, and one with flags only when no other is left.
            spare = np.flatnonzero(members.flags[1:] == 0) + 1
            members = members[np.arange(len(members)) != (spare[-1] if len(spare) else len(members) - 1)]
            payload_bytes -= RECORD_BYTES / 4
        self._passed_on_s = {
            who: at_s for who, at_s in self._passed_on_s.items() if abs(pose.time_s - at_s) <= MAX_AGE_S
        }
        self._passed_on_s |= zip(_senders(members).tolist(), members.time_s.tolist(), strict=True)
        return payload

    def _news(self, pose: Pose, heard: Reports) -> Reports:
        """Nearest first."""
        heard = heard[heard.time_s > pose.time_s - MAX_AGE_S]
        heard = _newest(heard)
        ahead_m, right_m = pose.offsets_m(heard.lat, heard.lon)
        passed_on_s = np.array([self._passed_on_s.get(who, -inf) for who in _senders(heard).tolist()])
        distance_m = np.hypot(ahead_m, right_m)
        same_way = np.abs(pose.turns_deg(heard.heading_deg)) < SAME_WAY_DEG
        # A notice need not have a heading, and a wrong-way driver's is the other way.
        same_way |= heard.flagged(Flag.NOTICE) & (np.isnan(heard.heading_deg) | heard.flagged(Flag.WRONG_WAY))
        rows = np.flatnonzero(
            (ahead_m > 0) & (distance_m < HORIZON_M) & same_way & (heard.time_s > passed_on_s)
        )
        # Too many for one message: after those with flags, every head keeps the same, so tracks stay whole.
        order = np.lexsort((heard.vehicle[rows] * 2654435761 % (1 << 32), heard.flags[rows] == 0))
        rows = rows[order[: MAX_CLUSTER_VEHICLES - 1]]
        return heard[rows[np.lexsort((heard.time_s[rows], distance_m[rows]))]]


def _senders(reports: Reports) -> Ints:
    """A vehicle's notices are passed on beside its reports, as if another sent them."""
    return np.where(reports.flagged(Flag.NOTICE), ~reports.vehicle, reports.vehicle)


def _newest(heard: Reports) -> Reports:
    heard = heard[np.lexsort((heard.pooled, -np.floor(heard.time_s), _senders(heard)))]
    starts = starts_of_runs(_senders(heard))
    newest, owner = heard[starts], np.cumsum(starts) - 1
    recent = (heard.time_s > newest.time_s[owner] - FLAGS_HOLD_S) & ~heard.flagged(Flag.NOTICE)
    flags = newest.flags.copy()
    np.bitwise_or.at(flags, owner[recent], heard.flags[recent])
    return replace(newest, flags=flags * ~newest.pooled)


def _pack(pose: Pose, members: Reports, payload_bytes: float) -> bytes:
    distance_m = np.hypot(*pose.offsets_m(members.lat, members.lon))
    # A subcluster that was received is one record, and can be merged but never split.
    arrived_as: Ints = np.cumsum(~members.pooled | (np.diff(distance_m, prepend=-1) != 0)) - 1
    record = form_subclusters(np.zeros(arrived_as[-1] + 1, dtype=np.int64), payload_bytes)[arrived_as]
    record = set_apart(record, members.flags)
    # Alone in a record, a pooled member would pass for a vehicle's own report.
    kept = ~members.pooled | (np.bincount(record)[record] > 1)
    record = np.cumsum(starts_of_runs(record[kept])) - 1
    return encode_records(pool_reports(members[kept], record, distance_m[kept]), record)
