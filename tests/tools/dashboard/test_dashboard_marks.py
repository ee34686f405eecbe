"""Operators' marks: their file, and the events that they become."""

import json
from dataclasses import replace

import pytest

from support.dashboards import UNPLACED, Desk, alert, segments
from support.traffic import START_S, straight_site
from wayside_edge.errors import InputError
from wayside_tools.dashboard import marks
from wayside_tools.dashboard.exports import link_events, road_events
from wayside_tools.dashboard.marks import MarkRefused, Marks
from wayside_tools.files.events import Event, read_events
from wayside_training.links.event_files import read_link_events


def exported(desk, folder, table=road_events):
    (path := folder / "events.csv").write_bytes(desk.board.export("test", table))
    return path


def restarted(desk, folder):
    desk.marks.close()
    return Desk(folder)


def test_only_right_alerts_become_events(tmp_path):
    desk = Desk()
    for number in range(1, 6):
        fields = {"since_s": 100 * number, "number": number, "cause": "blocked_lane"}
        desk.hear("alerts", alert("new", 100 * number, **fields))
        desk.hear("alerts", alert("end", 100 * number + 60, kind="precursor", position_m=400, **fields))
    for mark in ((1, "right"), (2, "wrong"), (3, "right", "transient"), (4, "right"), (4, None)):
        desk.mark(*mark)
    assert read_events(exported(desk, tmp_path), straight_site()) == [
        Event(START_S + 100, START_S + 160, "precursor", "main", 850, "blocked_lane"),
        Event(START_S + 300, START_S + 360, "transient", "main", 850, "blocked_lane"),
    ]


def test_with_nothing_right_the_export_is_a_file_without_events(tmp_path):
    assert read_events(exported(Desk(only=["test"]), tmp_path), straight_site()) == []


@pytest.mark.parametrize(("queue_m", "kind"), [(0, "transient"), (300, "precursor")])
def test_an_open_unclassified_alert_lasts_until_now_and_goes_by_its_queue(tmp_path, queue_m, kind):
    desk = Desk()
    desk.hear("alerts", alert(queue_length_m=queue_m))
    desk.hear("segments", segments(at_s=45))
    desk.mark(1, "right")
    [event] = read_events(exported(desk, tmp_path), straight_site())
    assert (event.end_s, event.kind) == (START_S + 45, kind)


def test_text_stays_text_in_the_export(tmp_path):
    desk, site = Desk(), straight_site()
    desk.hear("alerts", alert(road="=1+1", cause='@a,"b"\n\ud800'))
    desk.mark(1, "right")
    path = exported(desk, tmp_path)
    assert ",'=1+1,850,\"'@a" in path.read_text()
    [event] = read_events(path, replace(site, roads=(replace(site.roads[0], id="=1+1"),)))
    assert (event.road, event.cause) == ("=1+1", '@a,"b"\n\ufffd')


def test_an_alert_without_a_place_is_only_a_link_event(tmp_path):
    desk = Desk()
    desk.hear("alerts", alert("end", 600, **UNPLACED))
    desk.hear("alerts", alert("end", 900, 60, number=2, links=["a", "b"]))
    desk.mark(1, "right")
    desk.mark(2, "right")
    assert [one.start_s for one in read_events(exported(desk, tmp_path), straight_site())] == [START_S + 60]
    events = read_link_events(exported(desk, tmp_path, link_events))
    assert [(*one.links, one.end_s - START_S) for one in events] == [("loop-7", 600), ("a", 900), ("b", 900)]


def test_marks_survive_restarts_and_get_an_end_that_comes_later(tmp_path):
    desk = Desk(tmp_path)
    desk.hear("alerts", alert())
    desk.hear("alerts", alert(number=2))
    desk.mark(1, "right", "transient")
    desk = restarted(desk, tmp_path)
    assert [(one["verdict"], one["phase"]) for one in desk.alerts()] == [("right", "unsure")]
    desk.hear("alerts", alert("end", 200, kind="precursor"))
    desk = restarted(desk, tmp_path)
    [event] = read_events(exported(desk, tmp_path), straight_site())
    assert (event.end_s, event.kind) == (START_S + 200, "transient")
    desk.mark(1, None)
    assert restarted(desk, tmp_path).marks.all() == []


def test_a_filter_keeps_the_marks_of_other_sites(tmp_path):
    desk = Desk(tmp_path)
    desk.hear("alerts", alert(), site="other")
    desk.board.mark("other", desk.alerts("other")[0]["key"], "wrong", None)
    desk.marks.close()
    desk = Desk(tmp_path, only=["test"])
    desk.hear("alerts", alert())
    desk.mark(1, "right")
    assert {mark.site for mark in restarted(desk, tmp_path).marks.all()} == {"test", "other"}


def test_format_1_is_read_and_a_damaged_mark_costs_only_those_after_it(tmp_path):
    mark = {"site": "test", "verdict": "wrong", "kind": None, "messages": [alert()]}
    (tmp_path / "marks.json").write_text(json.dumps({"format_version": 1, "marks": [mark, {"site": 1}]}))
    assert [one["verdict"] for one in restarted(Desk(tmp_path), tmp_path).alerts()] == ["wrong"]


@pytest.mark.parametrize("damage", [b"", b'{"format_version": 1, "mar', b"[]", b'{"format_version": "x"}'])
def test_a_damaged_file_is_set_aside(tmp_path, damage):
    (tmp_path / "marks.json").write_bytes(damage)
    (tmp_path / "marks.json.damaged-1").write_text("earlier")
    assert Desk(tmp_path).board.state(None)["marks"]["set_aside"] == "marks.json.damaged-2"
    assert (tmp_path / "marks.json.damaged-2").read_bytes() == damage
    assert (tmp_path / "marks.json.damaged-1").read_text() == "earlier"


def test_a_newer_file_and_one_in_use_are_left_alone(tmp_path):
    first = Marks(tmp_path)
    with pytest.raises(InputError, match="another dashboard"):
        Marks(tmp_path)
    first.close()
    (tmp_path / "marks.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="newer Wayside"):
        Marks(tmp_path)
    assert (tmp_path / "marks.json").read_text() == '{"format_version": 2}'


def test_a_mark_that_cannot_be_kept_is_refused(tmp_path, monkeypatch):
    desk = Desk(tmp_path)
    desk.hear("alerts", alert())
    desk.hear("alerts", alert(number=2))
    desk.mark(1, "right")
    (tmp_path / "marks.json.partial").mkdir()
    with pytest.raises(MarkRefused, match="cannot write"):
        desk.mark(1, "wrong")
    monkeypatch.setattr(marks, "MAX_MARKS", 1)
    with pytest.raises(MarkRefused, match="export them"):
        desk.mark(2, "wrong")
    assert [one["verdict"] for one in desk.alerts()] == ["right", None]
    desk.hear("alerts", alert("end", 60))
    assert "cannot write" in desk.board.state(None)["marks"]["error"]
    assert [one["verdict"] for one in restarted(desk, tmp_path).alerts()] == ["right"]


def test_a_file_is_no_state_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file; --state-dir is a folder"):
        Marks(tmp_path / "file")
