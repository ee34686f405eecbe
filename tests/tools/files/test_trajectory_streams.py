"""Sorting on disk, and speeds and headings from movement: the same result however the file is cut."""

import errno
import io
import logging
import tempfile
from dataclasses import astuple, replace

import numpy as np
import pytest

from support.models import speed_rule, speed_rule_bundle
from support.traffic import alerts_for, drive, incident_traffic, merged, reports_at, straight_site, write_csv
from wayside_edge.cli import main
from wayside_edge.errors import InputError
from wayside_edge.ingest.reports import Reports
from wayside_edge.site.site_writer import dump_site
from wayside_tools.files.tables import delimited
from wayside_tools.files.trajectories import (
    VehicleNumbers,
    read_trajectories,
    sorting,
    source,
    stream_reports,
)
from wayside_tools.replay.reports import sample_vehicles


@pytest.fixture(autouse=True)
def small_runs(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARS", 20_000)
    monkeypatch.setattr(sorting, "RUN_REPORTS", 700)
    monkeypatch.setattr(sorting, "PAGE_REPORTS", 16)
    monkeypatch.setattr(sorting, "BLOCK_PAGES", 20)


def without(reports, *names):
    return replace(reports, **{name: np.full(len(reports), np.nan) for name in names})


def shuffled(reports):
    return reports[np.random.default_rng(0).permutation(len(reports))]


@pytest.mark.parametrize("distinct_times", [1, 7, 5000])
@pytest.mark.parametrize("step", [None, 1, -1])
def test_the_merge_is_a_stable_sort_in_small_blocks(tmp_path, distinct_times, step):
    time_s = np.random.default_rng(1).integers(distinct_times, size=4200)
    time_s = time_s if step is None else np.sort(time_s)[::step]
    reports = reports_at(np.arange(len(time_s)), time_s, 0, 1)
    with sorting.TimeSorter(tmp_path) as sorter:
        for start in range(0, len(reports), 350):
            sorter.add(reports[start : start + 350])
        blocks = list(sorter.blocks())
    assert Reports.concatenate(blocks).vehicle.tolist() == sorted(range(len(time_s)), key=time_s.__getitem__)
    assert max(map(len, blocks)) <= (20 + 6) * 16


@pytest.mark.parametrize("penetration", [1, 0.4])
@pytest.mark.slow
def test_replay_of_a_file_sorted_on_disk_gives_the_alerts_of_one_in_memory(tmp_path, capsys, penetration):
    traffic = shuffled(incident_traffic())
    ordered = merged(traffic)
    numbers = {vehicle: number for number, vehicle in enumerate(dict.fromkeys(ordered.vehicle.tolist()))}
    ordered = replace(ordered, vehicle=np.array([numbers[vehicle] for vehicle in ordered.vehicle.tolist()]))
    expected = [
        alert.as_json() for alert in alerts_for(sample_vehicles(ordered, penetration, 3), speed_rule())
    ]
    (tmp_path / "site.toml").write_text(dump_site(straight_site()))
    speed_rule_bundle(tmp_path / "model")
    files = [
        write_csv(tmp_path / "t.csv", traffic),
        "--site",
        tmp_path / "site.toml",
        "--model",
        tmp_path / "model",
    ]
    assert main(["replay", *map(str, files), "--penetration", str(penetration), "--seed", "3"]) == 0
    assert capsys.readouterr().out.splitlines() == expected != []


def test_a_full_disk_is_named_with_the_remedy(tmp_path, monkeypatch):
    class FullDisk(io.BytesIO):
        def flush(self):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: FullDisk())
    with pytest.raises(InputError, match=r"t\.csv: cannot be sorted in .*No space left.*set TMPDIR"):
        next(stream_reports(write_csv(tmp_path / "t.csv", drive(100))))


def test_long_work_shows_progress(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(source, "PROGRESS_EVERY_S", 0)
    traffic = drive(100)
    with caplog.at_level(logging.INFO, "wayside_edge"):
        list(stream_reports(write_csv(tmp_path / "t.csv", traffic)))
    assert f"read {len(traffic):,} reports" in caplog.text
    assert caplog.messages[-1].endswith(f"100% of {len(traffic):,} reports done")


def test_movement_gives_the_same_in_a_stream_as_in_memory(tmp_path):
    parked = reports_at(999, np.arange(500), np.minimum(np.arange(500), 9) * 20, 0)
    traffic = without(
        merged(drive(500, 9, slowdowns=[(100, 300, 900, 1.5)]), parked), "speed_mps", "heading_deg"
    )
    path = write_csv(tmp_path / "t.csv", shuffled(traffic)[: len(traffic) // 2])
    numbers = VehicleNumbers()
    blocks = [numbers.renumber(block) for block in stream_reports(path)]
    assert len(blocks) > 5
    np.testing.assert_array_equal(
        astuple(Reports.concatenate(blocks)), astuple(read_trajectories(path).reports)
    )


@pytest.mark.parametrize(("rate_hz", "rounded"), [(0.2, False), (1, False), (10, False), (10, True)])
def test_speed_and_heading_of_a_steady_drive(tmp_path, rate_hz, rounded):
    time_s = np.arange(30 * rate_hz) / rate_hz
    traffic = reports_at(1, np.floor(time_s) if rounded else time_s, -12 * time_s, np.nan, 5 * time_s, np.nan)
    reports = read_trajectories(write_csv(tmp_path / "t.csv", traffic)).reports
    assert reports.speed_mps == pytest.approx([13] * len(time_s), abs=0.01)
    assert reports.heading_deg == pytest.approx([157.38] * len(time_s), abs=0.05)


def test_a_vehicle_that_stops_keeps_its_heading_through_noise(tmp_path):
    time_s, noise_m = np.arange(200), np.random.default_rng(0).normal(0, 1.5, (2, 200))
    traffic = reports_at(1, time_s, noise_m[0], np.nan, np.minimum(time_s, 20) * 20 + noise_m[1], np.nan)
    assert (
        np.abs(read_trajectories(write_csv(tmp_path / "t.csv", traffic)).reports.heading_deg - 90).max() < 20
    )


def test_what_movement_cannot_give_is_counted(tmp_path, caplog):
    traffic = reports_at([1, 1, 2, 3], [0, 1, 1, 1], [0, 20, 50, 90], [np.nan, np.nan, np.nan, 9], 0, np.nan)
    assert read_trajectories(write_csv(tmp_path / "t.csv", traffic)).vehicle_ids == ["1", "3"]
    assert "skipped 1 reports that have no speed" in caplog.text
    assert "1 reports have no heading" in caplog.text
