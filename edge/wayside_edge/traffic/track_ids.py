"""Which id each track goes by. A busy site remembers 15,000, which as dictionaries would take 4 MB."""

import numpy as np

from wayside_edge.arrays import Bools, Ints


class TrackIds:
    """An id has at most one track, and a track at most one id."""

    def __init__(self) -> None:
        # In order of id. The last is the tick in which it was last heard.
        self._vehicle: Ints = np.empty(0, dtype=np.int64)
        self._track: Ints = np.empty(0, dtype=np.int64)
        self._heard_tick: Ints = np.empty(0, dtype=np.int64)

    def tracks_of(self, vehicles: Ints) -> Ints:
        """-1 for an id that has none."""
        if not len(self._vehicle):
            return np.full(len(vehicles), -1)
        rows = np.minimum(self._vehicle.searchsorted(vehicles), len(self._vehicle) - 1)
        return np.where(self._vehicle[rows] == vehicles, self._track[rows], -1)

    def assign(self, vehicles: Ints, tracks: Ints, tick: int) -> None:
        """These ids now have these tracks, or none for -1. Any other id that had one of them loses it."""
        kept = np.flatnonzero(~(_among(self._vehicle, vehicles) | _among(self._track, tracks)))
        vehicles, tracks = vehicles[tracks >= 0], tracks[tracks >= 0]
        self._vehicle = np.concatenate([self._vehicle[kept], vehicles])
        self._track = np.concatenate([self._track[kept], tracks])
        self._heard_tick = np.concatenate([self._heard_tick[kept], np.full(len(tracks), tick)])
        self._keep(self._vehicle.argsort(kind="stable"))

    def forget_before(self, tick: int) -> None:
        self._keep(np.flatnonzero(self._heard_tick >= tick))

    def _keep(self, rows: Ints) -> None:
        self._vehicle, self._track = self._vehicle[rows], self._track[rows]
        self._heard_tick = self._heard_tick[rows]


def _among(values: Ints, some: Ints) -> Bools:
    """As np.isin, without its cost for each call. `some` is not empty."""
    some = np.sort(some)
    found: Bools = some[np.minimum(some.searchsorted(values), len(some) - 1)] == values
    return found
