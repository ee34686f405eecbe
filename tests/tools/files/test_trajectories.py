import sys
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from wayside_edge.errors import InputError
from wayside_tools.files.tables import parquet
from wayside_tools.files.trajectories import TrajectoryOptions, read_trajectories

HEADER = "time,vehicle_id,lat,lon,speed_mps,heading_deg\n"
UNSORTED = HEADER + "12,late,52.3,0.9,3,90\n10,7,52.1,0.9,1,\n10,007,52.2,0.9,2,90\n13,7,52.4,0.9,4,90\n"


def read_csv(tmp_path, text, **options):
    (tmp_path / "t.csv").write_text(text)
    return read_trajectories(tmp_path / "t.csv", options=TrajectoryOptions(**options))


def read_as_parquet(tmp_path, **columns):
    row = {"time": [1], "vehicle_id": ["a"], "lat": [52], "lon": [1], "speed_mps": [2], "heading_deg": [None]}
    pl.DataFrame(row | columns).write_parquet(tmp_path / "t [1].parquet")
    return read_trajectories(tmp_path / "t [1].parquet")


@pytest.mark.parametrize("through_parquet", [False, True])
def test_rows_are_sorted_and_vehicles_numbered_by_first_report(tmp_path, monkeypatch, through_parquet):
    read = read_csv(tmp_path, UNSORTED)
    if through_parquet:
        monkeypatch.setattr(parquet, "BLOCK_ROWS", 3)
        parquet.write_trajectories(tmp_path / "t.parquet", read)
        read = read_trajectories(tmp_path / "t.parquet")
    assert read.vehicle_ids == ["7", "007", "late"]
    assert read.reports.vehicle.tolist() == [0, 1, 2, 0]
    assert read.reports.time_s.tolist() == [10, 10, 12, 13]
    assert read.reports.lat.tolist() == [52.1, 52.2, 52.3, 52.4]
    np.testing.assert_array_equal(read.reports.heading_deg, [0, 90, 90, 90])
    np.testing.assert_array_equal(read.accel_mps2, [np.nan] * 4)


def test_acceleration_stays_with_its_row(tmp_path):
    rows = "3,a,52,1,5,0,0.3\n2,a,52,1,-5,0,0.2\n1,a,52,1,5,0,0.1\n"
    assert read_csv(tmp_path, HEADER.replace("\n", ",accel_mps2\n") + rows).accel_mps2.tolist() == [0.1, 0.3]


def test_unusable_rows_get_one_warning(tmp_path, caplog):
    bad = "1,x,,0.9,1,0\n1,x,95,0.9,1,0\n1,,52,0.9,1,0\n1,x,52,0.9,163.82,0\n1,x,52,east,1,0\n1,x,52"
    read = read_csv(tmp_path, UNSORTED + bad)
    assert (len(read.reports), read.vehicle_ids) == (4, ["7", "007", "late"])
    [warning] = [message for message in caplog.messages if "heading" not in message]
    assert warning.endswith("skipped 6 of 10 rows; the first is line 6: lat has no value")


@pytest.mark.parametrize(
    ("name", "unit", "speed_mps"),
    [
        ("Speed (km/h)", None, 10),
        ("speed_mph", None, 16.09344),
        ("speed (m/s)", "mph", 36),
        ("Velocity", "ftps", 10.9728),
        ("speed_furlongs", "knots", 18.52),
    ],
)
def test_the_unit_of_speed_is_the_name_s_or_else_the_option_s(tmp_path, name, unit, speed_mps):
    text = f"time_ms,vehicle_id,lat,lon,speed_limit,{name},heading\n1773475200100,a,52,1,50,36,90\n"
    reports = read_csv(tmp_path, text, speed_unit=unit).reports
    assert reports.speed_mps == pytest.approx([speed_mps])
    assert (reports.time_s.tolist(), reports.heading_deg.tolist()) == ([1773475200.1], [90])


def test_milliseconds_by_option_and_seconds_that_are_named_milliseconds(tmp_path, caplog):
    reports = read_csv(tmp_path, HEADER + "1773475200100,a,52,1,5,0\n", time_unit="ms").reports
    assert (reports.time_s.tolist(), caplog.messages) == ([1773475200.1], [])
    read_csv(tmp_path, HEADER.replace("time", "Global_Time") + "1773475200,a,52,1,5,0\n")
    assert "Global_Time is read as milliseconds, which puts it in 1970" in caplog.text


def test_a_header_alone_gives_no_reports(tmp_path):
    parquet.write_trajectories(tmp_path / "t.parquet", read_csv(tmp_path, HEADER))
    read = read_trajectories(tmp_path / "t.parquet")
    assert (len(read.reports), read.vehicle_ids, len(read.accel_mps2)) == (0, [], 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "1773475200000,a,52,1,5,0\n", "line 2: time .*milliseconds, set WAYSIDE_TIME_UNIT to ms"),
        (HEADER + "1,a,-105,41,5,0\n", "line 2: .*swapped"),
        (HEADER.replace("_mps", ""), "line 1: the unit of speed is not known: set WAYSIDE_SPEED_UNIT"),
        (HEADER.replace("mps", "furlongs"), "the unit of speed_furlongs is not known"),
        (HEADER.replace("time", "frame"), "frame counts frames: set WAYSIDE_FRAME_RATE"),
        (HEADER.replace("lon", "east"), "line 1: no column named lon"),
        (HEADER + "1,a,52,1,,0\n1,b,52,1,,0\n", "has no speeds, and no two reports of a vehicle"),
        ("time,vehicle_id,position_m\n", "positions along a road, but lat and lon are needed"),
        ('<?xml version="1.0"?><routes/>', "XML of the kind <routes>"),
    ],
)
def test_a_wrong_file_gets_one_message(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_csv(tmp_path, text)


@pytest.mark.parametrize(
    "times",
    [
        pl.Series([datetime(2026, 3, 14, 8, tzinfo=UTC)]).dt.convert_time_zone("Asia/Tokyo"),
        pl.Series([datetime.fromtimestamp(1773475200)], dtype=pl.Datetime("ns")),
        ["2026-03-14T08:00:00Z"],
        [1773475200],
    ],
)
def test_parquet_times_of_every_type(tmp_path, times):
    assert read_as_parquet(tmp_path, time=times).reports.time_s.tolist() == [1773475200]


@pytest.mark.parametrize("ids", [[7], [7.0], pl.Series(["7"], dtype=pl.Categorical)])
def test_parquet_ids_of_every_type(tmp_path, ids):
    assert read_as_parquet(tmp_path, vehicle_id=ids).vehicle_ids == ["7"]


def test_wrong_parquet_gets_one_message(tmp_path):
    with pytest.raises(InputError, match=r"row 1: time .*milliseconds"):
        read_as_parquet(tmp_path, time=[1773475200000])
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "t [1].parquet").read_bytes()[:-20])
    with pytest.raises(InputError, match=r"cut\.parquet: cannot be read as Parquet"):
        read_trajectories(tmp_path / "cut.parquet")


def test_parquet_without_polars_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "wayside_tools.files.tables.parquet")
    monkeypatch.setitem(sys.modules, "polars", None)
    (tmp_path / "t.parquet").write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"'tables' extra .*pip install '\.\[tables\]'"):
        read_trajectories(tmp_path / "t.parquet")
    assert len(read_csv(tmp_path, UNSORTED).reports) == 4
