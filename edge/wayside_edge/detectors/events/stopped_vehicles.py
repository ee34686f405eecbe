"""Stopped and crashed vehicles as findings: one for each place, however many senders stand there."""

from dataclasses import dataclass, field

import numpy as np

from wayside_edge.arrays import Ints
from wayside_edge.detectors.events.lane_use import LaneUse
from wayside_edge.detectors.events.queues import next_in_line
from wayside_edge.detectors.events.samples import NO_ROAD, RecentSamples, Sample, Samples, listed
from wayside_edge.detectors.events.stop_rules import (
    BROKEN_DOWN,
    PARKED_MARGIN_M,
    SHOULDER_M,
    WARNING_LIGHTS,
    StopRules,
    is_doubted,
)
from wayside_edge.detectors.events.stops import SAME_VEHICLE_M, Stop, Stops
from wayside_edge.detectors.interface import EVENTS, EndReason, Finding
from wayside_edge.ingest.reports import Flag
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.monitor import Tick
from wayside_edge.traffic.placing import STANDSTILL_MPS
from wayside_edge.traffic.segments import Segments
from wayside_edge.traffic.steps import Steps
from wayside_edge.wording import counted

CRASHED = Flag.AIRBAG | Flag.CRASH
# Senders this near each other are one incident. A crashed vehicle can slide this far.
SAME_SCENE_M = 150.0
# A crash throws vehicles further than anyone parks.
CRASH_OUTSIDE_M = 3 * SHOULDER_M
# One whose airbag flag is on while it drives this far has a faulty flag.
DRIVEN_AWAY_M = 400.0
# Waiting a little after the last has left keeps one alert for a line of vehicles behind an obstacle.
# In a jam its leaving is no all-clear, and the model gets time to take the alert over.
LEFT_FOR_S, LEFT_JAM_FOR_S = 20.0, 60.0
# A sender that falls silent has often only been switched off, and a crashed one broken.
SILENT_S, CRASH_SILENT_S = 150.0, 600.0
# Those who wait behind an incident say nothing about the place.
QUEUE_REACH_M = 300.0
# After this long a scene has a kind: a precursor if most of this stretch before it is congested.
CLASSIFY_AFTER_S, QUEUE_M = 120.0, 300.0
# A driver who only waits for a gap has usually driven on by then.
LASTING_S = 180.0
# These bound the work of a tick, whatever is sent.
MAX_JUDGED, MAX_SCENES = 12, 64

_SAYINGS = (
    (Flag.AIRBAG, "reports that its airbag has fired"),
    (Flag.CRASH, "reports a crash"),
    (Flag.DISABLED, "stands {where} and reports that it has broken down"),
    (Flag.STATIONARY, "stands {where} and sends a stationary-vehicle warning"),
    (Flag.EMERGENCY, "of the emergency or recovery services stands {where}"),
    (Flag.HAZARD, "stands {where} with its hazard lights on"),
)
_ENDINGS: dict[EndReason, str] = {
    "recovered": "The vehicle has driven on, or taken its warning back.",
    "no_data": "The vehicle has stopped reporting. It may still be there.",
    "ignored": "The vehicle has turned out to be parked beside the road.",
}
_DOUBT = " This is doubted: other vehicles drive through its place without reacting."


@dataclass(eq=False)
class Scene:
    key: str
    road: int
    position_m: float
    right_m: float
    # All that its senders have said.
    flags: int = 0
    where: str = "in a lane"
    lane: int | None = None
    witnesses: int = 1
    doubted: bool = False
    # These count ticks and never read the clock, which can jump.
    unheard_s: float = 0.0
    age_s: float = 0.0
    kind: str = "unclassified"
    jammed: bool = False
    ending: EndReason = "no_data"
    # Those that reported a crash, the latest last.
    crashed: list[int] = field(default_factory=list)

    @property
    def is_crash(self) -> bool:
        return bool(self.flags & CRASHED.value)

    @property
    def confidence(self) -> float:
        """The rules have no score. A sender's own word ranks first, and then a stop that has lasted."""
        if self.doubted:
            return 0.3
        first = 0.95 if self.flags & BROKEN_DOWN.value else 0.7 if self.flags & WARNING_LIGHTS.value else 0.55
        return first + (0.95 - first) * min(max(self.age_s - self.unheard_s, 0) / LASTING_S, 1)

    @property
    def over(self) -> bool:
        silent_s = CRASH_SILENT_S if self.is_crash else SILENT_S
        left_s = LEFT_JAM_FOR_S if self.jammed else LEFT_FOR_S
        return self.unheard_s >= (silent_s if self.ending == "no_data" else left_s)

    def pass_tick(self, congested_segments: int) -> None:
        """`congested_segments` are those just before it."""
        self.unheard_s += TICK_S
        self.age_s += TICK_S
        # The sender alone can make one segment look congested.
        self.jammed = congested_segments >= 2
        # The model may never see a stop that disturbs nobody, so the rules give a kind too.
        if self.age_s >= CLASSIFY_AFTER_S and self.kind != "precursor":
            self.kind = "precursor" if congested_segments >= 3 else "transient"

    def words(self) -> str:
        sayings = (words for flag, words in _SAYINGS if self.flags & flag.value)
        words = f"A vehicle {next(sayings, 'stands {where} with no queue to explain it')}."
        more = f" This rests on {counted(self.witnesses, 'vehicle')}." * (self.witnesses > 1)
        return words.format(where=self.where) + more + _DOUBT * self.doubted


