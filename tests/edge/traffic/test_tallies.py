"""The statistics against values worked out by hand, and what must not change them."""

from dataclasses import replace

import numpy as np
import pytest

from support.traffic import START_S, drive, incident_traffic, merged, reports_at, shifted, straight_site
from wayside_edge.detectors.vehicles.paper_features import PaperStatistics
from wayside_edge.traffic.monitor import Monitor
from wayside_edge.traffic.tallies import Tally
from wayside_tools.replay.reports import deliveries

END_S = 480


def observe(reports, arrival_s=None, end_s=END_S, **settings):
    """The paper's statistics as (sample, segment, statistic), and each tally's sum by segment."""
    monitor = Monitor(straight_site(**{"late_window_s": end_s} | settings))
    paper = PaperStatistics(monitor.segments, 60.0, 6)
    for batch, now_s in [*deliveries(reports, arrival_s), (reports[:0], np.inf)]:
        monitor.add(batch)
        for tick in monitor.ticks(min(now_s, START_S + end_s)):
            statistics = paper.update(tick)
    sums = np.array([monitor.history.series(name, end_s // 5).sum(axis=0) for name in Tally])
    return statistics[:, monitor.segments.real], sums[:, monitor.segments.real]


def steady(vehicle, entry_s, speed_mps, rate_hz=1):
    time_s = np.arange(np.ceil(entry_s - 60 / speed_mps), entry_s + 1560 / speed_mps, 1 / rate_hz)
    return reports_at(vehicle, time_s, (time_s - entry_s) * speed_mps, speed_mps)


@pytest.fixture(scope="module")
def traffic():
    return incident_traffic(duration_s=END_S, slowdowns=[(150, 400, 900, 6.0)])


@pytest.fixture(scope="module")
def reference(traffic):
    return observe(traffic)


def test_the_papers_four_statistics():
    entries_s, speeds_mps = np.array([410.3, 422.5, 431.1, 447.7]), np.array([20, 25, 10, 16])
    statistics, _ = observe(merged(*map(steady, range(4), entries_s, speeds_mps)))
    # The first vehicle leaves the first segment in the sample before, and only leads the others.
    departures_s = np.diff(entries_s + 100 / speeds_mps)
    expected = [
        np.std(-np.diff(speeds_mps)),
        np.std(np.diff(entries_s)),
        np.std(departures_s),
        departures_s.mean() * speeds_mps[1:].mean(),
    ]
    assert statistics[-1, 0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("rate_hz", [0.2, 1, 10])
def test_one_passage_is_shared_exactly_between_segments_at_any_rate(rate_hz):
    _, sums = observe(steady(0, 100.4, 25, rate_hz))
    assert sums[Tally.PASSAGES, :-1] == pytest.approx(1, abs=1e-3)
    assert sums[Tally.VEHICLE_S, :-1] == pytest.approx(4, abs=1e-2)
    assert sums[Tally.SPEED, :-1] == pytest.approx(25 / (100 / 3.6), abs=1e-3)


def test_fast_senders_give_the_same_statistics(reference):
    fast = observe(incident_traffic(duration_s=END_S, slowdowns=[(150, 400, 900, 6.0)], rate_hz=10))
    np.testing.assert_allclose(fast[0], reference[0], atol=1e-3)
    np.testing.assert_allclose(fast[1], reference[1], atol=1e-2)


def test_hearing_everything_twice_changes_nothing(traffic, reference):
    for found, expected in zip(observe(merged(traffic, traffic)), reference, strict=True):
        np.testing.assert_array_equal(found, expected)


def test_changing_ids_changes_nothing(traffic, reference):
    epoch = ((traffic.time_s - START_S + traffic.vehicle * 7) // 23).astype(int)
    rotated = observe(replace(traffic, vehicle=traffic.vehicle + 1000 * epoch))
    # Only a change in the few metres before the road begins goes unnoticed.
    np.testing.assert_allclose(rotated[0][:, 1:], reference[0][:, 1:], atol=1e-6)
    np.testing.assert_allclose(rotated[1][Tally.PASSAGES, 1:], reference[1][Tally.PASSAGES, 1:], rtol=1e-5)


def test_late_and_shuffled_reports_end_up_counting_the_same(traffic):
    early = traffic[traffic.time_s < START_S + 300]
    arrival_s = early.time_s + np.random.default_rng(0).uniform(0, 150, len(early))
    order = np.argsort(arrival_s)
    late, prompt = observe(early[order], arrival_s[order]), observe(early)
    np.testing.assert_allclose(late[0], prompt[0], atol=1e-6)
    np.testing.assert_allclose(late[1][1:], prompt[1][1:], atol=1e-2)


def test_reports_later_than_the_window_are_lost():
    reports = merged(steady(0, 5, 25), shifted(steady(1, 5, 25), 10))
    arrival_s = reports.time_s + np.where(reports.vehicle == 1, 100, 0)
    order = np.argsort(arrival_s)
    for window_s, passages in ((60, 1), (120, 2)):
        _, sums = observe(reports[order], arrival_s[order], end_s=240, late_window_s=window_s)
        assert sums[Tally.PASSAGES, 5] == pytest.approx(passages, abs=1e-3)


@pytest.mark.parametrize("new_id_s", [200, 52])
def test_a_stopped_vehicle_counts_whatever_its_heading_but_one_across_the_median_does_not(new_id_s):
    time_s = np.arange(10.0, 110)
    speed_mps = np.clip(20 - 4 * (time_s - 10), 0, None)
    along_m = 600 + np.cumsum(speed_mps) - speed_mps / 2
    renamed = 2 * (time_s >= new_id_s)
    ours = reports_at(renamed, time_s, along_m, speed_mps, 0, np.where(speed_mps > 0, 0, 135))
    theirs = reports_at(1 + renamed, time_s, 250, 0, -8, 180)
    _, sums = observe(merged(ours, theirs))
    assert sums[Tally.STOPPED_S, 6] == pytest.approx(94, abs=1)
    assert sums[Tally.VEHICLE_S, 2] == 0


def test_braking_and_a_lane_change_are_tallied_where_they_happen():
    time_s = np.arange(10.0, 70)
    speed_mps = np.interp(time_s, [30, 34], [30, 14])
    along_m = np.cumsum(speed_mps) - speed_mps / 2
    _, sums = observe(reports_at(0, time_s, along_m, speed_mps, np.interp(time_s, [50, 53], [1.75, -1.75])))
    assert sums[Tally.SPEED_LOST, 6:8].sum() * 100 / 3.6 == pytest.approx(16, abs=0.01)
    assert sums[Tally.FIRM_BRAKING].sum() * 100 / 3.6 == pytest.approx(4 * (4 - 1.5), abs=0.01)
    assert np.flatnonzero(sums[Tally.MOVING_LEFT]).tolist() == [9, 10]
    assert not sums[Tally.MOVING_RIGHT].any()


def test_each_road_is_measured_alone():
    _, alone = observe(drive(END_S))
    oncoming = reports_at(9999, np.arange(400.0), 1400 - 3 * np.arange(400.0), 3, -6, 180)
    _, together = observe(merged(drive(END_S), oncoming))
    np.testing.assert_array_equal(together, alone)
