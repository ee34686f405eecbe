"""The table of placed reports that tracking works on: one column a report, one row a quantity."""

import zlib
from enum import IntEnum

import numpy as np

from wayside_edge.arrays import Floats, Ints
from wayside_edge.ingest.ticks import TICK_S as TICK_S
from wayside_edge.ingest.ticks import tick_of as tick_of


class Fix(IntEnum):
    """The table's rows, in seconds and metres."""

    # Until the report has a track: how many more it stands for, which were thinned out while they waited.
    TRACK = 0
    TIME = 1
    # Runs through all roads, ROAD_STRIDE_M apart.
    ALONG = 2
    # The same place in segments, with a fraction.
    SLOT = 3
    RIGHT = 4
    SPEED = 5
    POOLED = 6
    # A `placing.Fit` until the report's road is chosen. From then on, 1 if it may start a track.
    FIT = 7


ROAD_STRIDE_M = 1e8
NO_FIXES: Floats = np.empty((8, 0))

# Track number and time share one float64 sort key, which leaves time 15 µs of resolution.
MAX_TRACKS = 1 << 24
_KEY_SPAN_S = 8192.0


def road_of(fixes: Floats) -> Ints:
    road: Ints = np.rint(fixes[Fix.ALONG] / ROAD_STRIDE_M).astype(np.int64)
    return road


def pack(fixes: Floats, tick: int) -> Floats:
    """One tick's fixes in less than half the memory, rounded to float32."""
    road = road_of(fixes)
    packed = fixes[: Fix.FIT].astype(np.float32)
    packed[Fix.TIME] = fixes[Fix.TIME] - tick * TICK_S
    packed[Fix.ALONG] = fixes[Fix.ALONG] - road * ROAD_STRIDE_M
    packed[Fix.POOLED] = 4 * road + 2 * fixes[Fix.POOLED] + fixes[Fix.FIT]
    return packed


def unpack(packed: Floats, tick: int) -> Floats:
    flags = packed[Fix.POOLED].astype(np.int64)
    fixes = np.concatenate([packed, flags[None] & 1], dtype=np.float64)
    fixes[Fix.TIME] += tick * TICK_S
    fixes[Fix.ALONG] += (flags >> 2) * ROAD_STRIDE_M
    fixes[Fix.POOLED] = flags >> 1 & 1
    return fixes


def compress(packed: Floats) -> bytes:
    """Neighbours are mostly one vehicle a second apart, so the high bytes of their differences repeat."""
    changes = np.diff(packed.view(np.uint32), prepend=np.uint32(0))
    planes = np.ascontiguousarray(changes).view(np.uint8).reshape(len(packed), -1, 4).swapaxes(1, 2)
    packer = zlib.compressobj(1, memLevel=5, strategy=zlib.Z_RLE)
    return packer.compress(planes.tobytes()) + packer.flush()


def decompress(data: bytes) -> Floats:
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(Fix.FIT, 4, -1)
    changes = np.ascontiguousarray(planes.swapaxes(1, 2)).view(np.uint32)[..., 0]
    packed: Floats = changes.cumsum(axis=1, dtype=np.uint32).view(np.float32)
    return packed


def track_time_key(fixes: Floats) -> Floats:
    """Orders by track, then time. Whole seconds stay whole, and tracks are an hour or more apart."""
    key: Floats = fixes[Fix.TRACK] * _KEY_SPAN_S + (
        fixes[Fix.TIME] - np.floor(fixes[Fix.TIME].min(initial=np.inf))
    )
    return key