class StoppedVehicles:
    def __init__(self, segments: Segments, recent: RecentSamples, lane_use: LaneUse) -> None:
        self.scenes: list[Scene] = []
        self.rules = StopRules(segments, recent, lane_use)
        self._segments, self._recent, self._lane_use = segments, recent, lane_use
        self._stops = Stops()
        self._earlier_steps: Steps | None = None
        self._earlier_senders: Ints = np.empty(0, np.int64)

    def update(self, tick: Tick, fresh: Samples) -> list[Finding]:
        steps = [tick.steps] if self._earlier_steps is None else [self._earlier_steps, tick.steps]
        self._earlier_steps = tick.steps
        wanted = (fresh["speed_mps"] < STANDSTILL_MPS) | (fresh["flags"] != 0)
        earlier_senders, self._earlier_senders = self._earlier_senders, fresh["sender"]
        if not (self.scenes or self._stops.by_sender or wanted.any()):
            return []
        for scene in self.scenes:
            behind = self._segments.span(scene.road, scene.position_m - QUEUE_M, scene.position_m)
            scene.pass_tick(int(tick.conditions.congested[behind].sum()))
        # A jam beyond the site is heard too. There only a new id matters, which may be a known stop's.
        wanted &= (
            (fresh["road"] != NO_ROAD) | (fresh["flags"] != 0) | ~np.isin(fresh["sender"], earlier_senders)
        )
        followed = [*self._stops.by_sender, *(sender for scene in self.scenes for sender in scene.crashed)]
        wanted |= np.isin(fresh["sender"], [*followed, *fresh["sender"][wanted].tolist()])
        samples = listed(fresh[wanted & ~fresh["pooled"]])
        for sample in samples:
            if sample.flags & CRASHED.value or sample.speed_mps >= STANDSTILL_MPS or sample.sender < 0:
                self._follow_crash(sample, tick.end_s)
        for stop in self._stops.update(samples, tick.end_s):
            self._note_leaving(stop)
        stops = [stop for stop in self._stops.by_sender.values() if not stop.dismissed]
        heard = [stop for stop in stops if stop.last.time_s > stop.judged_s]
        self._judge(stops, steps, tick)
        for stop in (stop for stop in heard if stop.confirmed):
            self._hold_scene(stop, stops, tick.end_s)
        findings = [self._finding(scene) for scene in self.scenes]
        self.scenes = [scene for scene in self.scenes if not scene.over]
        return findings

    def _judge(self, stops: list[Stop], steps: list[Steps], tick: Tick) -> None:
        in_line = next_in_line(stops)
        due = [stop for stop in stops if stop.confirmed or stop.says(BROKEN_DOWN) or stop not in in_line]
        due.sort(key=lambda stop: (not stop.flags and not stop.confirmed, stop.judged_s))
        for stop in due[:MAX_JUDGED]:
            for some in steps:
                stop.watch(some)
            if not stop.confirmed:
                self.rules.judge(stop, tick.end_s, tick.conditions.congested)
                stop.confirmed |= self._resumes_scene(stop)
            stop.judged_s = stop.last.time_s

    def _resumes_scene(self, stop: Stop) -> bool:
        """A sender heard again where one stood, as after a restart, need not prove itself again."""
        scene = self._scene_at(stop.road, stop.position_m)
        if scene is None or stop.approach or stop.dismissed or scene.unheard_s == 0:
            return False
        return bool(
            np.hypot(scene.position_m - stop.position_m, scene.right_m - stop.right_m) <= SAME_VEHICLE_M
        )

    def _hold_scene(self, stop: Stop, stops: list[Stop], now_s: float) -> None:
        scene = self._scene_at(stop.road, stop.position_m) or self._open(stop.first, now_s)
        if scene is None:
            return
        across = self._lane_use.across(stop.road, stop.position_m)
        outside_m = across.outside_m(stop.right_m)
        if outside_m > SHOULDER_M + 2 * PARKED_MARGIN_M and not scene.is_crash:
            stop.confirmed, scene.ending = False, "ignored"
            return
        near = (one for one in stops if one.road == stop.road and abs(one.position_m - stop.position_m) < 50)
        senders = {one.last.sender for one in near if one.confirmed or one.flags} | set(scene.crashed)
        scene.witnesses = max(scene.witnesses, _vehicles(senders))
        scene.flags |= stop.flags
        # The first of its senders speaks for a scene.
        if scene.unheard_s > 0 or stop.first.sender in scene.crashed:
            scene.position_m, scene.right_m = stop.position_m, stop.right_m
            scene.where = "on the shoulder" if outside_m > 0 else "in a lane"
            scene.lane, scene.doubted = across.lane(stop.right_m), is_doubted(stop, across)
        scene.unheard_s, scene.ending = 0.0, "no_data"

    def _note_leaving(self, stop: Stop) -> None:
        if stop.confirmed:
            scene = self._scene_at(stop.road, stop.position_m)
            if scene is not None and not scene.is_crash:
                scene.ending = "recovered"
                if not scene.jammed:
                    self.rules.learn_from_alert(stop)
            return
        # In a queue those ahead leave first. One that is still there may be what this one waited for.
        standing = (one for one in self._stops.by_sender.values() if not one.dismissed)
        causes: list[Scene | Stop] = [*self.scenes, *standing]
        ahead_m = (one.position_m - stop.position_m for one in causes if one.road == stop.road)
        if not any(0 < metres < QUEUE_REACH_M for metres in ahead_m):
            self.rules.learn_from(stop)

    def _follow_crash(self, sample: Sample, now_s: float) -> None:
        scene = next((scene for scene in self.scenes if sample.sender in scene.crashed), None)
        if scene is not None:
            away = sample.road != scene.road or abs(sample.position_m - scene.position_m) > DRIVEN_AWAY_M
            if sample.flags & Flag.CANCELLED.value or (away and sample.speed_mps >= STANDSTILL_MPS):
                scene.ending = "recovered"
            elif sample.flags & CRASHED.value:
                scene.unheard_s = 0.0
        elif sample.flags & CRASHED.value and (there := self._crash_place(sample)):
            scene = self._scene_at(there.road, there.position_m) or self._open(there, now_s)
            if scene is not None:
                scene.flags, scene.unheard_s, scene.ending = scene.flags | sample.flags, 0.0, "no_data"
                scene.crashed = [*scene.crashed, sample.sender][-MAX_JUDGED:]
                scene.witnesses = max(scene.witnesses, _vehicles(set(scene.crashed)))

    def _crash_place(self, sample: Sample) -> Sample | None:
        """The sample, placed on the road that it crashed on. None if there is none, or its flag is stuck."""
        earlier = (one for one in self._recent.path(sample.sender) if one.flags & CRASHED.value)
        if sum(one.speed_mps >= 10 and sample.time_s - one.time_s > 15 for one in earlier) > 1:
            return None
        ways = (
            (sample.road, sample.position_m, sample.right_m, CRASH_OUTSIDE_M),
            # A wrong-way driver, or a vehicle that has come through the barrier.
            (sample.against_road, sample.against_position_m, sample.against_right_m, -1.0),
        )
        places = [
            (outside_m, sample._replace(road=road, position_m=position_m, right_m=right_m))
            for road, position_m, right_m, most_m in ways
            if road != NO_ROAD
            and 0 <= position_m <= self._segments.centerlines[road].length_m
            and (outside_m := self._lane_use.across(road, position_m).outside_m(right_m)) <= most_m
        ]
        if len(places) == 2 and places[0][0] > SHOULDER_M:
            places.reverse()
        return places[0][1] if places else None

    def _scene_at(self, road: int, position_m: float) -> Scene | None:
        near = [s for s in self.scenes if s.road == road and abs(s.position_m - position_m) <= SAME_SCENE_M]
        return min(near, key=lambda scene: abs(scene.position_m - position_m), default=None)

    def _open(self, sample: Sample, now_s: float) -> Scene | None:
        if len(self.scenes) >= MAX_SCENES:
            return None
        key = f"stop {now_s:.0f} {sample.road} {sample.position_m:.0f}"
        self.scenes.append(Scene(key, sample.road, sample.position_m, sample.right_m, unheard_s=TICK_S))
        return self.scenes[-1]

    def _finding(self, scene: Scene) -> Finding:
        return Finding(
            detector=EVENTS,
            key=scene.key,
            road=self._segments.site.roads[scene.road].id,
            position_m=scene.position_m,
            confidence=scene.confidence,
            evidence=_ENDINGS[scene.ending] if scene.over else scene.words(),
            kind=scene.kind,
            cause="crash" if scene.is_crash else "stopped_vehicle",
            lane=scene.lane,
            witnesses=scene.witnesses,
            doubted=scene.doubted,
            may_be_waiting=not scene.flags,
            end_reason=scene.ending if scene.over else None,
        )


def _vehicles(senders: set[int]) -> int:
    """A vehicle and its notices are one."""
    return len({max(sender, ~sender) for sender in senders})
