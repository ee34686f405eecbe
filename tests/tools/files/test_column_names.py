"""Tables as their owners have them. Where one is refused, the test does what the message says."""

import argparse
import re
from datetime import UTC, datetime

import numpy as np
import pytest

from support.shared_data import SHARED, needs_shared
from support.traffic import LAT, LON, NORTH_M_PER_DEG
from wayside_edge.errors import InputError
from wayside_edge.site import Road, Site
from wayside_tools.files.link_data import LinkFormat, add_format_arguments, format_from, read_links
from wayside_tools.files.trajectories import (
    add_trajectory_arguments,
    read_trajectories,
    trajectory_options_from,
)

MARCH_2_S = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
SITE = Site("s", (Road("main", 2, 100, ((LAT, LON), (LAT + 0.01, LON))),))


def parsed(add_arguments, flags):
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    return parser.parse_args(["--zone", "UTC", *flags])


@pytest.fixture
def links(tmp_path):
    def read(text, *flags):
        (tmp_path / "data").write_text(text)
        return read_links(tmp_path / "data", format_from(parsed(add_format_arguments, flags))).panel

    return read


@pytest.fixture
def tracks(tmp_path):
    def read(text, *flags):
        (tmp_path / "data").write_text(text)
        options = trajectory_options_from(parsed(add_trajectory_arguments, flags))
        return read_trajectories(tmp_path / "data", SITE, options)

    return read


def following_advice(read, text, columns, choices):
    """Takes the first flag of each refusal, and fills it in as a user who knows the file would."""
    flags = []
    for _ in range(6):
        try:
            return read(text, *flags)
        except InputError as error:
            message = str(error)
        flag = re.search(r"--[a-z-]+", message)[0]
        if flag == "--column":
            asked = re.findall(r"(\w+)=(?:NAME|NUMBER)", message) + re.findall(r"position_\w+", message)
            flags += [flag, ",".join(f"{name}={columns[name]}" for name in asked if name in columns)]
        else:
            assert choices[flag] in message or flag == "--frame-rate"
            flags += [flag, choices[flag]]
    raise AssertionError(f"still refused with {flags}: {message}")


def drives(header, row):
    """Two vehicles at 20 m/s for 12 s."""
    cells = [{"id": car, "t": t, "m": 20 * t + 50 * car} for t in range(12) for car in (1, 2)]
    rows = (
        row.format(**one, lat=LAT + one["m"] / NORTH_M_PER_DEG, lon=LON, n=n, frame=25 * one["t"])
        for n, one in enumerate(cells)
    )
    return header + "\n".join(rows) + "\n"


@pytest.mark.parametrize(
    ("text", "columns", "choices"),
    [
        (drives("id,deviceId,fixTime,latitude,longitude\n", "{n},{id},{t},{lat},{lon}"), {}, {}),
        (drives(",id,lat,lon\n", "2026-03-02 00:00:{t:02d},{id},{lat},{lon}"), {}, {}),
        (drives("Date,Time,IMEI,Lat,Long\n", "20260302,00:00:{t:02d},{id},{lat},{lon}"), {}, {}),
        (drives("ts,bus_id,lat,lon\n", "202603020000{t:02d},{id},{lat},{lon}"), {}, {}),
        (drives("id,Wagen,time,lat,lon\n", "{n},{id},{t},{lat},{lon}"), {"vehicle_id": "Wagen"}, {}),
        (
            drives("Zeit;Wagen;Breite;Laenge\n", "{t};{id};{lat};{lon}"),
            {"time": "Zeit", "vehicle_id": "Wagen", "lat": "Breite", "lon": "Laenge"},
            {},
        ),
        (drives("frame,id,x,y\n", "{frame},{id},{m},3"), {"position_m": "x"}, {"--frame-rate": "25"}),
        (
            drives("", "   {id}   17724096{t:02d}000  {m}.000   7 "),
            {"vehicle_id": 1, "time": 2, "position_m": 3},
            {"--time-unit": "ms"},
        ),
        (
            drives("$VISION\n* SimSec;No;Pos;Speed\n*\n$VEHICLE:SIMSEC;NO;POS;SPEED\n", "{t};{id};{m};72"),
            {"vehicle_id": "NO", "position_m": "POS"},
            {"--speed-unit": "kmh"},
        ),
    ],
    ids=["device", "index", "date", "compact", "row id", "german", "frames", "spaces", "vissim"],
)
def test_trajectories_are_read_or_the_advice_works(tracks, caplog, text, columns, choices):
    found = following_advice(tracks, text, columns, choices)
    assert (found.vehicle_ids, len(found.reports)) == (["1", "2"], 24)
    assert found.reports.speed_mps == pytest.approx(20, abs=0.05)
    assert np.ptp(found.reports.time_s) == 11
    assert "skipped" not in caplog.text


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("date,uhrzeit", "2026-03-02,00:00:{t:02d}"),
        ("year,month,day,hour,minute,second", "2026,3,2,0,0,{t}"),
        ("datum,time", "WGS84,2026-03-02 00:00:{t:02d}"),
    ],
)
def test_a_drives_time_may_come_in_parts(tracks, names, cells):
    found = tracks(drives(f"{names},id,lat,lon\n", cells + ",{id},{lat},{lon}"))
    assert found.reports.time_s[[0, -1]].tolist() == [MARCH_2_S, MARCH_2_S + 11]


