import gzip
import math
import os
import threading
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wayside_edge.errors import InputError
from wayside_tools.files.tables import Column, Kind, SkippedRows, delimited, read_table, write_csv

COLUMNS = (
    Column("time", Kind.TIME),
    Column("link", Kind.TEXT),
    Column("speed_kmh", Kind.NUMBER),
    Column("flow_vph", Kind.NUMBER, required=False),
)
HEADER = "time,link,speed_kmh\n"
CLEAN = HEADER + "1773475200,Straße,88.5\n1773475260,007,12.125\n"
# From `date -u -d 2026-03-14T08:00 +%s`.
MARCH_14_S = 1773475200


@pytest.fixture(autouse=True)
def set_zone():
    with pytest.MonkeyPatch.context() as patch:

        def change(zone):
            patch.setenv("TZ", zone)
            time.tzset()

        change("UTC0")
        yield change
    time.tzset()


@pytest.fixture
def read(tmp_path):
    def read_content(content, skipped=None):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_columns(path, skipped)

    return read_content


def read_columns(path, skipped=None):
    table = {}
    for chunk in read_table(path, COLUMNS, skipped):
        for name, values in {"rows": chunk.rows, **chunk.numbers, **chunk.texts}.items():
            table.setdefault(name, []).extend(values.tolist())
    return table


def with_times(*times):
    return HEADER + "".join(f'"{text}",a,1\n' for text in times)


def with_speeds(*speeds):
    return "time;link;speed_kmh\n" + "".join(f"0;a;{text}\n" for text in speeds)


SAME_TABLE = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 without mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "header words": CLEAN.replace(HEADER, " TIME ,Link,Speed (km/h)\n"),
    "title": 'sep=,\nSpeeds, "March\ntime,2026\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing delimiter": CLEAN.replace("5\n", "5,\n"),
    "padded quotes": CLEAN.replace("Straße", '"Straße"').replace(",", ", "),
    "other column": "#," + CLEAN.replace("\n1", '\n"x,\ny",1'),
}


@pytest.mark.parametrize("block_chars", [60, delimited.BLOCK_CHARS])
@pytest.mark.parametrize("name", SAME_TABLE)
def test_every_way_of_saving_gives_the_same_table(read, monkeypatch, name, block_chars):
    monkeypatch.setattr(delimited, "BLOCK_CHARS", block_chars)
    table = read(SAME_TABLE[name])
    assert table["time"] == [MARCH_14_S, MARCH_14_S + 60]
    assert table["link"] == ["Straße", "007"]
    assert table["speed_kmh"] == [88.5, 12.125]
    assert np.isnan(table["flow_vph"]).all()


def test_a_guessed_code_page_is_announced_and_can_be_set(read, monkeypatch, caplog):
    content = (HEADER + "0,Мост,1\n0,Мост,1\n").encode("cp1251")
    read(content)
    [warning] = caplog.messages
    assert "line 2" in warning
    assert "WAYSIDE_ENCODING" in warning
    monkeypatch.setenv("WAYSIDE_ENCODING", "cp1251")
    assert read(content)["link"] == ["Мост", "Мост"]


@pytest.mark.parametrize(
    ("text", "after_s"),
    [
        ("2026-03-14T08:00:00.25Z", 0.25),
        ("2026-03-14 09:30:00+01:30", 0),
        ("2026-03-14 03:00 GMT-5", 0),
        ("20260314T080001Z", 1),
        ("2026/3/14 8:00", 0),
        ("14/03/2026 08:00:01,5", 1.5),
        ("3/14/26 8:00 PM", 12 * 3600),
        ("3/14/2026 12:00:00 AM", -8 * 3600),
        ("14.03.26 08:00", 0),
        ("14-Mar-26 08:00", 0),
        ("Sat, 14 Mar 2026 08:00:00 UTC", 0),
        ("March 14, 2026", -8 * 3600),
        ("2026-03-14 24:00", 16 * 3600),
        ("1773475200,5", 0.5),
    ],
)
def test_spellings_of_a_time(read, text, after_s):
    assert read(with_times(text))["time"] == [MARCH_14_S + after_s]


def test_a_time_without_offset_is_local(read, set_zone, caplog):
    set_zone("CET-1CEST,M3.5.0,M10.5.0/3")
    table = read(with_times("2026-03-14 09:00", "2026-04-14 10:00", "2026-03-14 08:00Z", ""))
    assert table["time"][:3] == [MARCH_14_S, MARCH_14_S + 31 * 86400, MARCH_14_S]
    assert math.isnan(table["time"][3])
    assert not caplog.messages
    read(with_times("2026-10-25 01:59", "2026-10-25 02:30"))
    assert "line 3: a change of the clocks" in caplog.text


def test_a_date_far_down_the_file_settles_the_order(read, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARS", 60)
    table = read(with_times(*["02/03/2026 08:00"] * 50, "14/03/2026 08:00"))
    assert table["time"] == [MARCH_14_S - 12 * 86400] * 50 + [MARCH_14_S]


def test_an_open_date_order_is_asked_for(read, monkeypatch):
    content = with_times("03/03/2026 08:00", "03/02/2026 08:00")
    with pytest.raises(InputError, match=r"line 3: time '03/02/2026 08:00'.*WAYSIDE_DATE_ORDER"):
        read(content)
    monkeypatch.setenv("WAYSIDE_DATE_ORDER", "mdy")
    assert read(content)["time"][1] == MARCH_14_S - 12 * 86400


def test_day_numbers_of_a_spreadsheet_get_a_warning(read, caplog):
    read(with_times("46095.3333"))
    assert "day numbers" in caplog.text


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1.830", "2,5"], [1830, 2.5]),
        (["1.830", "2.5"], [1.83, 2.5]),
        (["1,830", "0.125"], [1830, 0.125]),
        (["1.830,5", "1\u00a0830,5", "\u22122e1"], [1830.5, 1830.5, -20]),
        (["", "n/a", "NULL", "3"], [math.nan, math.nan, math.nan, 3]),
    ],
)
def test_spellings_of_numbers(read, texts, values):
    np.testing.assert_array_equal(read(with_speeds(*texts))["speed_kmh"], values)


