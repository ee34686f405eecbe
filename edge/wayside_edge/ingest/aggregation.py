"""Ratio-based aggregation (Thajchayapong et al. 2013, section V-E): fitting a cluster into one payload."""

import numpy as np

from wayside_edge.arrays import Bools, Floats, Ints, starts_of_runs
from wayside_edge.ingest.formats.native import encode_aggregate
from wayside_edge.ingest.reports import Reports
from wayside_edge.site.geodesy import wrap_degrees

# The paper's R, for 802.11b, and the size that it allows for one vehicle's record.
FULL_PAYLOAD_BYTES = 2313
RECORD_BYTES = 50
# What a cluster head hears reliably.
CLUSTER_RANGE_M = 300.0
# So many members' ids still fit beside the records at 0.3R.
MAX_CLUSTER_VEHICLES = 64


def form_clusters(along_m: Floats) -> Ints:
    """For vehicles sorted by position, the index of each one's head: the upstream-most in its cluster.

    Vehicles from different moments or roads can share one call if their positions are set far apart.
    """
    index = np.arange(len(along_m))
    next_head = np.minimum(
        np.searchsorted(along_m, along_m + CLUSTER_RANGE_M, "right"), index + MAX_CLUSTER_VEHICLES
    )
    is_head = np.append(np.diff(along_m, prepend=-np.inf) > CLUSTER_RANGE_M, True)
    heads = np.flatnonzero(is_head[:-1])
    while len(heads):
        heads = next_head[heads]
        heads = heads[~is_head[heads]]
        is_head[heads] = True
    return np.maximum.accumulate(index * is_head[:-1])


def form_subclusters(head: Ints, payload_bytes: float) -> Ints:
    """Numbers the records. In a cluster that does not fit, far members are pooled more than near ones."""
    rank = np.arange(len(head)) - head
    others = np.bincount(head, minlength=len(head))[head] - 1
    spare = max(int(payload_bytes // RECORD_BYTES), 2) - 1
    # Each subcluster has one member, plus a share of the surplus that grows with its distance.
    surplus = np.maximum(others - spare, 0)
    record = np.zeros(len(head), dtype=np.int64)
    for filled in range(min(spare, MAX_CLUSTER_VEHICLES)):
        record += rank > filled + np.floor(surplus * (filled / spare) ** 2)
    return np.cumsum(starts_of_runs(head) | starts_of_runs(record)) - 1


def set_apart(record: Ints, flags: Ints) -> Ints:
    """Gives each report that has flags a record of its own. A mean would move it, and hide that it stands."""
    flagged = flags != 0
    starts: Bools = starts_of_runs(record) | flagged | np.append(False, flagged[:-1])
    return np.cumsum(starts) - 1


def pool_reports(members: Reports, record: Ints, distance_m: Floats) -> Reports:
    """Gives each member its subcluster's mean, weighted by distance to the head."""
    weight, firsts = distance_m + 0.01, np.flatnonzero(starts_of_runs(record))[record]

    def mean(values: Floats, is_angle: bool = False) -> Floats:
        change = wrap_degrees(values - values[firsts]) if is_angle else values - values[firsts]
        pooled: Floats = (
            values[firsts] + (np.bincount(record, change * weight) / np.bincount(record, weight))[record]
        )
        return pooled

    return Reports(
        vehicle=members.vehicle,
        time_s=mean(members.time_s),
        lat=mean(members.lat),
        lon=wrap_degrees(mean(members.lon, is_angle=True)),
        speed_mps=np.maximum(mean(members.speed_mps), 0),
        heading_deg=mean(members.heading_deg, is_angle=True) % 360,
        pooled=np.bincount(record)[record] > 1,
        flags=members.flags,
    )


def encode_records(pooled: Reports, record: Ints) -> bytes:
    """One cluster, head first, as its wire message."""
    firsts = np.flatnonzero(starts_of_runs(record))
    columns = (pooled.time_s, pooled.lat, pooled.lon, pooled.speed_mps, pooled.heading_deg)
    values = np.column_stack(columns)[firsts].tolist()
    members = np.split(pooled.vehicle, firsts[1:])
    groups = zip(members, values, pooled.flags[firsts].tolist(), strict=True)
    return encode_aggregate([(ids.tolist(), *row, flags) for ids, row, flags in groups])
