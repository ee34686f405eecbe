"""The node's parts that need no broker."""

import sqlite3
import threading
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest

from support.models import speed_rule
from support.traffic import drive, feed, straight_site
from wayside_edge.errors import InputError
from wayside_edge.node.health import Problems
from wayside_edge.node.mqtt.address import parse_broker_url
from wayside_edge.node.mqtt.inbox import Inbox
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.node.segments_topic import SegmentsTopic
from wayside_edge.node.state import StateFile
from wayside_edge.pipeline import Pipeline

SNAPSHOT = {"alerts_issued": 3, "normal": b"learned" * 50}


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("mqtt://localhost", "mqtt://localhost:1883"),
        ("mqtts://localhost", "mqtts://localhost:8883"),
        ("MQTT://[::1]:1884/", "mqtt://[::1]:1884"),
    ],
)
def test_broker_urls(url, expected):
    assert str(parse_broker_url(url)) == expected


@pytest.mark.parametrize(
    "rest",
    [
        "",
        "localhost:0",
        "localhost:70000",
        "localhost:x",
        "localhost/topic",
        "a..b",
        "[::1",
        "me:secret@localhost",
        "localhost?password=secret",
    ],
)
def test_bad_broker_urls(rest):
    with pytest.raises(InputError, match="--broker") as raised:
        parse_broker_url(f"mqtt://{rest}")
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        (("wayside/+/vehicles/#",), ["wayside/+/vehicles/#"]),
        (
            ("wayside/test/vehicles", "a/+", "a/b", "a/+", "a/b/c"),
            ["wayside/test/vehicles/#", "a/+", "a/b/c"],
        ),
        (("#", "$stack/cam", "+/#"), ["#", "$stack/cam"]),
    ],
)
def test_filters_that_another_covers_are_left_out(filters, expected):
    assert Topics(replace(straight_site(), topics=filters)).inputs == expected


def test_a_full_inbox_drops_and_counts_the_newest():
    inbox = Inbox(lossless=False, capacity_bytes=3000)
    for number in range(5):
        inbox.put(bytes([number]) * 1000)
    assert [payload[0] for _, payload in inbox.take()] == [0, 1, 2]
    inbox.put(b"room again")
    assert (inbox.dropped, len(inbox)) == (2, 1)


def test_a_lossless_inbox_holds_the_producer_back():
    inbox = Inbox(lossless=True, capacity_bytes=15_000)
    payloads = [str(number).encode() for number in range(500)]
    threading.Thread(target=lambda: [*map(inbox.put, payloads), inbox.close()]).start()
    batches = []
    while not inbox.closed or inbox:
        inbox.wait(1.0)
        batches.append([payload for _, payload in inbox.take()])
    assert [payload for batch in batches for payload in batch] == payloads
    assert max(map(len, batches)) <= 100


def test_segments_are_rate_limited_and_unknown_once_the_feed_stops():
    sent, site = [], straight_site()
    link = SimpleNamespace(
        topics=Topics(site), retain=lambda _, value: sent.append(value["segments"][7]["state"])
    )
    topic = SegmentsTopic(link, pipeline := Pipeline(site, speed_rule()))
    topic.update(0.0)
    reports = drive(duration_s=100)
    for now_s, part in ((1.0, reports[:1000]), (1.5, reports[1000:])):
        feed(pipeline, part)
        topic.touch(now_s, heard=True)
        due_s = topic.update(now_s)
    assert (sent, due_s) == (["unknown", "clear"], 2.0)
    assert topic.update(2.0) == 31.5
    topic.update(31.5)
    topic.update(60.0)
    assert sent == ["unknown", "clear", "clear", "unknown"]


def reopen(folder, site_name="test", restore=None):
    """What a start finds, and the name given to a damaged file. It then saves SNAPSHOT."""
    found = []
    with closing(StateFile(folder, site_name, Problems())) as state:
        state.load(restore or found.append)
        state.save(SNAPSHOT, ())
    return found, state.set_aside


def test_state_is_one_file_that_comes_back(tmp_path):
    assert reopen(tmp_path) == ([], None)
    assert reopen(tmp_path) == ([SNAPSHOT], None)
    assert [path.name for path in tmp_path.iterdir()] == ["state.sqlite"]


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:5000], lambda data: data.replace(b"learned", b"burned!", 1), lambda data: data[::-1]],
)
def test_each_damaged_state_file_is_kept(tmp_path, damage):
    reopen(tmp_path)
    path = tmp_path / "state.sqlite"
    for name in ("state.sqlite.damaged-1", "state.sqlite.damaged-2"):
        path.write_bytes(damaged := damage(path.read_bytes()))
        assert reopen(tmp_path) == ([], name)
        assert (tmp_path / name).read_bytes() == damaged
    assert reopen(tmp_path) == ([SNAPSHOT], None)


def test_a_snapshot_that_the_pipeline_refuses_is_set_aside(tmp_path):
    reopen(tmp_path)
    assert reopen(tmp_path, restore=Pipeline(straight_site(), speed_rule()).restore)[1] is not None


def test_state_that_is_not_this_nodes_is_refused_and_left_alone(tmp_path):
    reopen(tmp_path)
    with pytest.raises(InputError, match="belongs to site 'test'"):
        reopen(tmp_path, "other")
    with closing(StateFile(tmp_path, "test", Problems())) as first:
        first.load(lambda _: None)
        with pytest.raises(InputError, match="in use"):
            reopen(tmp_path)
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer Wayside"):
        reopen(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["state.sqlite"]


def test_a_full_disk_is_a_problem_and_keeps_the_last_state(tmp_path):
    reopen(tmp_path)
    with closing(StateFile(tmp_path, "test", problems := Problems())) as state:
        state.load(lambda _: None)
        state._database.execute("PRAGMA max_page_count = 4")
        assert not state.save({"normal": bytes(100_000)}, ())
    assert problems.current() == ["cannot save state.sqlite: database or disk is full"]
    assert reopen(tmp_path) == ([SNAPSHOT], None)
