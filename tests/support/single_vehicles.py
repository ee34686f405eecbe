"""Scripted vehicles that stop or drive the wrong way, on the straight road of `support.traffic`."""

from dataclasses import replace

import numpy as np

from support.models import speed_rule
from support.traffic import (
    CRUISE_MPS,
    LENGTH_M,
    START_S,
    alerts_for,
    merged,
    point,
    reports_at,
    straight_site,
)
from wayside_edge.site import Road

RIGHT_LANE_M, LEFT_LANE_M, SHOULDER_M = 1.75, -1.75, 5.0
BRAKING_MPS2 = 3.0


def stopping(vehicle=900, stop_s=200.0, at_m=800.0, right_m=RIGHT_LANE_M, stand_s=100.0, flags=0, **options):
    """It cruises, brakes to a stop, and says `flags` while it stands. Then it drives on or falls silent."""
    every_s, from_right_m = (
        options.get("every_s", 1.0),
        options.get("from_right_m", min(right_m, RIGHT_LANE_M)),
    )
    since_s = np.arange(-40.0, stand_s + 30 * options.get("drives_on", True), every_s)
    off_s = np.minimum(since_s, 0) + np.maximum(since_s - stand_s, 0)
    changing_s = np.minimum(np.abs(off_s), CRUISE_MPS / BRAKING_MPS2)
    speed_mps = BRAKING_MPS2 * changing_s
    along_m = at_m + np.sign(off_s) * speed_mps * (np.abs(off_s) - changing_s / 2)
    across_m = np.interp(speed_mps, (3, 15), (right_m, from_right_m))
    reports = reports_at(vehicle, stop_s + since_s, along_m, speed_mps, across_m)
    return saying(reports, flags * (speed_mps == 0))


def cruising(vehicle, start_s, from_m=-50.0, right_m=LEFT_LANE_M, speed_mps=CRUISE_MPS, every_s=1.0):
    """A negative speed drives south, against the road. `right_m` can be a function of the time."""
    to_m = LENGTH_M + 50 if speed_mps > 0 else -50
    since_s = np.arange(0, (to_m - from_m) / speed_mps, every_s)
    across_m = right_m(since_s) if callable(right_m) else right_m
    heading_deg = 0.0 if speed_mps > 0 else 180.0
    return reports_at(
        vehicle, start_s + since_s, from_m + speed_mps * since_s, abs(speed_mps), across_m, heading_deg
    )


def stream(until_s=360, headway_s=6.0, first=0, **options):
    starts_s = np.arange(0, until_s, headway_s)
    return merged(*(cruising(first + number, at_s, **options) for number, at_s in enumerate(starts_s)))


def oncoming(right_m=-12.0, **options):
    return stream(first=500, from_m=LENGTH_M + 50, speed_mps=-CRUISE_MPS, right_m=right_m, **options)


def saying(reports, flags):
    return replace(reports, flags=(reports.flags | np.asarray(flags)).astype(reports.flags.dtype))


def after(reports, time_s):
    return reports[reports.time_s >= START_S + time_s]


def with_new_id(reports, time_s, vehicle):
    return replace(reports, vehicle=np.where(reports.time_s >= START_S + time_s, vehicle, reports.vehicle))


def without_headings(reports):
    return replace(reports, heading_deg=np.full(len(reports), np.nan))


def two_way_site(apart_m=14.0):
    site = straight_site()
    south = Road("south", 2, 100.0, (point(LENGTH_M, -apart_m), point(0, -apart_m)))
    return replace(site, roads=(*site.roads, south))


def silent_model():
    """It never alerts, which leaves the rules on their own."""
    return replace(speed_rule(), decision=replace(speed_rule().decision, persistence=10**6))


def rule_alerts(*traffic, site=None):
    """Times count from START_S."""
    alerts = alerts_for(merged(*traffic), silent_model(), site)
    return [replace(alert, time=alert.time - START_S) for alert in alerts]


def only_alert(alerts):
    (opened,) = (alert for alert in alerts if alert.state == "new")
    return opened
