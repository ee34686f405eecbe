import numpy as np
import pytest

from support.traffic import START_S, merged, reports_at, straight_site
from wayside_edge.detectors.vehicles.standouts import describe_standouts
from wayside_edge.traffic.monitor import Monitor

SLOWEST_ALONG, SLOWEST_ACROSS, HARDEST_BRAKING = 5, 6, 9


def test_one_vehicle_that_brakes_among_others_shows_with_its_exact_place():
    time_s = np.arange(10.0)
    others = [reports_at(one, time_s, 600 + 20 * one + 28 * time_s, 28.0, -1.75) for one in range(8)]
    # From 20 m/s to 2 m/s, which it reaches at 880 m in the right lane.
    braking = reports_at(9, time_s, 781 + 20 * time_s - time_s**2, 20 - 2 * time_s, 1.75)
    monitor = Monitor(straight_site())
    monitor.add(merged(braking, *others))
    *_, tick = monitor.ticks(START_S + 10)
    segments = monitor.segments
    inputs = describe_standouts(tick, segments, np.ones(segments.slots), np.zeros(segments.slots))
    there = inputs[:, segments.slot_at(0, 880)]
    assert there[[SLOWEST_ALONG, SLOWEST_ACROSS, HARDEST_BRAKING]] == pytest.approx(
        [0.9, 0.75, -1.2], abs=0.02
    )
    assert inputs[HARDEST_BRAKING, segments.slot_at(0, 950)] == 0
    assert not inputs[:, segments.slot_at(0, 300)].any()
