"""Link records from their bytes to closed intervals, under both clocks."""

import json
import time
from datetime import UTC, datetime

import msgpack
import numpy as np
import pytest

from support.link_models import SITE, fitted, lives, monday, offline_alerts, rows
from support.link_traffic import MONDAY_S
from support.models import speed_rule
from wayside_edge.detectors.links.panel import DAY_S, FLOW, SPEED
from wayside_edge.node.health import Problems
from wayside_edge.node.links.feed import LINK_FEEDS
from wayside_edge.node.links.history_files import HistoryFiles
from wayside_edge.pipeline import Pipeline

PANEL = monday(("b", 9, 10), ("elsewhere", 15, 16))
ROWS = rows(PANEL)


class Rig:
    """The node's turn, without a broker."""

    def __init__(self, clock="message"):
        self.pipeline = Pipeline(SITE, speed_rule())
        self.watch = self.pipeline.watch_links()
        self.watch.set_model(fitted())
        self.model, self.feed, self.alerts = self.watch.models["snd"], LINK_FEEDS[clock](self.watch, 300), []

    def send(self, *messages, vehicles_s=None):
        for message in messages or [None]:
            if message is not None:
                self.feed.put(message if isinstance(message, bytes) else json.dumps(message).encode())
            self.feed.receive(time.time(), behind=False)
            pipeline_s = self.feed.keep_time(vehicles_s)
            if self.feed.time_s is not None:
                self.alerts += [
                    a.as_dict() for a in self.pipeline.judge_links(self.feed.time_s + self.feed.lead_s)
                ]
        return pipeline_s

    @property
    def closed_s(self):
        return self.model.gatherer.closed_s - MONDAY_S

    @property
    def losses(self):
        counts = self.feed.health()
        return {
            name: n for name in ("rejected", "unknown", "duplicate", "late", "ahead") if (n := counts[name])
        }


@pytest.fixture
def wall(monkeypatch):
    """The time of day, counted from Monday."""
    now = {"s": 0.0}
    monkeypatch.setattr(time, "time", lambda: MONDAY_S + now["s"])
    return now


def dated(records, by_s):
    return [record | {"time": record["time"] + by_s} for record in records]


def test_each_spelling_gives_the_same_window():
    def iso(record):
        return record | {"time": datetime.fromtimestamp(record["time"], UTC).isoformat()}

    rig = Rig()
    rig.send(ROWS[0], msgpack.packb(ROWS[1]), *ROWS[2], *map(msgpack.packb, map(iso, ROWS[3])))
    rig.send(dated(ROWS[4], -2), b"\xef\xbb\xbf" + json.dumps(ROWS[5], indent=1).encode())
    for name, values in PANEL.steps(0, 6).values.items():
        np.testing.assert_array_equal(rig.model.window.values[name], values)


def test_bad_records_are_counted_and_change_no_alert():
    good = ROWS[110][0]
    rubbish = [b"", b"\xc1", b"[" * 100_000, b" " * 300_000 + b"[]", b"7", [0] * 20_000]
    rubbish += [good | change for change in ({"time": "noon"}, {"time": 1e400}, {"link": None})]
    rubbish += [{"time": good["time"], "link": "a", FLOW: value} for value in (-1, "many", True, 10**400)]
    rig = Rig()
    rig.send(dated(ROWS[0], 400 * DAY_S), *ROWS[:111], *rubbish, good | {"link": "x"}, good, ROWS[50])
    rig.send(dated(ROWS[111], 7200), ROWS[111], dated(ROWS[111], -9 * DAY_S), *ROWS[112:])
    assert rig.losses == {"rejected": len(rubbish), "unknown": 1, "duplicate": 1, "late": 8, "ahead": 8}
    assert lives(rig.alerts) == offline_alerts(fitted(), PANEL)