def test_an_open_decimal_mark_is_asked_for(read, monkeypatch):
    with pytest.raises(InputError, match=r"line 3: speed_kmh '1\.830'.*WAYSIDE_DECIMAL_MARK"):
        read(with_speeds("7", "1.830"))
    monkeypatch.setenv("WAYSIDE_DECIMAL_MARK", "comma")
    assert read(with_speeds("7", "1.830"))["speed_kmh"] == [7, 1830]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1,a,2\n", "has no header"),
        (bytes(range(256)) * 9, "names no column"),
        ("time,link,speed_mph\n", "line 1: no column named speed_kmh.*speed_mph"),
        ("time,link,speed_kmh,Time\n", "more than one column is named time"),
        (CLEAN + "\n1,a,fast\n", "line 5: speed_kmh 'fast' is not a number"),
        (CLEAN + "1,a,1_0\n", "line 4: speed_kmh '1_0' is not a number"),
        (CLEAN + "1,a,inf\n", "line 4: speed_kmh 'inf' is not a number"),
        (CLEAN + "1,a,88,5\n", "line 4: the header has 3 cells, but this row has 4"),
        (CLEAN + "1,a\n", "line 4: the header has 3 cells, but this row has 2"),
        (CLEAN + '1,"a,2\n3,b,4\n', "line 4: a double quote is not closed"),
        (CLEAN + '1,a,"2\n', "line 4: a double quote is not closed"),
        (with_times("1773475200000"), "line 2: time '1773475200000'.*milliseconds"),
        (with_times("08:00:00"), "is not a date and time"),
        (with_times("2026-03-14 08:00 CET"), "is not a date and time"),
        (with_times("2026-02-30 08:00"), "not a date in the calendar"),
        (with_times("14/03/2026", "03/15/2026"), "mix day first and month first"),
        (with_times("14/03/26"), "dmy for 14 March 2026 or ymd for 26 March 2014"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (b"PK\x03\x04", "save the table as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_wrong_table_gets_one_message(read, content, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read(content)


def test_skipped_rows_are_counted_once_each(read):
    skipped = SkippedRows()
    table = read(HEADER + '1,"two\nlines",1\nsoon,a,fast\n3,a\n\n4,a,4\n', skipped)
    assert table["rows"] == [2, 7]
    assert (skipped.count, skipped.first_row) == (2, 4)


def test_a_row_without_its_optional_last_cell_gets_a_warning(read, caplog):
    table = read("time,link,speed_kmh,flow_vph\n1,a,2,3\n4,a,5\n")
    np.testing.assert_array_equal(table["flow_vph"], [3, math.nan])
    assert "line 3: has fewer cells" in caplog.text


def test_gaps_in_a_column_of_a_long_file(read, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARS", 60)
    table = read(HEADER + "".join(f"{row},a,{row / 8 if row % 7 else ''}\n" for row in range(60)))
    assert table["rows"] == list(range(2, 62))
    np.testing.assert_array_equal(table["speed_kmh"], [row / 8 if row % 7 else math.nan for row in range(60)])


def test_a_pipe_can_be_read(tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    threading.Thread(target=path.write_text, args=(with_speeds("1,125", "2,5"),), daemon=True).start()
    assert read_columns(path)["speed_kmh"] == [1.125, 2.5]


def test_text_is_guarded_from_spreadsheets(tmp_path):
    path = tmp_path / "out.csv"
    write_csv(path, ["a"], [["=1+1"], ["@x"], ["007"], ["3-4"], ["x;=1"], ["12"], ["A12"], [-1.5]])
    assert path.read_text().split() == ["a", "'=1+1", "'@x", "'007", "'3-4", '"x;=1"', "12", "A12", "-1.5"]


@pytest.mark.parametrize(
    ("text", "guarded"),
    [
        *((text, False) for text in ("2100-E", "000+10001", "101-102", "-4711", "12.5", "1-N", "06.X-2li")),
        *(
            (text, True)
            for text in ("2100-1", "1e5", "12.50", "8:30", "-E0", "+44", "1/2/24", "123456789012")
        ),
    ],
)
def test_only_what_a_spreadsheet_would_change_is_guarded(tmp_path, text, guarded):
    write_csv(tmp_path / "out.csv", ["a"], [[text]])
    assert (tmp_path / "out.csv").read_text() == "a\n" + "'" * guarded + text + "\n"


def test_guards_that_are_no_longer_written_are_still_taken_off(read):
    assert read(HEADER + "0,'2100-E,1\n")["link"] == ["2100-E"]


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.lists(st.text("'\"=-,; \t\r\n\x00\x1c#0aé\u2028", max_size=5), min_size=1, max_size=4))
@pytest.mark.slow
def test_written_text_reads_back_unchanged(tmp_path_factory, texts):
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    write_csv(path, ["time", "speed_kmh", "link"], [[1, None, text] for text in texts])
    assert read_columns(path)["link"] == texts
