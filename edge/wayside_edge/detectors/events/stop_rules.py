"""Decides whether a standing sender is an incident, and whether to believe it."""

from math import inf, isnan
from statistics import median

import numpy as np

from wayside_edge.arrays import Bools
from wayside_edge.detectors.events import approach
from wayside_edge.detectors.events.lane_use import CrossSection, LaneUse
from wayside_edge.detectors.events.queues import QUEUE_SPEED_SHARE, Surroundings, Wait, WaitingPlaces
from wayside_edge.detectors.events.samples import STEERING_MPS, RecentSamples
from wayside_edge.detectors.events.stops import Passer, Stop
from wayside_edge.ingest.reports import Flag
from wayside_edge.site.geodesy import offsets_m, wrap_degrees
from wayside_edge.traffic.placing import LANE_WIDTH_M, MAX_HEADING_ERROR_DEG
from wayside_edge.traffic.segments import Segments

# Said outright, so no queue explains it.
BROKEN_DOWN = Flag.DISABLED | Flag.STATIONARY | Flag.AIRBAG | Flag.CRASH
# Drivers also use these to warn of a queue.
WARNING_LIGHTS = Flag.HAZARD | Flag.EMERGENCY
# How long it must have stood. The next tick comes up to five seconds later.
FLAGGED_S, UNFLAGGED_S = 2.5, 13.5
# Where vehicles wait, and in a queue or at a signal: longer than a red light lasts.
WAITING_PLACE_S, QUEUE_FLAGGED_S, QUEUE_S = 60.0, 120.0, 240.0
# One that drives on sooner has only paused. At its place the next must stand this long.
PAUSE_S = 90.0
# Congestion this far ahead explains a stop, even while the next lane moves.
QUEUE_AHEAD_M = (100.0, 300.0)
# A shoulder and a GNSS error. Beyond it a vehicle is parked, or on another road.
SHOULDER_M = 3.75
# One that has seemed parked must come this much nearer to be on the shoulder after all.
PARKED_MARGIN_M = 1.5
# An excused stop is looked at with each tick for this long, and then only this often.
EXCUSED_S = 20.0
# After this long a light may have turned green, and the next lane can be off a moment sooner.
SHORTEST_RED_S = 20.0
# A driver who only warns those behind switches the lights off again within this time.
WARNING_S = 20.0
# Passing at this share of the limit, or at this speed, is free flow.
FREE_SHARE, FREE_MPS = 0.55, 17.0
# One that passes slower than this may itself be in stop-and-go traffic, or rolling up to a light.
ONLOOKER_MPS = 7.0
# One that passes within this of a sender's place at this share of its own speed has driven through it.
THROUGH_M, UNSLOWED_SHARE = 1.3, 0.85
USUAL_BRAKING_MPS2 = 3.0


