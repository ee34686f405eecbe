import argparse
from datetime import UTC, datetime

import numpy as np
import pytest

from support.link_traffic import MONDAY_S
from support.shared_data import SHARED, needs_shared
from wayside_edge.detectors.links.panel import DENSITY, FLOW, OCCUPANCY, SPEED, Panel
from wayside_edge.detectors.links.sensor_faults import mask_stuck, stuck_history_s
from wayside_edge.errors import InputError
from wayside_tools.files.link_data import (
    add_format_arguments,
    format_from,
    read_links,
    storage,
)
from wayside_tools.files.tables import delimited

NAN = np.nan
HEADER = "time,link,flow_vph"


def format_of(*flags):
    parser = argparse.ArgumentParser()
    add_format_arguments(parser)
    return format_from(parser.parse_args(flags))


@pytest.fixture
def read(tmp_path):
    def read_rows(header, rows, *flags, interval_s=None):
        lines = [header, *(row if isinstance(row, str) else ",".join(map(str, row)) for row in rows)]
        (tmp_path / "north.csv").write_text("\n".join(lines) + "\n")
        return read_links(tmp_path / "north.csv", format_of("--zone", "UTC", *flags), interval_s)

    return read_rows


def counts(table):
    return {finding.kind: finding.count for finding in table.findings}


def column(table, name=FLOW, link=0):
    return table.panel.values[name][:, link]


def echo(table):
    """Each input row with the flow that the panel has for it."""
    return [
        (time, link, flow)
        for rows in table.rows()
        for time, link, flow in zip(
            rows.time, rows.link, np.nan_to_num(rows.pick(table.panel.get(FLOW), -1), nan=-2), strict=True
        )
    ]


def test_every_row_comes_back_as_written_whatever_is_wrong_with_it(read, caplog):
    rows = [
        "2026-03-02 08:05,b,20",
        "2026-03-02T08:00:00Z,007,10",
        "2026-03-02 08:05,b,20",
        "2026-03-02 08:05,b,21",
        "2026-03-02 08:10,b,",
        "2026-03-02 08:15,b,lots",
        "2026-03-02 08:20,b,-1",
        "soon,c,5",
        "2026-03-02 08:25,,5",
        "2026-03-02 08:25,b,5,5",
        "1970-01-01 00:00,d,5",
        "2026-03-02 08:25,b,30",
    ]
    table = read(HEADER, rows)
    assert (table.panel.start_s, table.panel.interval_s) == (MONDAY_S + 8 * 3600, 300)
    assert table.panel.links == ("007", "b")
    written = [tuple(row.split(",")[:2]) if row.count(",") == 2 else ("", "") for row in rows]
    assert [row[:2] for row in echo(table)] == written
    assert [row[2] for row in echo(table)] == [20, 10, 20, 20, -2, -2, -2, -1, -1, -1, -1, 30]
    expected = {"unreadable": 3, "unplaced": 3, "stray_times": 1, "impossible": 1}
    assert counts(table) == expected | {"duplicates": 1, "conflicts": 1, "gaps": 3}
    assert len(caplog.messages) == len(table.findings)
    assert "line 5" in next(str(finding) for finding in table.findings if finding.kind == "conflicts")


def test_small_blocks_on_disk_in_any_order_give_the_same_panel(read, monkeypatch):
    rng = np.random.default_rng(0)
    flows = rng.integers(1000, 2000, (400, 2))
    flows[100:200, 0] = 1500
    rows = [(60 * step, link, flows[step, i]) for step in range(400) for i, link in enumerate("ab")]
    whole = [read(HEADER, rows, interval_s=interval_s) for interval_s in (60, 300)]
    monkeypatch.setattr(delimited, "BLOCK_CHARS", 900)
    monkeypatch.setattr(storage, "MAX_IN_MEMORY_BYTES", 100)
    monkeypatch.setattr(storage, "SLAB_CELLS", 50)
    for expected in whole:
        table = read(HEADER, [rows[i] for i in rng.permutation(800)], interval_s=expected.panel.interval_s)
        np.testing.assert_array_equal(table.panel.values[FLOW], expected.panel.values[FLOW])
        assert counts(table) == counts(expected)
        assert sorted(echo(table)) == sorted(echo(expected))
    assert counts(whole[0]) == {"stuck": 41}