def test_a_pair_of_names_the_wrong_way_round_is_pointed_out(tracks, caplog):
    with pytest.raises(InputError):
        tracks(drives("time,id,Breite,lon\n", "{t},{id},{lat},{lon}"), "--column", "Breite=lat")
    assert "lat=Breite" in caplog.text


def test_a_given_name_goes_before_the_usual_ones(tracks, monkeypatch):
    text = drives("time,t,vehicle_id,lat,lon,speed_mps,v\n", "soon,{t},{id},{lat},{lon},1,36")
    assert set(tracks(text, "--column", "time=t", "--column", "speed_kmh=v").reports.speed_mps) == {10}
    monkeypatch.setenv("WAYSIDE_COLUMN", "time=t,speed_mps=,start=Beginn")
    assert tracks(text).reports.speed_mps == pytest.approx(20, abs=0.05)
    with pytest.raises(InputError, match="--column names 'Breit' as lat"):
        tracks(text.replace("lat", "Breite"), "--column", "lat=Breit")
    with pytest.raises(InputError, match="must be a pair"):
        tracks(text, "--column", "Breite")


def quarters(header, row, count=192):
    """One link, with 100 + n vehicles in quarter n."""
    moments = ((n, datetime.fromtimestamp(MARCH_2_S + 900 * n, UTC)) for n in range(count))
    return header + "".join(
        row.format(t=t, n=n, slot=n % 96, s=900 * (n % 96), min=15 * (n % 96), count=100 + n, vph=400 + 4 * n)
        + "\n"
        for n, t in moments
    )


def days(names):
    rows = (
        f"A,2026-03-0{2 + day}," + ",".join(str(100 + 96 * day + n) for n in range(96)) for day in range(2)
    )
    return "\n".join([f"Location,Date,{','.join(names)}", *rows])