def test_one_links_wrong_clock_moves_nothing_but_a_gap_or_a_new_run_is_followed():
    rig = Rig()
    for records in ROWS[:30]:
        rig.send(records[1:], dated(records[:1], 3600))
    rig.feed.flush()
    rig.send()
    assert (rig.closed_s, rig.losses) == (30 * 300, {"ahead": 29})
    for shift_s in (700 * DAY_S, 0):
        rig.send(*(dated(records, shift_s) for records in ROWS[40:43]))
        assert rig.closed_s == shift_s + 43 * 300
        np.testing.assert_array_equal(rig.model.window.values[FLOW], PANEL.values[FLOW][40:43])


def test_finer_records_are_aggregated_and_too_few_are_no_flow():
    rig, minutes = Rig(), zip((600, 1200, 600, 1200, 900), (100, 50, 100, 50, 90), strict=True)
    records = [
        {"time": MONDAY_S + 60 * n, "link": "a", FLOW: q, SPEED: v} for n, (q, v) in enumerate(minutes)
    ]
    rig.send(*records, *dated(records[:2], 300), *dated(records, 600), *dated(records, 900))
    window = rig.model.window
    assert window.values[SPEED][0, 0] == pytest.approx(4500 / (6 + 24 + 6 + 24 + 10))
    np.testing.assert_array_equal(window.values[FLOW][:2, 0], [900, np.nan])


def test_each_feed_carries_the_others_time_only_while_that_is_silent():
    rig = Rig()
    assert rig.send(*ROWS[:114]) == MONDAY_S + 113 * 300
    vehicles_s = MONDAY_S + 114 * 300
    assert rig.send(vehicles_s=vehicles_s) == rig.send(ROWS[114], vehicles_s=vehicles_s) == vehicles_s
    assert rig.send(*ROWS[115:118], vehicles_s=vehicles_s) == MONDAY_S + 117 * 300
    rig.send(vehicles_s=vehicles_s + 3600)
    assert "no usable data" in rig.alerts[-1]["evidence"]


def test_live_an_interval_closes_when_all_have_reported_or_after_the_grace(wall):
    rig = Rig("receive")

    def closed_after(at_s, *messages):
        wall["s"] = at_s
        rig.send(*messages)
        return rig.closed_s

    assert closed_after(310, ROWS[0][:3]) == 0
    assert closed_after(320, ROWS[0][3]) == 300
    assert [closed_after(610, ROWS[1][:3]), closed_after(899), closed_after(901)] == [300, 300, 600]
    assert closed_after(910, ROWS[2][:3], ROWS[9]) == 600
    # The silent link is no longer waited for.
    assert closed_after(1210, ROWS[3][:3]) == 1200
    assert closed_after(1220, ROWS[3][3]) == 1200
    assert rig.losses == {"late": 1, "ahead": 4}


def test_live_a_jump_of_the_clock_neither_ends_an_alert_nor_stalls(wall):
    rig = Rig("receive")
    for step in range(100, 130):
        for jump_s in (50 * DAY_S, -50 * DAY_S) if step == 114 else ():
            wall["s"] = step * 300 + jump_s
            rig.send()
        wall["s"] = step * 300 + 305
        rig.send(ROWS[step])
    (link, opened_s, ended_s, evidence), _ = offline_alerts(fitted(), PANEL)
    assert lives(rig.alerts) == [(link, opened_s + 5, ended_s + 5, evidence)]


def test_the_past_comes_back_from_its_file_and_damage_costs_only_that(tmp_path):
    def reopened():
        rig, problems = Rig(), Problems()
        HistoryFiles(tmp_path, rig.watch.models, problems).load("snd")
        return rig.model.window, problems.current()

    (rig := Rig()).send(*ROWS[:20])
    files = HistoryFiles(tmp_path, rig.watch.models, Problems())
    files.save_if_due(time.monotonic() + 800)
    assert not list(tmp_path.iterdir())
    files.save_if_due(time.monotonic() + 1000)
    files.close()
    window, problems = reopened()
    np.testing.assert_array_equal(window.values[SPEED], PANEL.values[SPEED][:20])
    assert (window.start_s, window.zone, problems) == (MONDAY_S, "UTC", [])
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-30])
    assert reopened() == (None, ["link-history-snd.zip cannot be read: the model starts without its past"])
