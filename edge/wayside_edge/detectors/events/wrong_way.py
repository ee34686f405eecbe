"""Finds senders that drive against a carriageway, and follows them."""

from dataclasses import dataclass
from itertools import pairwise, takewhile
from statistics import fmean

import numpy as np

from wayside_edge.detectors.events.lane_use import SOME_M, CrossSection, LaneUse, quantiles_m
from wayside_edge.detectors.events.samples import (
    NO_ROAD,
    STEERING_MPS,
    RecentSamples,
    Sample,
    Samples,
    flagged,
    listed,
)
from wayside_edge.detectors.interface import EVENTS, EndReason, Finding
from wayside_edge.ingest.reports import Flag
from wayside_edge.traffic.fixes import TICK_S
from wayside_edge.traffic.placing import LANE_WIDTH_M
from wayside_edge.traffic.segments import Segments

# It must have driven this long and this far. The next tick comes up to five seconds later.
AGAINST_S, AGAINST_M = 5.0, 20.0
# One that was on the other carriageway is believed only when its position has stayed across for this long.
CROSSED_S = 25.0
# How far beyond the lanes' edge it may drive on average, and in any one sample.
MEAN_OUTSIDE_M, MAX_OUTSIDE_M = 1.5, 3.0
# It must be this far outside any road that runs its way: with exact positions, and with GNSS error.
OFF_OWN_ROAD_M, CLEAR_OF_OWN_ROAD_M = 2.5, 4.0
# So many at once are a contraflow, or a road that is drawn wrongly.
CONTRAFLOW_SENDERS = 3
# An unheard driver is still out there: a kilometre further on, after this long.
SILENT_S = 40.0
# These bound a tick's work and the open alerts, whatever is sent.
MAX_JUDGED, MAX_DRIVERS = 12, 8

_ENDINGS: dict[EndReason, str] = {
    "recovered": "The vehicle has turned round or left the carriageway.",
    "left_site": "The vehicle has left the watched road, still driving the wrong way.",
    "no_data": "The vehicle is no longer heard. It may still be driving the wrong way.",
    "ignored": "Traffic usually drives this way here.",
}


@dataclass(eq=False)
class Driver:
    key: str
    sender: int
    road: int
    position_m: float
    speed_mps: float
    heard_s: float
    lane: int | None = None
    # Between its last two samples.
    interval_s: float = TICK_S
    # It counts ticks and never reads the clock, which can jump.
    unheard_s: float = 0.0
    # What its last sample says if no better one follows.
    ending: EndReason = "no_data"

    @property
    def over(self) -> bool:
        return self.unheard_s >= (
            max(SILENT_S, 2.2 * self.interval_s) if self.ending == "no_data" else 2 * TICK_S
        )

    def could_be(self, sample: Sample) -> bool:
        """Under its own id or a new one, or as a notice about it."""
        gap_s = sample.time_s - self.heard_s
        miss_m = abs(self.position_m - self.speed_mps * gap_s - sample.against_position_m)
        return sample.against_road == self.road and miss_m < 30 + 3 * abs(gap_s)


