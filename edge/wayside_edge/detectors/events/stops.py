"""Follows each sender that stands: since when, where exactly, what it says, and who drives past."""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from wayside_edge.detectors.events.samples import NO_ROAD, STEERING_MPS, Sample, Samples, distance_m, listed
from wayside_edge.ingest.reports import Flag
from wayside_edge.traffic.fixes import ROAD_STRIDE_M, Fix
from wayside_edge.traffic.placing import STANDSTILL_MPS
from wayside_edge.traffic.steps import HISTORY_S, Steps

# A standing receiver's position stays within this, and another id that begins this near is the same vehicle.
WANDER_M, SAME_VEHICLE_M = 20.0, 6.0
# Two reports of the slowest sender, and a little more.
FORGET_AFTER_S = 130.0
# A jam of every vehicle on some kilometres of motorway.
MAX_STOPS = 4000
# Lights come in only some of a sender's messages.
FLAGS_LAST_S = 3.0
MAX_PASSERS = 24


class Passer(NamedTuple):
    time_s: float
    speed_mps: float
    # The share of its own recent speed that it kept.
    speed_share: float
    right_m: float
    # Whether its reports were close enough together to show a swerve.
    closely_seen: bool


@dataclass(eq=False)
class Stop:
    first: Sample
    last: Sample
    since_s: float
    # Means over its samples, in which GNSS error slowly cancels.
    position_m: float
    right_m: float
    samples: int = 1
    flags: int = 0
    flags_s: float = -inf
    # Its moving samples before the stop. None until a rule has asked for them.
    approach: list[Sample] | None = None
    # By track, oldest first.
    passers: dict[int, Passer] = field(default_factory=dict)
    # The time of the last sample that a tick has dealt with.
    judged_s: float = -inf
    # While there is an innocent reason, it is looked at only now and then.
    excused_until_s: float = -inf
    # It has seemed to stand beyond the shoulder.
    seemed_parked: bool = False
    # It is an incident, or else for good no business of this road.
    confirmed: bool = False
    dismissed: bool = False

    @property
    def road(self) -> int:
        return self.first.road

    def says(self, flags: Flag) -> bool:
        return bool(self.flags & flags.value)

    def hear(self, sample: Sample) -> None:
        self.last = sample
        if sample.flags or sample.time_s - self.flags_s > FLAGS_LAST_S:
            self.excused_until_s = -inf if sample.flags & ~self.flags else self.excused_until_s
            self.flags, self.flags_s = sample.flags, sample.time_s
        if sample.road == self.road and sample is not self.first:
            self.samples += 1
            self.position_m += (sample.position_m - self.position_m) / self.samples
            self.right_m += (sample.right_m - self.right_m) / self.samples

    def watch(self, steps: Steps) -> None:
        """Notes the vehicles whose steps lead past it."""
        along_m = self.road * ROAD_STRIDE_M + self.position_m
        for row in np.flatnonzero(
            (steps.start[Fix.ALONG] < along_m) & (steps.end[Fix.ALONG] >= along_m)
        ).tolist():
            start, end = steps.start[:, row], steps.end[:, row]
            step = end - start
            there = (start + step * (along_m - start[Fix.ALONG]) / step[Fix.ALONG]).tolist()
            # Between two distant reports it may have stood too.
            speed_mps = float(min(there[Fix.SPEED], 1.2 * step[Fix.ALONG] / step[Fix.TIME]))
            if speed_mps >= STEERING_MPS:
                share, closely = speed_mps / float(steps.own_speed_mps[row]), bool(step[Fix.TIME] <= 2.5)
                self.passers[int(end[Fix.TRACK])] = Passer(
                    there[Fix.TIME], speed_mps, share, there[Fix.RIGHT], closely
                )
        # The first since it stood shows for how long it has been overtaken.
        first = next((track for track, one in self.passers.items() if one.time_s >= self.since_s), None)
        for track in list(self.passers)[: 1 - MAX_PASSERS]:
            if track != first:
                del self.passers[track]

    def watch_probes(self, window: Samples) -> None:
        """Notes those that pass it between two reports which are too far apart to make a step."""
        rows = np.flatnonzero((window["road"] == self.road) & (window["speed_mps"] >= STEERING_MPS))
        rows = rows[np.lexsort((window["time_s"][rows], window["sender"][rows]))]
        past, same = window["position_m"][rows] > self.position_m, np.diff(window["sender"][rows]) == 0
        apart = np.diff(window["time_s"][rows]) > HISTORY_S
        for at in np.flatnonzero(same & past[1:] & ~past[:-1] & apart):
            start, end = listed(window[rows[at : at + 2]])
            speed_mps = (end.position_m - start.position_m) / (end.time_s - start.time_s)
            time_s = start.time_s + (self.position_m - start.position_m) / speed_mps
            self.passers[~abs(end.sender)] = Passer(time_s, speed_mps, 1.0, end.right_m, False)


class Stops:
    def __init__(self) -> None:
        self.by_sender: dict[int, Stop] = {}

    def update(self, samples: list[Sample], now_s: float) -> list[Stop]:
        """Takes the samples of senders that stand or stood. Returns the stops that have driven on."""
        left = []
        # Known senders first, so that a new id takes over only a stop that has fallen silent.
        for sample in sorted(samples, key=lambda one: one.sender not in self.by_sender):
            stop = self.by_sender.get(sample.sender)
            if stop is not None and sample.time_s < stop.last.time_s:
                continue
            if stop is not None and _has_left(stop, sample):
                left.append(self.by_sender.pop(sample.sender))
                stop = None
            if stop is None and sample.speed_mps < STANDSTILL_MPS and not sample.flags & Flag.CANCELLED.value:
                stop = self._begin(sample)
            if stop is not None:
                stop.hear(sample)
        self.by_sender = {
            sender: stop
            for sender, stop in self.by_sender.items()
            if abs(now_s - stop.last.time_s) < FORGET_AFTER_S
        }
        return left

    def _begin(self, sample: Sample) -> Stop | None:
        stop = self._under_old_id(sample)
        if stop is not None:
            del self.by_sender[stop.last.sender]
        elif sample.road == NO_ROAD or len(self.by_sender) >= MAX_STOPS:
            return None
        else:
            stop = Stop(sample, sample, sample.time_s, sample.position_m, sample.right_m)
        self.by_sender[sample.sender] = stop
        return stop

    def _under_old_id(self, sample: Sample) -> Stop | None:
        if not np.isnan(sample.course_deg) and sample.sender >= 0:
            # It has driven here under this id.
            return None
        # A degree of latitude is 111 km: this spares working out most distances.
        near = (s for s in self.by_sender.values() if abs(s.last.lat - sample.lat) < SAME_VEHICLE_M / 1.1e5)
        silent = [
            s for s in near if s.last.time_s < sample.time_s and (s.last.sender < 0) == (sample.sender < 0)
        ]
        stop = min(silent, key=lambda stop: distance_m(stop.last, sample), default=None)
        return stop if stop is not None and distance_m(stop.last, sample) <= SAME_VEHICLE_M else None


def _has_left(stop: Stop, sample: Sample) -> bool:
    if sample.speed_mps >= STEERING_MPS or sample.flags & Flag.CANCELLED.value:
        return True
    return sample.road == stop.road and abs(sample.position_m - stop.position_m) > WANDER_M
