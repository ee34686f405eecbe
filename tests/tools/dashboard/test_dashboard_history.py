"""The history: its file, searches, retention, and the events that marks become."""

import csv
import io
import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from support.dashboards import UNPLACED, Dashboard, alert, segments
from support.traffic import START_S, straight_site
from wayside_edge.errors import InputError
from wayside_tools.dashboard.exports import history_table, link_events, road_events
from wayside_tools.dashboard.storage import history
from wayside_tools.dashboard.storage.database import Database, StorageFailed
from wayside_tools.files.events import Event, read_events
from wayside_training.links.event_files import read_link_events

DAY_S = 86_400


def exported(dashboard, folder, table=road_events):
    with table(dashboard.room, "test") as stream:
        (path := folder / "events.csv").write_bytes(stream.read())
    return path


def numbers(alerts):
    return [int(one["id"].rpartition("-")[2]) for one in alerts]


def test_only_right_alerts_become_events(tmp_path):
    dashboard = Dashboard()
    for number in range(1, 6):
        fields = {"since_s": 100 * number, "number": number, "cause": "blocked_lane"}
        dashboard.hear("alerts", alert("new", 100 * number, **fields))
        dashboard.hear("alerts", alert("end", 100 * number + 60, kind="precursor", position_m=400, **fields))
    for mark in ((1, "right"), (2, "wrong"), (3, "right", "transient"), (4, "right"), (4, None)):
        dashboard.mark(*mark)
    assert read_events(exported(dashboard, tmp_path), straight_site()) == [
        Event(START_S + 100, START_S + 160, "precursor", "main", 850, "blocked_lane"),
        Event(START_S + 300, START_S + 360, "transient", "main", 850, "blocked_lane"),
    ]


def test_with_nothing_right_the_export_is_a_file_without_events(tmp_path):
    assert read_events(exported(Dashboard(only=["test"]), tmp_path), straight_site()) == []


@pytest.mark.parametrize(("queue_m", "kind"), [(0, "transient"), (300, "precursor")])
def test_an_open_unclassified_alert_lasts_until_now_and_goes_by_its_queue(tmp_path, queue_m, kind):
    dashboard = Dashboard()
    dashboard.hear("alerts", alert(queue_length_m=queue_m))
    dashboard.hear("segments", segments(at_s=45))
    dashboard.mark(1, "right")
    [event] = read_events(exported(dashboard, tmp_path), straight_site())
    assert (event.end_s, event.kind) == (START_S + 45, kind)


def test_text_stays_text_in_the_export(tmp_path):
    dashboard, site = Dashboard(), straight_site()
    dashboard.hear("alerts", alert(road="=1+1", cause='@a,"b"\n\ud800'))
    dashboard.mark(1, "right")
    path = exported(dashboard, tmp_path)
    assert ",'=1+1,850,\"'@a" in path.read_text()
    [event] = read_events(path, replace(site, roads=(replace(site.roads[0], id="=1+1"),)))
    assert (event.road, event.cause) == ("=1+1", '@a,"b"\n\ufffd')


def test_an_alert_without_a_place_is_only_a_link_event(tmp_path):
    dashboard = Dashboard()
    dashboard.hear("alerts", alert("end", 600, **UNPLACED))
    dashboard.hear("alerts", alert("end", 900, 60, number=2, links=["a", "b"]))
    dashboard.mark(1, "right")
    dashboard.mark(2, "right")
    assert [one.start_s for one in read_events(exported(dashboard, tmp_path), straight_site())] == [
        START_S + 60
    ]
    events = read_link_events(exported(dashboard, tmp_path, link_events))
    assert [(*one.links, one.end_s - START_S) for one in events] == [("loop-7", 600), ("a", 900), ("b", 900)]


def test_marks_survive_restarts_and_get_an_end_that_comes_later(tmp_path):
    dashboard = Dashboard(tmp_path)
    dashboard.hear("alerts", alert())
    dashboard.mark(1, "right", "transient")
    dashboard = dashboard.restarted()
    assert (dashboard.open("verdict"), dashboard.open("phase")) == (["right"], ["unsure"])
    dashboard.hear("alerts", alert("end", 200, kind="precursor"))
    dashboard = dashboard.restarted()
    [event] = read_events(exported(dashboard, tmp_path), straight_site())
    assert (event.end_s, event.kind) == (START_S + 200, "transient")
    dashboard.mark(1, None)
    assert dashboard.restarted().history()[0]["verdict"] is None


def test_a_filter_keeps_the_history_of_other_sites(tmp_path):
    dashboard = Dashboard(tmp_path)
    dashboard.hear("alerts", alert(), site="other")
    dashboard = dashboard.restarted(only=["test"])
    assert dashboard.open() == []
    assert dashboard.restarted().open("site") == ["other"]