class WrongWayDrivers:
    def __init__(self, segments: Segments, recent: RecentSamples, lane_use: LaneUse, guessed: bool) -> None:
        """`guessed` roads were drawn from traffic alone, so their lanes may well be oncoming ones."""
        self.drivers: list[Driver] = []
        self._segments, self._recent, self._lane_use, self._guessed = segments, recent, lane_use, guessed
        # By road, and then nothing for NO_ROAD.
        self._half_width_m = np.array(
            [*(road.lanes * LANE_WIDTH_M / 2 for road in segments.site.roads), -np.inf]
        )

    def suspects(self, samples: Samples) -> Samples:
        """A first sieve: samples in or near the lanes of a road that runs the other way."""
        near = (
            np.abs(samples["against_right_m"]) - self._half_width_m[samples["against_road"]] < MAX_OUTSIDE_M
        )
        if not near.any():
            return samples[:0]
        samples = samples[near]
        off_own = np.abs(samples["right_m"]) - self._half_width_m[samples["road"]] > OFF_OWN_ROAD_M
        driving = (samples["speed_mps"] >= STEERING_MPS) & (samples["sender"] >= 0) & ~samples["pooled"]
        driving &= off_own & ~np.isnan(samples["course_deg"])
        wanted: Samples = samples.compress(driving | flagged(samples, Flag.WRONG_WAY))
        return wanted

    def update(self, fresh: Samples, now_s: float) -> list[Finding]:
        suspects = self.suspects(fresh)
        if not (self.drivers or len(suspects)):
            return []
        for driver in self.drivers:
            driver.unheard_s += TICK_S
            for sample in listed(fresh[fresh["sender"] == driver.sender]):
                self._follow(driver, sample)
        latest = {sample.sender: sample for sample in listed(suspects)}
        for sample in list(latest.values())[:MAX_JUDGED]:
            known = next((d for d in self.drivers if d.sender == sample.sender or d.could_be(sample)), None)
            if known is not None and known.unheard_s:
                known.sender = sample.sender
                self._follow(known, sample)
            elif (
                known is None
                and len(self.drivers) < MAX_DRIVERS
                and self._is_wrong_way(sample, latest, now_s)
            ):
                key = f"wrong way {now_s:.0f} {sample.sender}"
                self.drivers.append(Driver(key, sample.sender, sample.against_road, 0.0, 0.0, sample.time_s))
                self._follow(self.drivers[-1], sample)
        findings = [self._finding(driver) for driver in self.drivers]
        self.drivers = [driver for driver in self.drivers if not driver.over]
        return findings

    def _follow(self, driver: Driver, sample: Sample) -> None:
        if sample.against_road != driver.road or sample.flags & Flag.CANCELLED.value:
            near_start = driver.position_m < driver.speed_mps * (sample.time_s - driver.heard_s)
            driver.ending = "left_site" if near_start else "recovered"
            return
        across = self._lane_use.across(driver.road, sample.against_position_m)
        if self._lane_use.drawn_backwards(driver.road):
            driver.ending = "ignored"
        elif across.outside_m(sample.against_right_m) > 2 * MAX_OUTSIDE_M:
            driver.ending = "recovered"
        elif sample.against_position_m < 0:
            driver.position_m, driver.ending = 0.0, "left_site"
        else:
            driver.interval_s = min(abs(sample.time_s - driver.heard_s), 60.0)
            driver.position_m = min(
                sample.against_position_m, self._segments.centerlines[driver.road].length_m
            )
            driver.speed_mps, driver.heard_s = sample.speed_mps, sample.time_s
            driver.lane, driver.unheard_s, driver.ending = across.lane(sample.against_right_m), 0.0, "no_data"

    def _is_wrong_way(self, sample: Sample, suspects: dict[int, Sample], now_s: float) -> bool:
        road, window = sample.against_road, self._recent.window
        length_m = self._segments.centerlines[road].length_m
        if not 0 <= sample.against_position_m <= length_m or self._lane_use.drawn_backwards(road):
            return False
        if sample.flags & Flag.WRONG_WAY.value:
            return True
        path = self._recent.path(sample.sender)
        own = np.isin(window["sender"], (path[0].sender, sample.sender))
        across = self._lane_use.across(road, sample.against_position_m, without=window[own])
        run = list(takewhile(lambda one: _is_in_lanes(one, road, across), reversed(path)))[::-1]
        if len(run) < 2 or now_s - run[0].time_s < AGAINST_S or not _drives_back(run):
            return False
        # Beyond its end a road is taken to run straight on, which a bend belies.
        on_road = [one for one in run if one.against_position_m <= length_m] or run
        right_m = fmean(one.against_right_m for one in on_road)
        off_own_m = fmean(min(abs(one.right_m) - self._half_width_m[one.road], 10.0) for one in on_road)
        if off_own_m < CLEAR_OF_OWN_ROAD_M and not across.is_sharp():
            return False
        if across.outside_m(right_m) > MEAN_OUTSIDE_M or across.clearance(right_m) < 1:
            return False
        alike = [one for one in suspects.values() if one.against_road == road and one.sender >= 0]
        # Until traffic has been seen going the right way, two are enough to doubt the site file.
        too_many = CONTRAFLOW_SENDERS if across.with_m.sum() >= SOME_M else 2
        if sum(across.outside_m(one.against_right_m) < MEAN_OUTSIDE_M for one in alike) >= too_many:
            return False
        if across.near(across.against_m, right_m) > 0.5 * across.with_m.sum() + 10:
            return False
        if self._guessed and not _is_one_way(across, right_m):
            return False
        beside = [
            one for one in path[: -len(run)] if one.against_road == road and one.against_position_m < length_m
        ]
        if beside and _may_have_drifted(beside, across):
            moved_m = abs(right_m - float(np.median([one.against_right_m for one in beside])))
            return (
                run[-1].time_s - run[0].time_s >= CROSSED_S and len(run) > 2 and moved_m > 1.5 * LANE_WIDTH_M
            )
        return True

    def _finding(self, driver: Driver) -> Finding:
        words = "A vehicle that was driving against the traffic stands here."
        if driver.speed_mps >= STEERING_MPS:
            words = f"A vehicle is driving against the traffic at {driver.speed_mps * 3.6:.0f} km/h."
        return Finding(
            detector=EVENTS,
            key=driver.key,
            road=self._segments.site.roads[driver.road].id,
            position_m=driver.position_m,
            confidence=0.9,
            evidence=_ENDINGS[driver.ending] if driver.over else words,
            cause="wrong_way",
            lane=driver.lane,
            witnesses=1,
            end_reason=driver.ending if driver.over else None,
        )


def _is_in_lanes(sample: Sample, road: int, across: CrossSection) -> bool:
    in_lanes = sample.against_road == road and across.outside_m(sample.against_right_m) <= MAX_OUTSIDE_M
    return in_lanes and sample.speed_mps >= STEERING_MPS


def _drives_back(run: list[Sample]) -> bool:
    """Its positions bear out its heading and speed."""
    back_m = run[0].against_position_m - run[-1].against_position_m
    driven_m = sum(
        (one.speed_mps + then.speed_mps) / 2 * (then.time_s - one.time_s) for one, then in pairwise(run)
    )
    return back_m >= AGAINST_M and run[-1].time_s - run[0].time_s >= 2.5 and 0.6 < back_m / driven_m < 1.5


def _may_have_drifted(earlier: list[Sample], across: CrossSection) -> bool:
    """Whether it came from where oncoming traffic drives, and not up an exit ramp or out of a U-turn."""
    beside = [one for one in earlier if across.outside_m(one.against_right_m) > MAX_OUTSIDE_M]
    if not beside:
        return False
    side = across.side(beside[-1].against_right_m)
    if across.oncoming_m(side).sum() >= SOME_M or beside[-1].road != NO_ROAD:
        return True
    # Until oncoming traffic has been heard, it is taken to be on the left.
    return side < 0 and across.oncoming_m(1).sum() < SOME_M


def _is_one_way(across: CrossSection, right_m: float) -> bool:
    """Whether traffic shows two lanes or more, with the suspect in them."""
    if across.with_m.sum() < 3 * SOME_M:
        return False
    leftmost_m, rightmost_m = quantiles_m(across.with_m, 0.25, 0.75)
    return rightmost_m - leftmost_m >= 0.7 * LANE_WIDTH_M and leftmost_m - 1 <= right_m <= rightmost_m + 1
