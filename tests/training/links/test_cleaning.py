import csv
import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from support.link_traffic import MONDAY_S, commuter_panel, with_incident
from support.traffic import START_S, drive, incident_traffic, merged, reports_at, straight_site
from wayside_edge.cli import main
from wayside_edge.detectors.links.panel import SPEED, Panel
from wayside_edge.errors import InputError
from wayside_edge.traffic.segments import Segments
from wayside_tools.files.events import Event
from wayside_training.links.cleaning.cleaned_events import cleaned_events
from wayside_training.links.cleaning.labels import (
    LEAST_ABNORMAL_KMH,
    MOST_PCT,
    Rules,
    denoise,
    label_ahead,
    search_top_pct,
    top_slowdowns_kmh,
)
from wayside_training.links.event_files import read_link_events
from wayside_training.links.events import LinkEvent, mark_events
from wayside_training.links.road_network import network_for, read_network, sub_graphs
from wayside_training.vehicles.event_cleaning import clean_events, clean_runs
from wayside_training.vehicles.runs import Run


def flags(text):
    return np.array([c == "x" for c in text])[:, None]


def text(marks):
    return "".join(".x"[mark] for mark in marks[:, 0].tolist())


# A real report, a false one, a blip, an unreported anomaly, a late report, and one without speeds.
REPORTED = "xxx..xx...............xx..xx"
ABNORMAL = ".x.......xx..xxx...xxxx....."
SLOWDOWN = np.where(flags(ABNORMAL), 30.0, 29.0)
SLOWDOWN[-2:] = np.nan
LABELS = denoise(SLOWDOWN, flags(REPORTED), np.array([30.0]), 3)


def test_algorithm_1_on_a_case_worked_by_hand():
    assert text(LABELS.significant) == "xxx...................xx...."
    assert text(LABELS.added) == ".............xxx...xxx......"
    assert text(LABELS.anomalous) == "xxx..........xxx...xxxxx...."
    assert text(LABELS.unchecked) == "..........................xx"
    assert (LABELS.removed_share, LABELS.added_share) == pytest.approx((2 / 7, 6 / 7))


def test_algorithm_2_on_a_case_worked_by_hand():
    assert text(label_ahead(flags(".x.....xx.x..."), 3)) == "xx..xxxxxxx..."
    assert text(label_ahead(flags(".x."), 0)) == ".x."


def test_the_threshold_is_the_top_share_but_never_noise():
    slowdown = np.column_stack([np.arange(101.0), np.arange(101.0) / 100, np.full(101, np.nan)])
    assert top_slowdowns_kmh(slowdown, 3).tolist() == [97, LEAST_ABNORMAL_KMH, LEAST_ABNORMAL_KMH]


@pytest.mark.parametrize(
    ("reports", "expected_pct"),
    [
        # Slowdowns fall from 400 at step 0, so the top n% are the first 4n steps.
        (range(10, 30), 3.0),
        # Step 19 is reached at 5%, where the 19 steps before it are added to 20 reported.
        (range(19, 39), 5.0),
        # Three reported steps allow three added, with the top 6 steps.
        (range(3), 1.5),
        # Never reached: n grows only while at most 20 steps are added.
        (range(300, 320), 5.0),
        (range(200, 400), MOST_PCT),
    ],
)
def test_the_search_moves_either_way_and_is_bounded(reports, expected_pct):
    slowdown, reported = np.arange(400.0, 0, -1)[:, None], np.isin(np.arange(400), reports)[:, None]

    def labels_at(pct):
        return denoise(slowdown, reported, top_slowdowns_kmh(slowdown, pct), 3)

    assert search_top_pct(labels_at, Rules()) == expected_pct


@pytest.mark.parametrize("ahead", [0, 2])
def test_the_cleaned_events_are_the_labels(ahead):
    panel = Panel(0.0, 60.0, ("a",), {SPEED: SLOWDOWN})
    events = [LinkEvent(60.0 * a, 60.0 * b, ("a",)) for a, b in ((0, 3), (5, 7), (22, 24), (26, 28))]
    cleaned = cleaned_events(panel, events, LABELS, ahead)
    assert [o.result for o in cleaned] == ["kept", "dropped", "unreported", "extended", "unchecked"]
    kept = [LinkEvent(o.start_s, o.end_s, (o.link,)) for o in cleaned if o.result != "dropped"]
    assert text(mark_events(panel, kept)) == text(label_ahead(LABELS.anomalous, ahead) | LABELS.unchecked)


def test_sub_graphs_take_every_branch_and_pass_over_links_without_data(tmp_path):
    path = tmp_path / "network.csv"
    path.write_text("link,next\na,c\nb,c\nc,dead\ndead,d\nd,e\nd,f\nf,\n")
    places, leads = sub_graphs(read_network(path), "abcdef", 3)
    assert places[2].tolist() == [2, 0, 1, -1, 3, 4, 5]
    assert np.argwhere(leads[2]).tolist() == [[0, 4], [1, 0], [2, 0], [4, 5], [4, 6]]
    assert sub_graphs({}, "ab", 1)[0].tolist() == [[0, -1, -1], [1, -1, -1]]


