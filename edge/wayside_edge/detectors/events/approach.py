"""What the way in which a sender drove up says about its stop."""

from statistics import fmean

import numpy as np

from wayside_edge.detectors.events.lane_use import CrossSection
from wayside_edge.detectors.events.samples import Sample
from wayside_edge.detectors.events.stops import Stop
from wayside_edge.traffic.placing import LANE_WIDTH_M

# A receiver's error changes over about this long.
GNSS_MEMORY_S = 60.0
# Faster than this, it has not yet left its lane.
PULLING_IN_MPS = 12.0
# It stopped out of flowing traffic if it drove at this share of the limit this shortly before.
SUDDEN_SHARE, SUDDEN_S = 0.5, 15.0
# One that drove this far outside the lanes came along a ramp.
RAMP_M = 3.0
# Without a passing vehicle, it must be this far out of the lanes, and this far from the line it drove on.
PULLED_OVER_M, PULLED_ASIDE_M = 1.0, 2.75


def gnss_error_m(stop: Stop, across: CrossSection, stood_s: float) -> float:
    """How far outwards its receiver errs, judged by where it drove in the outer lane just before."""
    fast = [one for one in stop.approach or () if one.speed_mps >= PULLING_IN_MPS and one.road == stop.road]
    driven_m = [
        across.outside_m(one.right_m) for one in fast if stop.since_s - one.time_s < GNSS_MEMORY_S / 2
    ]
    if not driven_m:
        return 0.0
    error_m = float(np.median(driven_m[-3:])) + LANE_WIDTH_M / 2
    # It may have been in another lane, so no more than part of that is believed.
    return 0.75 * min(max(error_m, -2.5), 2.5) / (1 + stood_s / GNSS_MEMORY_S)


def stopped_suddenly(stop: Stop, limit_mps: float) -> bool:
    fast = (one for one in stop.approach or () if one.speed_mps > SUDDEN_SHARE * limit_mps)
    return any(stop.since_s - one.time_s <= SUDDEN_S for one in fast)


def came_along_ramp(stop: Stop, across: CrossSection) -> bool:
    outside_m, side = across.outside_m(stop.right_m), across.side(stop.right_m)
    driven_m = [
        across.outside_m(one.right_m) for one in _last_stretch(stop) if across.side(one.right_m) == side
    ]
    # Further in than GNSS error would put it, it has joined the road.
    if not driven_m or outside_m < -0.75 * LANE_WIDTH_M:
        return False
    return max(driven_m) > RAMP_M or (outside_m >= -LANE_WIDTH_M / 2 and fmean(driven_m) > LANE_WIDTH_M / 2)


def pulled_over(stop: Stop, across: CrossSection) -> bool:
    """Between two reports that are far apart, it may as well have taken an exit."""
    watched = any(stop.first.time_s - one.time_s <= SUDDEN_S for one in stop.approach or ())
    aside = moved_aside_m(stop, across) >= PULLED_ASIDE_M
    return watched and aside and across.outside_m(stop.right_m) >= PULLED_OVER_M


def moved_aside_m(stop: Stop, across: CrossSection) -> float:
    """Out of the outer lane. A receiver's slow-moving error cancels in this."""
    driven_m = driven_outside_m(stop, across)
    if not driven_m or across.outside_m(stop.right_m) < -LANE_WIDTH_M / 2:
        return 0.0
    return across.outside_m(stop.right_m) - float(np.median(driven_m))


def driven_outside_m(stop: Stop, across: CrossSection) -> list[float]:
    """How far outside the lanes it drove on its last half kilometre."""
    return [across.outside_m(one.right_m) for one in _last_stretch(stop)]


def _last_stretch(stop: Stop) -> list[Sample]:
    approach = (one for one in stop.approach or () if one.road == stop.road)
    return [one for one in approach if 30 < stop.position_m - one.position_m < 500]