@pytest.mark.parametrize(
    ("name", "flags", "quantity", "expected"),
    [
        ("Speed (mph)", [], SPEED, 0.80467),
        ("avg_speed_m/s", [], SPEED, 1.8),
        ("v", ["--speed-column", "V", "--speed-unit", "kmh"], SPEED, 0.5),
        ("Flow (Veh/5 Minutes)", [], FLOW, 6),
        ("flow_vph_5min", ["--flow-column", "flow_vph_5min"], FLOW, 0.5),
        ("Volume", ["--flow-unit", "count"], FLOW, 6),
        ("Density (veh/mile)", [], DENSITY, 0.31069),
        ("Occupancy (%)", [], OCCUPANCY, 0.5),
        ("occ", ["--occupancy-unit", "fraction"], OCCUPANCY, 50),
    ],
)
def test_units(read, name, flags, quantity, expected):
    table = read(f"time,county,{name}", [(0, 1, 0.5), (300, 1, 0.5)], *flags)
    assert (table.panel.links, table.findings) == (("north",), ())
    assert column(table, quantity) == pytest.approx([expected] * 2, rel=1e-4)


@pytest.mark.parametrize(
    ("header", "rows", "flags", "message"),
    [
        ("time,link,speed", [], [], "line 1.*'speed' is not known: set --speed-unit to kmh or mph"),
        ("time,flow_vph,Speed (knots)", [], [], "--speed-unit"),
        ("time,speed_mph,speed_mps", [], [], "choose with --speed-column"),
        ("time,link,q", [], [], "no column named flow_vph.*--column flow_vph=NAME"),
        ("when,link,flow_vph", [], [], "--time-column"),
        ("0,a,1", [], [], "has no header.*--header"),
        (HEADER, [], [], "has no row"),
        (HEADER, ["46095.25,a,1", "46095.5,a,1"], [], "day numbers"),
        (HEADER, ["0,a,1"], [], "interval is not known"),
        (HEADER, ["0,a,x", "60,a,y"], [], "line 2: flow_vph 'x' is not a number"),
        (HEADER, ["0,a,1"], ["--further-columns", "rain"], "no column named rain"),
        ("time,gate,flow_vph", ["0,a,1", "0,b,2", "60,a,3", "60,b,4"], [], "line 3.*--link-columns"),
        (HEADER, [f"{t},{link},1" for t in (0, 1, 2_000_000) for link in range(40)], [], "too few for 40"),
    ],
)
def test_what_cannot_be_known_gets_a_message(read, header, rows, flags, message):
    with pytest.raises(InputError, match=rf"north\.csv.*{message}"):
        read(header, rows, *flags)


def test_a_model_gives_the_interval_that_few_rows_cannot(read):
    assert echo(read(HEADER, [], interval_s=300)) == []
    assert echo(read(HEADER, ["600,a,1"], interval_s=300)) == [("600", "a", 1)]
    with pytest.raises(InputError, match="a row every 900 s"):
        read(HEADER, [(900 * step, "a", step) for step in range(20)], interval_s=300)


@pytest.mark.parametrize(
    ("offset_s", "flags"), [(0, []), (150, []), (300, ["--end-times"]), (240, ["--end-times"])]
)
def test_jittered_times_snap_to_the_grid(read, offset_s, flags):
    jitter_s = np.random.default_rng(1).uniform(-20, 20, 60)
    rows = [(MONDAY_S + 300 * step + offset_s + jitter_s[step], "a", step) for step in range(60) if step != 7]
    table = read(HEADER, rows, *flags)
    assert (table.panel.start_s, table.panel.interval_s) == (MONDAY_S, 300)
    np.testing.assert_array_equal(column(table), [NAN if step == 7 else step for step in range(60)])