def test_a_network_names_links_as_the_data_does(tmp_path):
    (path := tmp_path / "network.csv").write_text("link,next\na\0,A\u00a012\n", encoding="utf-8")
    assert read_network(path) == {"a": ["A 12"]}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a,b\nb,c\nc,a\n", r"line 4: the links form a cycle, 'a' -> 'b' -> 'c' -> 'a'"),
        ("a,a\n", "line 2: the links form a cycle"),
        ("a,b\n,c\n", "line 3: link is empty"),
        ("x,y\n", "names no link of the data"),
        ("", "no rows"),
    ],
)
def test_a_wrong_network_file_is_explained(tmp_path, rows, cause):
    (path := tmp_path / "network.csv").write_text("link,next\n" + rows)
    with pytest.raises(InputError, match=cause):
        network_for(path, ["a", "b"])


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def test_link_clean_lists_its_changes_and_writes_events(tmp_path, capsys):
    link, hour_s = "=007", [MONDAY_S + 3600 * hour for hour in range(120)]
    panel, _ = with_incident(commuter_panel(5, 600.0, ("a", link)), link, hour_s[10])
    panel, _ = with_incident(panel, link, hour_s[30], 1800)
    speeds = zip(panel.time_s, panel.get(SPEED), strict=True)
    lines = [f"{iso(s)},{name},{v}" for s, row in speeds for name, v in zip(panel.links, row, strict=True)]
    data, events, network, out = (tmp_path / f"{name}.csv" for name in ("data", "events", "network", "out"))
    data.write_text("\n".join(["time,link,speed_kmh", *lines]))
    events.write_text(
        "start,end,link,description\n"
        f"{iso(hour_s[10] + 1200)},{iso(hour_s[11])},{link},crash\n"
        f"{iso(hour_s[50])},{iso(hour_s[50] + 1200)},{link},hoax\n"
    )
    network.write_text(f"link,next\na,{link}\n")
    words = [*map(str, ("link", "clean", data, "--events", events, "--network", network, "--zone", "UTC"))]

    assert main([*words, "--out", str(out)]) == 0
    *table, summary = capsys.readouterr().out.splitlines()
    assert any("dropped" in line and "hoax" in line for line in table)
    assert [json.loads(summary)[result] for result in ("extended", "dropped", "unreported")] == [1, 1, 1]
    assert [(e.start_s, e.end_s, e.links, e.description) for e in read_link_events(out)] == [
        (hour_s[10], hour_s[11], (link,), "crash"),
        (hour_s[30], hour_s[30] + 1800, (link,), ""),
    ]
    assert {row["link"] for row in csv.DictReader(out.read_text().splitlines())} == {f"'{link}"}

    before = events.read_bytes()
    assert main([*words, "--out", str(events)]) == main(words[:3]) == 2
    assert events.read_bytes() == before


SEGMENTS = Segments(straight_site())
INCIDENT = Event(START_S + 400, START_S + 650, "transient", "main", 900.0)


def test_a_late_vehicle_event_is_moved_and_a_true_one_left():
    reports = incident_traffic()
    assert clean_events(SEGMENTS, reports, [INCIDENT]) == ([INCIDENT], [])
    [moved], [note] = clean_events(SEGMENTS, reports, [replace(INCIDENT, start_s=START_S + 580)])
    assert moved.start_s == pytest.approx(INCIDENT.start_s, abs=45)
    assert "earlier" in note


def test_an_unreported_slowdown_is_added_and_a_permanent_one_is_not():
    slowdowns = [(400, 650, 500, 5.0), (200, 400, 1000, 5.0)]
    logged = replace(INCIDENT, position_m=500.0)
    [_, added], [note] = clean_events(SEGMENTS, drive(slowdowns=slowdowns), [logged])
    assert (added.start_s - START_S, added.position_m) == pytest.approx((200, 900), abs=60)
    assert note.startswith("added")
    assert clean_events(SEGMENTS, drive(slowdowns=[(-99, 900, 900, 15.0)]), [INCIDENT]) == ([INCIDENT], [])


def test_no_shoulder_incident_is_dropped_silently(monkeypatch, caplog, tmp_path):
    free, shoulder = drive(), replace(INCIDENT, cause="On the shoulder")
    monkeypatch.setattr(Run, "read_reports", lambda _: free)
    [run] = clean_runs([Run(tmp_path, SEGMENTS.site, [INCIDENT, shoulder], tmp_path, None)], 1)
    assert run.events == [shoulder]
    assert "dropped the event at 900 m" in caplog.text
    assert "kept the event at 900 m" in caplog.text
    parked = merged(free, reports_at(9999, np.arange(400.0, 650, 10), 900.0, 0.0, 6.0))
    assert clean_events(SEGMENTS, parked, [INCIDENT])[0] == [INCIDENT]


def test_a_report_that_comes_when_the_tail_of_the_queue_has_moved_on_is_moved_not_dropped():
    time_s, along_m = (
        grid.ravel() for grid in np.meshgrid(np.arange(0.0, 900, 10), np.arange(50.0, 1500, 100))
    )
    queued = (along_m < 900) & (along_m > 900 - 5 * (time_s - 400))
    reports = merged(reports_at(np.arange(len(time_s)), time_s, along_m, np.where(queued, 5.0, 28.0)))
    [moved], _ = clean_events(SEGMENTS, reports, [replace(INCIDENT, start_s=START_S + 600)])
    assert moved.start_s == pytest.approx(INCIDENT.start_s, abs=45)
    within = replace(INCIDENT, start_s=START_S + 600, position_m=400.0)
    events, notes = clean_events(SEGMENTS, reports, [moved, within])
    assert events == [moved, within]
    assert "slow there, and upstream too" in notes[0]


def test_a_place_that_slows_again_and_again_gains_no_events():
    slowdowns = [(400, 650, 500, 5.0), (0, 40, 1000, 5.0), (250, 400, 1000, 5.0)]
    logged = replace(INCIDENT, position_m=500.0)
    assert clean_events(SEGMENTS, drive(slowdowns=slowdowns), [logged]) == ([logged], [])


def test_a_stray_time_does_not_stretch_the_grid():
    reports = merged(incident_traffic(), reports_at(9999, -START_S, 500.0, 28.0))
    assert clean_events(SEGMENTS, reports, [INCIDENT]) == ([INCIDENT], [])