@pytest.mark.parametrize(
    ("search", "found"),
    [
        ({}, [3, 2, 1]),
        ({"text": "SÜD km"}, [2]),
        ({"text": "stopped vehicle"}, [3]),
        ({"text": "%"}, [3]),
        ({"text": "' OR 1=1 --"}, []),
        ({"sites": ("other",)}, [2]),
        ({"cause": "crash"}, [1]),
        ({"verdict": "wrong"}, [1]),
        ({"verdict": "unmarked"}, [3, 2]),
        ({"from_s": START_S + 50, "to_s": START_S + 150}, [2]),
    ],
)
def test_a_search_and_its_export_find_the_same(search, found, monkeypatch):
    monkeypatch.setattr(history, "_BATCH", 1)
    dashboard = Dashboard()
    dashboard.hear("alerts", alert(cause="crash"))
    dashboard.hear("alerts", alert("end", 60, cause="blocked_lane"))
    dashboard.hear("alerts", alert("new", 100, 100, 2, place="A8 Süd, km 3.0"), "other")
    dashboard.hear("alerts", alert("end", 300, 200, 3, cause="stopped_vehicle", evidence="=10% slower"))
    dashboard.mark(1, "wrong")
    assert numbers(dashboard.history(**search)) == found
    with history_table(dashboard.room, history.Search(**search)) as stream:
        rows = list(csv.DictReader(io.StringIO(stream.read().decode())))
    assert [int(row["alert"][-1]) for row in rows] == found[::-1]
    if not search:
        assert [row["end"] for row in rows] == ["2026-03-02T06:01:00Z", "", "2026-03-02T06:05:00Z"]
        assert (rows[0]["verdict"], rows[2]["evidence"]) == ("wrong", "'=10% slower")


def test_retention_spares_marked_and_open_alerts_and_goes_by_when_they_were_heard(monkeypatch):
    dashboard = Dashboard()
    for number, state in enumerate(("end", "end", "new"), 1):
        dashboard.hear("alerts", alert(state, number, number, number))
    dashboard.mark(2, "wrong")
    dashboard.wait(364 * DAY_S)
    dashboard.hear("alerts", alert("end", 4, 4, 4))
    assert numbers(dashboard.history()) == [4, 3, 2, 1]
    dashboard.wait(2 * DAY_S)
    assert numbers(dashboard.history()) == [4, 3, 2]
    dashboard.hear("alerts", alert("end", 5, 5, 5))
    monkeypatch.setattr(history, "MAX_UNMARKED", 1)
    dashboard.wait(DAY_S)
    assert numbers(dashboard.history()) == [5, 3, 2]
    assert dashboard.database.read("SELECT count(*) FROM messages") == [(3,)]


def test_released_marks_are_taken_once_and_their_file_stays(tmp_path):
    mark = {"site": "test", "verdict": "wrong", "kind": None, "messages": [alert()]}
    (tmp_path / "marks.json").write_text(text := json.dumps({"format_version": 1, "marks": [mark]}))
    dashboard = Dashboard(tmp_path)
    assert (dashboard.history()[0]["verdict"], dashboard.open()) == ("wrong", [])
    dashboard.mark(1, None)
    assert dashboard.restarted().history()[0]["verdict"] is None
    assert (tmp_path / "marks.json").read_text() == text


def test_a_damaged_released_mark_costs_no_other(tmp_path):
    mark = {"site": "test", "verdict": "wrong", "kind": None, "messages": [alert()]}
    (tmp_path / "marks.json").write_text(json.dumps({"format_version": 1, "marks": [{"site": 1}, mark]}))
    assert [one["verdict"] for one in Dashboard(tmp_path).restarted().history()] == ["wrong"]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        *(
            ("marks.json", one)
            for one in (b"", b'{"format_version": 1, "mar', b"[]", b'{"format_version": "x"}')
        ),
        ("history.sqlite", b"no database " * 20),
    ],
)
def test_a_damaged_file_is_set_aside(tmp_path, name, damage):
    (tmp_path / name).write_bytes(damage)
    (tmp_path / f"{name}.damaged-1").write_text("earlier")
    assert Dashboard(tmp_path).state()["storage"]["set_aside"] == [f"{name}.damaged-2"]
    assert (tmp_path / f"{name}.damaged-2").read_bytes() == damage
    assert (tmp_path / f"{name}.damaged-1").read_text() == "earlier"


def test_newer_files_and_one_in_use_are_left_alone(tmp_path):
    with closing(Database(tmp_path)), pytest.raises(InputError, match="another dashboard"):
        Database(tmp_path)
    (tmp_path / "marks.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match=r"marks\.json.*newer Wayside"):
        Dashboard(tmp_path)
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as connection:
        connection.execute("PRAGMA user_version = 3")
    with pytest.raises(InputError, match=r"history\.sqlite.*newer Wayside"):
        Dashboard(tmp_path)
    assert not list(tmp_path.glob("*damaged*"))


def test_a_failing_disk_refuses_marks_and_still_shows_alerts_and_saves_them_later(tmp_path):
    dashboard = Dashboard(tmp_path)
    dashboard.hear("alerts", alert())
    dashboard.database.read("PRAGMA query_only = ON")
    with pytest.raises(StorageFailed, match="cannot write"):
        dashboard.mark(1, "wrong")
    dashboard.hear("alerts", alert(number=2))
    assert dashboard.open("verdict") == [None, None]
    assert "cannot write" in dashboard.state()["storage"]["fault"]
    dashboard.database.read("PRAGMA query_only = OFF")
    dashboard.wait()
    assert dashboard.state()["storage"]["fault"] is None
    assert len(dashboard.restarted().open()) == 2


def test_a_file_is_no_state_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file; --state-dir is a folder"):
        Database(tmp_path / "file")
