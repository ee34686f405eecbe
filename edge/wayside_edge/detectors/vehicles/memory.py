"""Runs a network tick by tick, and keeps what it remembers of each segment in between."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from wayside_edge.arrays import Floats
from wayside_edge.detectors.network import Network
from wayside_edge.traffic.monitor import MAX_RESUMED_GAP_S
from wayside_edge.traffic.segments import Segments

_STORED_FLOAT = "<f2"
# Far above what a network holds, and within what can be stored.
_MAX_VALUE = 60_000


class RememberingScorer:
    def __init__(self, graph: bytes, segments: Segments) -> None:
        self._network, self._segments = Network(graph), segments
        self._memory: Floats = np.zeros((segments.slots, self._network.memory_size), dtype=np.float32)
        self._time_s = -math.inf

    def __call__(self, time_s: float, features: Floats) -> Floats:
        if not abs(time_s - self._time_s) <= MAX_RESUMED_GAP_S:
            self._memory = np.zeros_like(self._memory)
        scores, memory = self._network.step(features, self._memory)
        # A value that is no number would stay for ever, and spread along the road.
        self._memory, self._time_s = np.where(np.abs(memory) < _MAX_VALUE, memory, 0), time_s
        return scores

    def snapshot(self) -> dict[str, Any] | None:
        if not self._memory.size or self._time_s == -math.inf:
            return None
        roads = {
            road.id: self._memory[self._segments.of_road(number)].astype(_STORED_FLOAT).tobytes()
            for number, road in enumerate(self._segments.site.roads)
        }
        return {"network": self._network.checksum, "time_s": self._time_s, "roads": roads}

    def prepare_restore(self, stored: dict[str, Any] | None, roads: Mapping[str, int]) -> Callable[[], None]:
        """What another network remembered means nothing to this one, and is left out."""
        memory, time_s = np.zeros_like(self._memory), -math.inf
        if stored is not None and stored["network"] == self._network.checksum:
            time_s = float(stored["time_s"])
            for road_id, number in roads.items():
                own = memory[self._segments.of_road(number)]
                own[:] = np.frombuffer(stored["roads"][road_id], _STORED_FLOAT).reshape(own.shape)

        def restore() -> None:
            self._memory, self._time_s = np.nan_to_num(memory, posinf=0, neginf=0), time_s

        return restore
