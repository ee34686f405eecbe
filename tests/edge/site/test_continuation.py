"""Which road continues which, on a circle of 3 km radius whose lengths are known."""

import numpy as np
import pytest

from wayside_edge.site import Road
from wayside_edge.site.continuation import continuation_offset_m, continuations
from wayside_edge.site.geodesy import displace

RADIUS_M = 3000.0


def arc(from_m, to_m, aside_m=0.0, name="main", lon=0.9):
    angle = np.linspace(from_m, to_m, 25) / RADIUS_M
    north_m, east_m = (RADIUS_M + aside_m) * np.sin(angle), (RADIUS_M + aside_m) * np.cos(angle) - RADIUS_M
    lat, lon = displace(np.full(25, 52.0), np.full(25, lon), north_m, east_m)
    return Road(name, 3, 110, tuple(zip(lat.tolist(), lon.tolist(), strict=True)))


@pytest.mark.parametrize("lon", [0.9, -179.998])
@pytest.mark.parametrize("aside_m", [0, 6])
@pytest.mark.parametrize("start_m", [300, 790, 800, 810, 1100, 2000])
def test_roads_that_overlap_touch_or_leave_a_gap_continue(start_m, aside_m, lon):
    first, second = arc(0, 800, lon=lon), arc(start_m, start_m + 900, aside_m, lon=lon)
    assert continuation_offset_m(first, second) == pytest.approx(start_m, abs=5)
    assert continuation_offset_m(second, first) is None


@pytest.mark.parametrize(
    "other",
    [arc(1600, 800, 15), arc(800, 0, 15), arc(800, 1600, 60), arc(2600, 3400), arc(200, 600), arc(0, 800)],
)
def test_the_other_carriageway_a_road_aside_a_far_one_and_the_same_one_do_not(other):
    assert continuation_offset_m(arc(0, 800), other) is None


def test_parallel_roads_each_find_their_own_whatever_they_are_called():
    ours = [arc(0, 800, 0, "a"), arc(0, 800, 14, "b"), arc(800, 0, -15, "c")]
    theirs = [arc(1000, 1800, 14, "a"), arc(1800, 1000, -15, "b"), arc(1000, 1800, 0, "c")]
    assert {(one.first.id, one.second.id) for one in continuations(ours, theirs)} == {("a", "c"), ("b", "a")}
    assert [(one.first.id, one.second.id) for one in continuations(theirs, ours)] == [("b", "c")]
