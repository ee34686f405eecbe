"""Thinning the reports that wait for their tick changes no result."""

from dataclasses import replace

import numpy as np

from support.traffic import START_S, drive, merged, reports_at, straight_site
from wayside_edge.traffic import waiting
from wayside_edge.traffic.monitor import Monitor


def untidy_traffic():
    """In the order of arrival: with changing ids, repeats, lost headings, pooled and late reports."""
    rng = np.random.default_rng(0)
    flood_s = np.arange(10, 30, 0.01)
    reports = merged(drive(duration_s=60, rate_hz=10), reports_at(500, flood_s, 28 * flood_s, 28.0))
    reports = reports[rng.integers(0, len(reports), 2 * len(reports))]
    chance = rng.random((4, len(reports)))
    reports = replace(
        reports,
        vehicle=reports.vehicle + 1000 * (reports.time_s > START_S + 22.35),
        time_s=reports.time_s - 1e-6 * (chance[0] < 0.1),
        heading_deg=np.where(chance[1] < 0.05, np.nan, reports.heading_deg),
        pooled=chance[2] < 0.05,
    )
    arrival_s = reports.time_s + 12 * chance[3] ** 8
    return reports[arrival_s.argsort()], np.sort(arrival_s)


def test_thinning_changes_no_tally(monkeypatch):
    reports, arrival_s = untidy_traffic()

    def watch(thin_every_reports):
        monkeypatch.setattr(waiting, "THIN_EVERY_REPORTS", thin_every_reports)
        monitor, tallies, most_waiting = Monitor(straight_site()), [], 0
        for start in range(0, len(reports), 200):
            monitor.add(reports[start : start + 200])
            most_waiting = max(most_waiting, monitor._waiting.fixes.shape[1])
            tallies += [tick.history.last_ticks(4) for tick in monitor.ticks(arrival_s[start])]
        return np.array(tallies), most_waiting

    (whole, most_whole), (thinned, most_thinned) = watch(len(reports)), watch(1)
    np.testing.assert_array_equal(thinned, whole)
    assert most_thinned < most_whole / 2