class StopRules:
    def __init__(self, segments: Segments, recent: RecentSamples, lane_use: LaneUse) -> None:
        self._segments, self._recent, self._lane_use = segments, recent, lane_use
        self.waiting_places = WaitingPlaces(segments)

    def judge(self, stop: Stop, now_s: float, congested: Bools) -> None:
        """Confirms the stop, dismisses it, or leaves it for a later tick."""
        if stop.approach is None:
            self._trace_approach(stop)
        stood_s = now_s - stop.since_s
        flagged = stop.says(BROKEN_DOWN | WARNING_LIGHTS)
        if stood_s < (FLAGGED_S if flagged else UNFLAGGED_S) or now_s < stop.excused_until_s:
            return
        across = self._lane_use.across(stop.road, stop.position_m)
        outside_m = across.outside_m(stop.right_m) - approach.gnss_error_m(stop, across, stood_s)
        if self._in_zone(stop, "parking") or stop.says(Flag.ROADWORKS) or self._is_elsewhere(stop, across):
            stop.dismissed = True
        elif outside_m > (SHOULDER_M - PARKED_MARGIN_M if stop.seemed_parked else SHOULDER_M):
            stop.seemed_parked = True
            stop.dismissed = outside_m > SHOULDER_M + PARKED_MARGIN_M / (1 + stood_s / approach.GNSS_MEMORY_S)
            if stop.dismissed and outside_m < 3 * SHOULDER_M:
                self.waiting_places.note(stop, Wait.beside(across, stop))
        else:
            ahead = self._segments.span(stop.road, *(stop.position_m + metres for metres in QUEUE_AHEAD_M))
            # At a road's end, the span is the sender's own segment.
            own = self._segments.slot_at(stop.road, stop.position_m + 10)
            queue_ahead = bool(congested[max(ahead.start, own + 1) : ahead.stop].any())
            stop.confirmed = stop.says(BROKEN_DOWN) or (
                self._is_unexplained(stop, across, stood_s, queue_ahead)
                and not self._may_wait_for_gap(stop, across, stood_s)
            )

    def learn_from(self, stop: Stop) -> None:
        """A sender that was not taken for an incident has driven on."""
        if stop.dismissed or stop.last.time_s - stop.since_s < FLAGGED_S:
            return
        if not stop.passers:
            self.waiting_places.note(stop, Wait.IN_LANES)
            return
        across = self._lane_use.across(stop.road, stop.position_m)
        beside = across.outside_m(stop.right_m) > approach.PULLED_OVER_M and self._free(
            stop, self._passers(stop, across)
        )
        self.waiting_places.note(stop, Wait.beside(across, stop) if beside else Wait.IN_LANES)

    def learn_from_alert(self, stop: Stop) -> None:
        """A sender that was taken for an incident has driven on."""
        if stop.last.time_s - stop.since_s < PAUSE_S and not stop.says(BROKEN_DOWN):
            self.waiting_places.note(stop, Wait.PAUSE)

    def _is_unexplained(self, stop: Stop, across: CrossSection, stood_s: float, queue_ahead: bool) -> bool:
        stop.watch_probes(self._recent.window)
        lights, passers = stop.says(WARNING_LIGHTS), self._passers(stop, across)
        outside_m, side = across.outside_m(stop.right_m), Wait.beside(across, stop)
        beside_others = outside_m > -LANE_WIDTH_M / 2 and self.waiting_places.includes(stop, side)
        if beside_others and outside_m > 0:
            return False
        if queue_ahead and not passers:
            _excuse(stop, stood_s)
            return False
        limit_mps, around = self._limit_mps(stop), Surroundings(stop, self._recent.window, across)
        overtaken_s = passers[-1].time_s - passers[0].time_s if len(passers) >= 3 else 0.0
        free, sudden = bool(self._free(stop, passers)), approach.stopped_suddenly(stop, limit_mps)
        others_wait = self.waiting_places.includes(stop, Wait.IN_LANES)
        # Slow traffic explains no stop that it flows past, where nobody else stands.
        alone = (
            bool(passers)
            and median(one.speed_mps for one in passers) > QUEUE_SPEED_SHARE * limit_mps
            and around.nobody_else_stands()
            and not around.queue_in_its_lane(limit_mps)
            and ((sudden and free and not others_wait) or around.are_well_heard())
        )
        if (
            self._in_zone(stop, "signal")
            or (not alone and (queue_ahead or around.are_slow(limit_mps)))
            or (approach.came_along_ramp(stop, across) and not (lights and stood_s >= WARNING_S))
            or (not lights and (beside_others or (not (alone and sudden) and self._is_by_ramp(stop, across))))
        ):
            _excuse(stop, stood_s)
            # Behind a blockage, one lane can stand for many minutes while the next one moves.
            return overtaken_s >= (QUEUE_FLAGGED_S if lights else inf if queue_ahead else QUEUE_S)
        if others_wait and not (alone and sudden):
            return free and (lights or stood_s >= WAITING_PLACE_S)
        # Drivers who pass a vehicle that has just broken down often slow to look.
        looked_at = sudden and any(one.speed_mps >= ONLOOKER_MPS for one in passers)
        if lights or free or looked_at or overtaken_s >= UNFLAGGED_S / 2:
            return True
        return stop.last.time_s - stop.first.time_s >= UNFLAGGED_S / 3 and approach.pulled_over(stop, across)

    def _may_wait_for_gap(self, stop: Stop, across: CrossSection, stood_s: float) -> bool:
        """As a driver does who has left it too late to get across to an exit."""
        if stood_s < PAUSE_S and self.waiting_places.includes(stop, Wait.PAUSE):
            return True
        return (
            stood_s < (WARNING_S if stop.says(WARNING_LIGHTS) else PAUSE_S)
            and across.outside_m(stop.right_m) < 0
            and self._lane_use.has_exit(stop.road, stop.position_m, across)
            and not Surroundings(stop, self._recent.window, across).are_joining()
        )

    def _passers(self, stop: Stop, across: CrossSection) -> list[Passer]:
        """Those in the lanes that passed while it is known to have stood, and not just as it moved off."""
        until_s = max(stop.last.time_s - 4, min(stop.last.time_s, stop.since_s + SHORTEST_RED_S))
        return sorted(
            one
            for one in stop.passers.values()
            if stop.since_s <= one.time_s <= until_s and across.outside_m(one.right_m) < LANE_WIDTH_M / 2
        )

    def _free(self, stop: Stop, passers: list[Passer]) -> list[Passer]:
        free_mps = min(FREE_SHARE * self._limit_mps(stop), FREE_MPS)
        return [one for one in passers if one.speed_mps >= free_mps]

    def _limit_mps(self, stop: Stop) -> float:
        return self._segments.site.roads[stop.road].speed_limit_kmh / 3.6

    def _is_by_ramp(self, stop: Stop, across: CrossSection) -> bool:
        if across.outside_m(stop.right_m) < -LANE_WIDTH_M / 2:
            return False
        return self._lane_use.widens(stop.road, stop.position_m, across, across.side(stop.right_m))

    def _is_elsewhere(self, stop: Stop, across: CrossSection) -> bool:
        """On the other carriageway, or on a road alongside."""
        if not 0 <= stop.position_m <= self._segments.centerlines[stop.road].length_m:
            return True
        driven_m = approach.driven_outside_m(stop, across)
        if driven_m and min(driven_m) > SHOULDER_M:
            return True
        courses_deg = [
            one.course_deg for one in (*(stop.approach or ()), stop.first) if not isnan(one.course_deg)
        ]
        if courses_deg:
            return self._turn_deg(stop, courses_deg[-1]) > 90
        # A heading that holds still is the last one that it drove with.
        steady = abs(wrap_degrees(np.array(stop.last.heading_deg - stop.first.heading_deg))) < 10
        turn_deg = self._turn_deg(stop, stop.last.heading_deg) if steady else 90.0
        if turn_deg < MAX_HEADING_ERROR_DEG:
            return False
        opposed = turn_deg > 180 - MAX_HEADING_ERROR_DEG and across.outside_m(stop.right_m) > -1
        return opposed or across.clearance(stop.right_m) < 1

    def _trace_approach(self, stop: Stop) -> None:
        path = self._recent.path(stop.first.sender) if stop.first.sender >= 0 else []
        path = [one for one in path if one.time_s < stop.first.time_s]
        stop.approach = [one for one in path if one.speed_mps >= STEERING_MPS]
        if path and path[-1].speed_mps >= STEERING_MPS and stop.first.time_s - path[-1].time_s <= 10:
            # It stopped somewhere between two reports.
            stop.since_s = min(stop.since_s, path[-1].time_s + path[-1].speed_mps / USUAL_BRAKING_MPS2)

    def _turn_deg(self, stop: Stop, heading_deg: float) -> float:
        line = self._segments.centerlines[stop.road]
        behind, (lat, lon) = line.locate(stop.position_m - 20), line.locate(stop.position_m + 20)
        ahead_m, right_m = offsets_m(*behind, heading_deg, np.array(lat), np.array(lon))
        return abs(float(np.degrees(np.arctan2(right_m, ahead_m))))

    def _in_zone(self, stop: Stop, kind: str) -> bool:
        site = self._segments.site
        zones = (zone for zone in site.zones if zone.kind == kind and zone.road == site.roads[stop.road].id)
        return any(zone.start_m <= stop.position_m <= zone.end_m for zone in zones)


def _excuse(stop: Stop, stood_s: float) -> None:
    stop.excused_until_s = stop.since_s + stood_s + (EXCUSED_S if stood_s > EXCUSED_S else 0.0)


def is_doubted(stop: Stop, across: CrossSection) -> bool:
    """Whether it claims to stand in a lane while traffic drives through its place without reacting."""
    if across.outside_m(stop.right_m) > -1 or approach.moved_aside_m(stop, across) >= approach.PULLED_ASIDE_M:
        return False
    # Vehicles just before a sender that appears from nowhere would have met it too.
    since_s = stop.since_s if stop.approach else -inf
    passers = [one for one in stop.passers.values() if one.closely_seen and one.time_s >= since_s]
    unslowed = [one for one in passers if one.speed_share >= UNSLOWED_SHARE]
    through = sum(abs(one.right_m - stop.right_m) <= THROUGH_M for one in unslowed)
    # GNSS error puts some of the next lane's vehicles there too.
    least = max(2 if stop.approach else 1, 0.4 * len(passers) / across.lanes)
    return through >= least and len(unslowed) >= 0.85 * len(passers)
