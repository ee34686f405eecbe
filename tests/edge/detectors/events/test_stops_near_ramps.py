from dataclasses import replace

import numpy as np
import pytest

from support.single_vehicles import (
    LEFT_LANE_M,
    RIGHT_LANE_M,
    only_alert,
    rule_alerts,
    stopping,
    stream,
)
from support.traffic import EAST_M_PER_DEG, START_S
from wayside_edge.ingest.reports import Flag

PASSING = stream()


@pytest.mark.parametrize(("flags", "at_exit_s", "elsewhere_s"), [(0, 290, 215), (Flag.HAZARD, 220, 205)])
@pytest.mark.slow
def test_just_before_an_exit_it_gets_time_to_find_a_gap(flags, at_exit_s, elsewhere_s):
    # They leave the lanes from 820 m on.
    leaving = stream(headway_s=20.0, first=100, right_m=lambda at_s: np.interp(at_s, (31, 32), (1.75, 14)))
    times_s = [
        only_alert(rule_alerts(PASSING, leaving, stopping(at_m=at_m, right_m=LEFT_LANE_M, flags=flags))).time
        for at_m in (800, 500)
    ]
    assert times_s == [at_exit_s, elsewhere_s]


def test_lights_on_a_ramp_must_outlast_a_warning():
    on_ramp = {"right_m": 5.5, "from_right_m": 5.5, "flags": Flag.HAZARD}
    assert not rule_alerts(PASSING, stopping(stand_s=15, **on_ramp))
    assert only_alert(rule_alerts(PASSING, stopping(**on_ramp))).time == 220


@pytest.mark.slow
def test_an_on_ramp_is_no_exit():
    joining = stream(
        headway_s=20.0, first=100, from_m=860, right_m=lambda at_s: np.interp(at_s, (4, 9), (9, RIGHT_LANE_M))
    )
    assert only_alert(rule_alerts(PASSING, joining, stopping(right_m=LEFT_LANE_M))).time == 215


@pytest.mark.parametrize("side", [1, -1])
def test_one_that_has_joined_from_a_ramp_and_crossed_the_road_is_judged_like_any_other(side):
    reports = stopping(right_m=side * LEFT_LANE_M)
    aside_m = side * np.interp(reports.time_s - START_S, (184, 190), (10, 0))
    joined = replace(reports, lon=reports.lon + aside_m / EAST_M_PER_DEG)
    assert only_alert(rule_alerts(stream(right_m=side * RIGHT_LANE_M), joined)).time == 215
