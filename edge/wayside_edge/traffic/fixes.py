"""The table of placed reports that tracking works on: one column a report, one row a quantity."""

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.ingest.ticks import TICK_S as TICK_S
from wayside_edge.ingest.ticks import tick_of as tick_of

# ALONG_M runs through all roads, far apart; SLOT is the same place in segments, with a fraction.
TRACK, TIME_S, ALONG_M, SLOT, RIGHT_M, SPEED_MPS, POOLED, HEADING_AGREES = range(8)
ROAD_STRIDE_M = 1e8
NO_FIXES: Floats = np.empty((8, 0))

# Track number and time share one float64 sort key, which leaves time 15 µs of resolution.
MAX_TRACKS = 1 << 24
_KEY_SPAN_S = 8192.0


def pack(fixes: Floats, tick: int) -> Floats:
    """One tick's fixes in less than half the memory, rounded to float32."""
    road = np.rint(fixes[ALONG_M] / ROAD_STRIDE_M)
    packed = fixes[:HEADING_AGREES].astype(np.float32)
    packed[TIME_S] = fixes[TIME_S] - tick * TICK_S
    packed[ALONG_M] = fixes[ALONG_M] - road * ROAD_STRIDE_M
    packed[POOLED] = 4 * road + 2 * fixes[POOLED] + fixes[HEADING_AGREES]
    return packed


def unpack(packed: Floats, tick: int) -> Floats:
    flags = packed[POOLED].astype(np.int64)
    fixes = np.concatenate([packed, flags[None] & 1], dtype=np.float64)
    fixes[TIME_S] += tick * TICK_S
    fixes[ALONG_M] += (flags >> 2) * ROAD_STRIDE_M
    fixes[POOLED] = flags >> 1 & 1
    return fixes


def track_time_key(fixes: Floats) -> Floats:
    """Orders by track, then time. Whole seconds stay whole, and tracks are an hour or more apart."""
    key: Floats = fixes[TRACK] * _KEY_SPAN_S + (fixes[TIME_S] - np.floor(fixes[TIME_S].min(initial=np.inf)))
    return key
