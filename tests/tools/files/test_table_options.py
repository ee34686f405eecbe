import argparse
import gc
import warnings
from datetime import UTC, datetime

import numpy as np
import pytest

from wayside_edge.errors import InputError
from wayside_edge.site.text_encoding import TextLines, open_bytes
from wayside_tools.files.tables import (
    Column,
    Kind,
    SkippedRows,
    add_table_arguments,
    open_table,
    read_table,
    table_options_from,
)

COLUMNS = (Column("time", Kind.TIME, dates=("date",), verbatim=True), Column("flow", Kind.NUMBER))


def utc_s(*fields):
    return datetime(*fields, tzinfo=UTC).timestamp()


def options_of(*flags):
    parser = argparse.ArgumentParser()
    add_table_arguments(parser)
    return table_options_from(parser.parse_args(["--zone", "UTC", *flags]))


@pytest.fixture
def read(tmp_path):
    def read_text(text, *flags):
        (tmp_path / "t.csv").write_text(text)
        [chunk] = read_table(tmp_path / "t.csv", COLUMNS, options=options_of(*flags))
        return chunk

    return read_text


@pytest.mark.parametrize(
    "cells",
    [
        "14/03/2026,08:00",
        "20260314, 8:00:00",
        "2026-03-14 00:00:00,8:00 AM",
        "2026-03-14,8",
        "x,2026/03/14 08:00",
    ],
)
def test_a_date_in_its_own_column(read, cells):
    assert read(f"date,time,flow\n{cells},1\n").numbers["time"].tolist() == [utc_s(2026, 3, 14, 8)]


def test_dates_and_clocks_seen_before_pair_up_anew(read):
    pairs = [(13, 8), (14, 9), (13, 9), (14, 8)]
    chunk = read("time,flow\n" + "".join(f"{day}.03.2026 {hour}:05,1\n" for day, hour in pairs))
    assert chunk.numbers["time"].tolist() == [utc_s(2026, 3, day, hour, 5) for day, hour in pairs]


def test_no_header_and_markers_for_no_value(read):
    chunk = read("0;-1,0;x\n60;ERR;x\n120;2,5;x\n", "--header", "time,flow", "--missing=-1,err")
    assert chunk.rows.tolist() == [1, 2, 3]
    np.testing.assert_array_equal(chunk.numbers["flow"], [np.nan, np.nan, 2.5])


def test_a_flag_settles_what_the_message_names(read, monkeypatch):
    text = "time,flow\n03/02/2026 00:00,1\n"
    with pytest.raises(InputError, match="set --date-order to dmy for 03 February"):
        read(text)
    monkeypatch.setenv("WAYSIDE_DATE_ORDER", "mdy")
    assert read(text, "--date-order", "dmy").numbers["time"].tolist() == [utc_s(2026, 2, 3)]


def test_a_zone_and_its_clock_changes(read):
    clocks = ["2026-03-29 00:30", "2026-03-29 01:30", "2026-03-29 02:30", "2026-10-25 01:30"]
    chunk = read("time,flow\n" + "".join(f"{clock},1\n" for clock in clocks), "--zone", "Europe/London")
    expected = [(3, 29, 0), (3, 29, 1), (3, 29, 1), (10, 25, 0)]
    assert chunk.numbers["time"].tolist() == [utc_s(2026, *fields, 30) for fields in expected]
    assert chunk.clock_shifts_s["time"].tolist() == [0, -3600, 0, 3600]
    with pytest.raises(InputError, match="'Mars' is not a known time zone"):
        options_of("--zone", "Mars")


def test_the_header_comes_first_and_all_rows_can_be_kept(tmp_path):
    (tmp_path / "t.csv").write_text("site,7\nTime,Flow\n0.0,x\n1,2,3\nsoon,4\n")
    skipped = SkippedRows()
    with open_table(tmp_path / "t.csv", COLUMNS) as table:
        assert (table.header.names, table.header.notes) == (("Time", "Flow"), (("site", "7"),))
        [chunk] = table.chunks(COLUMNS, skipped, keep_all=True)
    assert skipped.count == 3
    assert chunk.texts["time"].tolist() == ["0.0", "", "soon"]
    np.testing.assert_array_equal(chunk.numbers["flow"], [np.nan, np.nan, 4])


def test_lines_leave_their_stream_open(tmp_path):
    (tmp_path / "t").write_text("a\n")
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        open_bytes(tmp_path / "t") as stream,
    ):
        assert TextLines(stream, tmp_path / "t").take() == ["a\n"]
        gc.collect(0)
        assert not stream.closed
    assert not caught