@pytest.mark.parametrize(
    ("text", "columns", "choices"),
    [
        (quarters("time,detid,flow_vph\n", "{t:%Y%m%d%H%M},A,{vph}"), {}, {}),
        (quarters("time,site_id,flow_vph\n", "{t:%Y%m%d_%H%M},A,{vph}"), {}, {}),
        (quarters("id,time,count\n", "{n},{t},{count}"), {}, {}),
        (quarters("time,count\n", "{t:%y%m%d%H%M},{count}"), {}, {}),
        (quarters("time,count\n", "{t:%F %H.%M},{count}"), {}, {}),
        (quarters("time,count\n", "{t:%F_%H.%M.%S},{count}"), {}, {}),
        (quarters("from,to,count\n", "{t:%F %R},soon,{count}"), {}, {}),
        (quarters("date,time,count\n", "{t:%F},1899-12-30 {t:%T},{count}"), {}, {}),
        (quarters("day,time,count\n", "{t:%A},{t},{count}"), {}, {}),
        (quarters("Unnamed: 0,count\n", "{t},{count}"), {}, {}),
        (quarters("Datum;time;count\n", "{t:%y%m%d};{t:%H%M};{count}"), {}, {}),
        (quarters("date,time,count\n", "{t:%d%m%y},{t:%H%M%S},{count}"), {}, {}),
        (quarters("date,time,count\n", "{t:%m%d%Y},{min},{count}"), {}, {}),
        (quarters("day,interval,flow\n", "{t:%F},{s},{vph}"), {}, {"--flow-unit": "vph"}),
        (quarters("day,interval,count\n", "{t:%F},{slot},{count}"), {}, {}),
        (quarters("date,interval,count\n", "{t},15,{count}"), {}, {}),
        (quarters("day,interval,count\n", "{t:%F},{slot},{count}", 40), {}, {"--clock-unit": "15min"}),
        (quarters("time,Lane 1 Flow (Veh/15 Minutes)\n", "{t},{count}"), {}, {}),
        (quarters("data;portata\n", "{t};{vph}"), {"time": "data", "flow_vph": "portata"}, {}),
        (quarters("", "A {t:%FT%T} {vph}"), {"time": 2, "link": 1, "flow_vph": 3}, {}),
        (days(f"V{n:02d}" for n in range(96)), {}, {}),
        (days(f"{(n + 1) // 4}:{(n + 1) % 4 * 15:02d}" for n in range(96)), {}, {}),
    ],
    ids=lambda value: value.partition("\n")[0][:30] if isinstance(value, str) else "",
)
def test_link_data_is_read_or_the_advice_works(links, text, columns, choices):
    panel = following_advice(links, text, columns, choices)
    assert (panel.start_s, panel.interval_s, len(panel.links)) == (MARCH_2_S, 900, 1)
    assert len(panel) in (40, 192)
    assert panel.values["flow_vph"][:, 0].tolist() == list(range(400, 400 + 4 * len(panel), 4))


def test_a_table_without_known_names_is_quoted(links):
    with pytest.raises(InputError, match=r"line 2: names no column .* 'data, portata'.*--column.*--header"):
        links(quarters("Conteggi\ndata;portata\n", "{t};{vph}"))


def test_sensors_beside_an_unnamed_index_or_a_date_stay_links(links):
    flags = ("--series-columns", "*", "--flow-unit", "vph")
    assert links(quarters(",701,702\n", "{t},{vph},{vph}"), *flags).links == ("701", "702")
    header = "date," + ",".join(f"s{n}" for n in range(1, 25))
    panel = links("\n".join([header, *(f"26030{day}" + ",7" * 24 for day in (2, 3, 4))]), *flags)
    assert (len(panel.links), panel.start_s, panel.interval_s) == (24, MARCH_2_S, 86_400)


def test_hours_from_1_to_24_get_a_warning_unless_they_are_ends(links, caplog):
    text = "date,hour,count\n" + "".join(f"2026-03-02,{hour},{hour}\n" for hour in range(1, 25))
    assert (
        links(text, "--end-times").start_s == links(text.replace("hour", "hour ending")).start_s == MARCH_2_S
    )
    assert not caplog.text
    assert links(text).start_s == MARCH_2_S + 3600
    assert "--end-times" in caplog.text


def test_hours_may_be_written_with_am_and_pm(links):
    rows = (f"2026-03-02,{hour % 12 or 12} {'AP'[hour // 12]}M,{hour + 1}\n" for hour in range(24))
    panel = links("date,hour,count\n" + "".join(rows))
    assert (panel.start_s, panel.values["flow_vph"][:, 0].tolist()) == (MARCH_2_S, list(range(1, 25)))


def test_a_missed_time_of_day_is_refused_and_the_advice_works(links):
    text = quarters("date,klokke,link,count\n", "{t:%F},{t:%R},A,{count}")
    with pytest.raises(InputError, match="--time-column"):
        links(text)
    assert len(links(text, "--time-column", "klokke", "--date-column", "date")) == 192


def test_a_model_keeps_knowing_a_link_by_its_files_name(tmp_path):
    (path := tmp_path / "bridge.csv").write_text(quarters("time,site_id,count\n", "{t},A,{count}"))
    assert read_links(path, LinkFormat(zone="UTC")).panel.links == ("A",)
    assert read_links(path, LinkFormat(zone="UTC", fitted_links=("bridge",))).panel.links == ("bridge",)