def test_finer_data_is_combined_and_no_row_sees_its_future(read):
    rows = [
        (0, 600, 100),
        (60, 1200, 50),
        (120, 0, 0),
        (180, 300, 80),
        (240, 900, 80),
        (300, 600, 80),
        (360, 60, 9),
    ]
    table = read("time,flow_vph,speed_kmh", rows, interval_s=180)
    np.testing.assert_array_equal(column(table), [600, 600, NAN])
    # 1,800 vehicles an hour over densities of 6 and 24.
    assert column(table, SPEED)[:2] == pytest.approx([60, 80])
    assert next(table.rows()).step.tolist() == [-1, -1, 0, 0, 0, 1, 1]


def test_links_with_their_own_intervals(read):
    spacings_s = {"a": 300, "b": 300, "fast": 60, "slow": 900}
    rows = [(t, link, s / 60) for link, s in spacings_s.items() for t in range(0, 18_000, s)]
    table = read("time,link,count", rows)
    np.testing.assert_array_equal(table.panel.values[FLOW][:3], [[60, 60, 60, NAN]] * 2 + [[60] * 4])


@pytest.mark.parametrize(
    "order", [[0, 1, 2, 3, 4, 5], [5, 4, 3, 2, 1, 0], [0, 1, 3, 2, 4, 5], [0, 2, 3, 4, 5]]
)
def test_the_repeated_hour_is_told_apart(read, order):
    clocks = ["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"]
    table = read(HEADER, [(f"2026-10-25 {clocks[i]}", "a", i) for i in order], "--zone", "Europe/London")
    assert table.panel.start_s == datetime(2026, 10, 24, 23, 30, tzinfo=UTC).timestamp()
    np.testing.assert_array_equal(column(table), [i if i in order else NAN for i in range(6)])


def test_a_skipped_hour_does_not_displace_the_next(read):
    table = read(HEADER, [(f"2026-03-29 0{h}:00", "a", h) for h in range(4)], "--zone", "Europe/London")
    assert (column(table).tolist(), counts(table)) == ([0, 2, 3], {"skipped_times": 1})


def test_a_wide_file_with_ids_in_two_columns_and_a_label(read):
    flags = ["--link-columns", "from,to", "--series-columns", "vt*", "--flow-unit", "count"]
    rows = ["0,x,y,1,2,true", "1800,x,y,3,4,0"]
    table = read("time,from,to,vt1,vt2,Label", rows, *flags, "--further-columns", "label")
    assert echo(table) == [
        ("0", "x/y/vt1", 2),
        ("0", "x/y/vt2", 4),
        ("1800", "x/y/vt1", 6),
        ("1800", "x/y/vt2", 8),
    ]
    assert table.panel.values["label"].tolist() == [[1, 1], [0, 0]]


def test_a_speed_of_zero_counts_only_with_vehicles(read):
    table = read("time,flow_vph,speed_kmh,occupancy_pct", ["0,0,0,0", "60,0,0,100", "120,60,255,101"])
    np.testing.assert_array_equal(column(table, SPEED), [NAN, 0, NAN])
    assert counts(table) == {"impossible": 2, "speeds_of_nothing": 1}


def test_what_a_spreadsheet_adds_to_cells(read):
    table = read("time,link,occupancy_pct", ["0,A 1,7.5%", "60,A\u00a01,8 %", "120,A 1\0,9"])
    assert (table.panel.links, column(table, OCCUPANCY).tolist()) == (("A 1",), [7.5, 8, 9])


