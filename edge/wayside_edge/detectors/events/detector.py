"""The rules as one of the pipeline's detectors, with their lasting state."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from math import inf
from typing import Any

import numpy as np

from wayside_edge.arrays import Bools
from wayside_edge.detectors.events.lane_use import LaneUse
from wayside_edge.detectors.events.samples import NO_ROAD, RecentSamples, Samples, flagged
from wayside_edge.detectors.events.stopped_vehicles import Scene, StoppedVehicles
from wayside_edge.detectors.events.wrong_way import Driver, WrongWayDrivers
from wayside_edge.detectors.interface import EVENTS, Finding
from wayside_edge.ingest.reports import Flag, Reports
from wayside_edge.traffic.history import passages
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.segments import Segments

# Hard braking by this many vehicles within this distance and two minutes marks a place...
BRAKING_VEHICLES, BRAKING_REACH_M = 3, 150.0
# ...if they are this share of those that pass, since in a crowd a few always do...
BRAKING_SHARE = 0.5
# ...unless they were at walking pace, where the flag is known to be raised for nothing.
BRAKING_MPS = 5.0
_HARD_BRAKING = Flag.HARD_BRAKE | Flag.ABS
# The model places what it makes of one standing sender within this distance of it.
DOUBT_REACH_M = 300.0


def share_doubt(from_rules: list[Finding], from_model: list[Finding]) -> list[Finding]:
    """The model believes every sender. Without a queue, it has no more than a doubted one's word."""
    doubted = [one for one in from_rules if one.doubted]

    def is_tainted(finding: Finding) -> bool:
        near_m = (abs(one.position_m - finding.position_m) for one in doubted if one.road == finding.road)
        return finding.queue_tail_m is None and min(near_m, default=inf) <= DOUBT_REACH_M

    return [replace(one, doubted=True) if is_tainted(one) else one for one in from_model]


class EventDetector:
    name = EVENTS

    def __init__(self, segments: Segments, guessed_roads: bool = False) -> None:
        self._segments = segments
        self._recent, self._lane_use = RecentSamples(segments), LaneUse(segments)
        self._stopped = StoppedVehicles(segments, self._recent, self._lane_use)
        self._wrong_way = WrongWayDrivers(segments, self._recent, self._lane_use, guessed_roads)
        self._end_s = inf
        # By slot: where several vehicles have lately braked hard. That is no alert, but supports the model.
        self.hard_braking: Bools = np.zeros(segments.slots, dtype=bool)

    def add(self, reports: Reports) -> None:
        self._recent.add(reports)

    def needs_ticks_from_s(self) -> float:
        """The rules also hear senders that are no traffic on any road, for which no tick would close."""
        return self._end_s if self._stopped.scenes or self._wrong_way.drivers else self._recent.next_s()

    def update(self, tick: Tick) -> list[Finding]:
        self._end_s = tick.end_s
        fresh = self._recent.advance(tick.end_s)
        self._lane_use.learn(self._for_learning(fresh))
        if self.hard_braking.any() or flagged(fresh, _HARD_BRAKING).any():
            self._find_hard_braking(self._recent.window, tick)
        findings = self._stopped.update(tick, fresh) + self._wrong_way.update(fresh, tick.end_s)
        self._recent.release_window()
        return findings

    def problems(self) -> list[str]:
        return [
            f"road {road.id!r} is drawn backwards: traffic drives the other way, so reverse its centerline"
            for number, road in enumerate(self._segments.site.roads)
            if self._lane_use.drawn_backwards(number)
        ]

    def snapshot(self) -> dict[str, Any]:
        places = self._stopped.rules.waiting_places
        return {
            road.id: {
                "driven_m": self._lane_use.driven_m[self._segments.of_road(number)].astype("<f4").tobytes(),
                "waited_s": places.waited_s[self._segments.of_road(number)].astype("<f8").tobytes(),
                "scenes": [asdict(scene) for scene in self._stopped.scenes if scene.road == number],
                "drivers": [asdict(driver) for driver in self._wrong_way.drivers if driver.road == number],
            }
            for number, road in enumerate(self._segments.site.roads)
        }

    def prepare_restore(self, stored: dict[str, Any], roads: Mapping[str, int]) -> Callable[[], None]:
        places = self._stopped.rules.waiting_places
        driven_m, waited_s = np.zeros_like(self._lane_use.driven_m), np.full_like(places.waited_s, -inf)
        scenes, drivers = [], []
        for road_id, number in roads.items():
            road, slots = stored[road_id], self._segments.of_road(number)
            driven_m[slots] = np.frombuffer(road["driven_m"], "<f4").reshape(driven_m[slots].shape)
            # State may be from before the later ways to wait.
            waits_s = np.frombuffer(road["waited_s"], "<f8").reshape(len(waited_s[slots]), -1)
            waited_s[slots, : waits_s.shape[1]] = waits_s
            scenes += [Scene(**scene | {"road": number}) for scene in road["scenes"]]
            drivers += [Driver(**driver | {"road": number}) for driver in road["drivers"]]
        if not np.isfinite(driven_m).all():
            raise ValueError("the saved state is damaged (its lane use is not numbers)")

        def restore() -> None:
            self._lane_use.driven_m[:], places.waited_s = driven_m, waited_s
            self._stopped.scenes, self._wrong_way.drivers = scenes, drivers

        return restore

    def _for_learning(self, fresh: Samples) -> Samples:
        """Wrong-way drivers count as in the road's middle, or they would pass for a carriageway."""
        for driver in self._wrong_way.drivers:
            fresh = fresh.copy()
            fresh["against_right_m"][fresh["sender"] == driver.sender] = 0
        return fresh

    def _find_hard_braking(self, window: Samples, tick: Tick) -> None:
        braking = window[flagged(window, _HARD_BRAKING)]
        braking = braking[(braking["road"] != NO_ROAD) & (braking["speed_mps"] >= BRAKING_MPS)]
        # Each vehicle counts once, where it last braked.
        places = {
            max(sender, ~sender): (road, position_m)
            for sender, road, position_m in braking[["sender", "road", "position_m"]].tolist()
        }
        vehicles = np.zeros(self._segments.slots)
        for road, position_m in places.values():
            vehicles[
                self._segments.span(road, position_m - BRAKING_REACH_M / 2, position_m + BRAKING_REACH_M)
            ] += 1
        # The two longest windows lie either side of two minutes.
        passed = passages(tick.history.windows[-2:]).mean(axis=0)
        self.hard_braking[:] = vehicles >= np.maximum(BRAKING_VEHICLES, BRAKING_SHARE * passed)