def test_travel_times_need_lengths(links, tmp_path, caplog):
    text = "tmc_code,measurement_tstamp,travel_time_seconds\na,0,60\na,900,120\nb,0,30\n"
    with pytest.raises(InputError, match=r"length_m.*--link-lengths"):
        links(text)
    (tmp_path / "lengths").write_text("tmc,road,miles\na,I-5,1\n")
    speeds = links(text, "--link-lengths", str(tmp_path / "lengths")).values["speed_kmh"]
    np.testing.assert_allclose(speeds, [[96.56, np.nan], [48.28, np.nan]], atol=0.01)
    assert "without a length" in caplog.text
    with_lengths = text.replace("\n", ",500\n").replace("seconds,500", "seconds,length_m")
    assert links(with_lengths).values["speed_kmh"][0] == pytest.approx([30, 60])


@pytest.mark.parametrize(
    "row",
    [
        '<interval begin="{}" end="{}" id="e" nVehContrib="3" flow="180" speed="{}" harmonicMeanSpeed="1"/>',
        '<interval begin="{}" end="{}" id="all"><edge id="e" sampledSeconds="9" speed="{}"/></interval>',
        '<interval begin="{}" end="{}" id="e" sampledSeconds="9" meanSpeed="{}" meanTimeLoss="2"/>',
    ],
    ids=["loop", "edge", "lane area"],
)
def test_sumo_detectors(links, caplog, row):
    rows = (row.format(60 * n, 60 * n + 60, speed) for n, speed in enumerate(["10.00", "20.00", "-1.00"]))
    panel = links(f'<?xml version="1.0"?>\n<detector>{"".join(rows)}</detector>')
    assert (panel.links, panel.interval_s) == (("e",), 60)
    np.testing.assert_array_equal(panel.values["speed_kmh"][:, 0], [36, 72, np.nan])
    assert not caplog.text


@needs_shared
@pytest.mark.parametrize(
    ("name", "flags", "count", "interval_s"),
    [
        ("compact-dates/bast.csv", "--series-columns KFZ_R? --flow-unit count", 2, 3600),
        ("false-no-header/webtris.csv", "--flow-unit count", 1, 900),
        ("day-per-row/scats.csv", "", 1, 900),
        ("pems-lane-export/pems.csv", "", 1, 300),
        ("sumo-loops/e1.xml", "", 1, 60),
    ],
)
def test_real_exports(links, name, flags, count, interval_s):
    panel = links((SHARED / "cases" / name).read_text(), *flags.split())
    assert (len(panel.links), panel.interval_s) == (count, interval_s)


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("year,month,day,hour,minute,link", "2026,3,2,{hour},{minute}"),
        ("date,year,month,hour,minute,link", "2026-03-02,2026,3,{hour},{minute}"),
        ("date,time,link", "2026-03-02,{hour:02d}:{minute:02d}-{hour:02d}:{end:02d}"),
        ("date,time,minute,Site No", "2026-03-02,{hour}:{minute:02d} ,{minute}"),
        (",link", "20260302{hour:02d}{minute:02d}"),
        ("index,link", "2026-03-02 {hour}:{minute:02d}"),
    ],
)
def test_a_time_may_come_in_parts_or_as_a_span(links, names, cells):
    times = (cells.format(hour=n // 4, minute=n % 4 * 15, end=n % 4 * 15 + 14) for n in range(96))
    panel = links(f"{names},flow_vph\n" + "".join(f"{time},a,{100 + n}\n" for n, time in enumerate(times)))
    assert (panel.links, panel.start_s, panel.interval_s) == (("a",), MARCH_2_S, 900)
    assert panel.values["flow_vph"][:, 0].tolist() == list(range(100, 196))


@pytest.mark.parametrize(("clock", "first_s"), [("1700{t:02d}", MARCH_2_S + 17 * 3600), ("{t}", 0)])
def test_a_number_beside_a_drives_date_is_its_clock_or_its_seconds(tracks, clock, first_s):
    text = drives("date,time,id,lat,lon\n", "20260302," + clock + ",{id},{lat},{lon}")
    assert tracks(text).reports.time_s[[0, -1]].tolist() == [first_s, first_s + 11]