def test_parquet_times_come_back_with_their_offset(tmp_path):
    pl = pytest.importorskip("polars")
    times = pl.Series([datetime(2026, 3, 2, 1, minute) for minute in (0, 5)]).dt.replace_time_zone(
        "Europe/Paris"
    )
    pl.DataFrame({"time": times, "link": [7.0, 7.0], "flow_vph": [1, 2]}).write_parquet(
        tmp_path / "a.parquet"
    )
    table = read_links(tmp_path)
    assert table.panel.start_s == MONDAY_S
    assert echo(table)[1] == ("2026-03-02T01:05:00+01:00", "7", 2)


def test_a_national_highways_report(tmp_path):
    (tmp_path / "report.csv").write_text(
        "MIDAS ID, Legacy MIDAS ID, Site Name\nAB12,42,Somewhere\n\n"
        "Local Date, Local Time, Total Carriageway Flow, Total Flow vehicles above 11.6m, Speed Value\n"
        "01/07/2026,01:28:00,20,1,90\n01/07/2026,01:14:00,10,1,100\n"
    )
    (tmp_path / "events.csv").write_text("start,end,link\n")
    table = read_links(tmp_path)
    assert (table.panel.links, table.panel.zone) == (("42",), "Europe/London")
    assert table.panel.start_s == datetime(2026, 7, 1, tzinfo=UTC).timestamp()
    assert echo(table) == [("01/07/2026 01:28:00", "42", 80), ("01/07/2026 01:14:00", "42", 40)]
    assert counts(table) == {"skipped_files": 1}


def test_values_that_pems_made_up_are_left_out(tmp_path):
    (tmp_path / "1200001_flow.txt").write_text(
        "5 Minutes\tLane 1 Flow (Veh/5 Minutes)\tFlow (Veh/5 Minutes)\t# Lane Points\t% Observed\n"
        "01/02/2026 00:00\t1\t10\t4\t25.0\n01/02/2026 00:05\t1\t11\t4\t0.0\n"
    )
    table = read_links(tmp_path)
    assert table.panel.links == ("1200001",)
    assert table.panel.start_s == datetime(2026, 1, 2, 8, tzinfo=UTC).timestamp()
    np.testing.assert_array_equal(column(table), [120, NAN])


@needs_shared
def test_real_pems_workbooks_of_one_station_are_joined():
    pytest.importorskip("python_calamine")
    table = read_links(SHARED / "data/link/pems-d12-orange/raw")
    assert (table.panel.links, len(table.panel), table.panel.interval_s) == (("1202078",), 7 * 288, 300)
    assert table.panel.time_of_day_s[0] == 0
    assert set(table.panel.values) == {FLOW, SPEED, OCCUPANCY}
    assert counts(table) == {"skipped_files": 2}


def test_stuck_sensors_are_masked_from_the_past_alone():
    rng = np.random.default_rng(2)
    flow, speed = rng.uniform(500, 900, (600, 4)), rng.uniform(60, 90, (600, 4))
    flow[100:130, 0], speed[100:130, 0] = 720, 77  # Frozen.
    flow[100:196, 1], speed[:, 1] = 0, 110  # Empty for a night, with the probes' free-flow speed.
    flow[100:, 2] = 0  # Dead.
    speed[100:, 3] = 3
    panel = Panel(MONDAY_S, 300.0, tuple("abcd"), {FLOW: flow, SPEED: speed}, "UTC")
    masked = mask_stuck(panel).values
    spans = {name: [np.flatnonzero(np.isnan(v)).tolist() for v in masked[name].T] for name in masked}
    assert spans[FLOW] == [list(range(111, 130)), [], list(range(387, 600)), []]
    assert spans[SPEED] == [list(range(111, 130)), [], [], list(range(171, 600))]
    history = int(stuck_history_s(300) / 300)
    for step in (110, 111, 386, 387, 599):
        live = mask_stuck(panel.steps(max(0, step - history), step + 1))
        np.testing.assert_array_equal(live.values[FLOW][-1], masked[FLOW][step])
