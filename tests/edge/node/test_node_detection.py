"""Vehicle messages in and alerts out, through a real broker and the real commands."""

import csv
import json
from dataclasses import replace
from math import nan

import msgpack
import pytest

from support.brokers import USE_MOSQUITTO
from support.live import Bench
from support.shared_data import SHARED, needs_shared
from support.traffic import LAT, LON, START_S, incident_traffic, point, straight_site
from wayside_edge.ingest.formats import native
from wayside_edge.ingest.reports import Report
from wayside_edge.site import Road, Site
from wayside_sim.radio.encoders import encode_bsm, encode_cam

MESSAGE_CLOCK = ("--clock", "message")
# amqtt passes on only a few thousand messages a second.
TRAFFIC = incident_traffic(headway_s=3.0 if USE_MOSQUITTO else 7.0)
CAR = Report(7, START_S, *point(500), 25.0, 0.0, nan)


def states(segments, road="main"):
    return {segment["state"] for segment in segments["segments"] if segment["road"] == road}


@pytest.mark.parametrize("message_format", ["native", "batch"])
def test_the_node_gives_exactly_the_alerts_of_replay(tmp_path, broker, message_format):
    bench = Bench(tmp_path, broker)
    expected = bench.replay(TRAFFIC)
    assert (expected[0]["state"], expected[-1]["state"]) == ("new", "end")
    with bench.running(*MESSAGE_CLOCK) as (node, listener):
        bench.publish(TRAFFIC, "--speed", 0, "--format", message_format)
        assert node.stop() == expected
        health = listener.wait_for("health", status="down")
    assert listener.values("alerts") == expected
    assert {(message.qos, message.retain) for message in listener.messages["alerts"]} == {(1, False)}
    assert (health["reports"], health["rejected"], health["late"], health["dropped"]) == (
        len(TRAFFIC),
        0,
        0,
        0,
    )
    assert health["placed"]["main"] + health["off_road"] == len(TRAFFIC)


@pytest.mark.parametrize("options", [("--format", "bsm"), ("--format", "cam"), ("--payload-share", 0.5)])
def test_other_formats_detect_the_incident_too(tmp_path, broker, options):
    bench = Bench(tmp_path, broker)
    with bench.running(*MESSAGE_CLOCK) as (node, _):
        bench.publish(TRAFFIC, "--speed", 0, *options)
        alerts = node.stop()
    assert len({alert["id"] for alert in alerts}) == 1
    assert 700 <= alerts[0]["position_m"] <= 1000
    assert alerts[-1]["state"] == "end"
    assert alerts[-1]["kind"] in ("transient", "precursor")


@pytest.mark.parametrize("clock", ["receive", "message"])
def test_bad_payloads_are_counted_and_the_node_goes_on(tmp_path, broker, clock):
    bad = [
        b"",
        b"\xff\xfe garbage",
        b'{"speed": 1}',
        bytes(300_000),
        native.encode(CAR)[:-3],
        encode_bsm(CAR)[:12],
        encode_cam(CAR)[:12],
        msgpack.packb([[[[1]]]]),
        native.encode(CAR._replace(lat=nan)),
        native.encode(CAR._replace(speed_mps=900.0)),
        native.encode(CAR._replace(lat=91.0)),
    ]
    elsewhere = CAR._replace(vehicle_id=8, lat=LAT + 1, lon=LON)
    with Bench(tmp_path, broker).running("--clock", clock) as (node, listener):
        listener.send([*bad, native.encode(elsewhere), native.encode(CAR)])
        listener.wait_for("health", received=len(bad) + 2)
        listener.wait_for("segments", lambda segments: segments["time"] is not None)
        assert node.stop() == []
        health = listener.wait_for("health", status="down")
    assert (health["received"], health["rejected"]) == (len(bad) + 2, len(bad))
    assert (health["placed"], health["off_road"]) == ({"main": 1}, 1)
    assert "report with a missing or impossible value" in health["reasons"]


def test_a_wide_filter_hears_each_message_once_and_not_the_node_itself(tmp_path, broker):
    bench = Bench(tmp_path, broker, replace(straight_site(), topics=("#", "v2x/+")))
    with bench.running(*MESSAGE_CLOCK) as (node, listener):
        listener.send([native.encode(CAR)])
        listener.send([native.encode(CAR._replace(vehicle_id=8))], topic="v2x/cam")
        listener.wait_for("progress", received=2)
        listener.wait_for("segments", time=START_S)
        node.stop()
        health = listener.wait_for("health", status="down")
    assert (health["received"], health["rejected"]) == (2, 0)


def test_the_last_tick_closes_when_the_feed_goes_idle(tmp_path, broker):
    bench = Bench(tmp_path, broker)
    with bench.running(*MESSAGE_CLOCK) as (_, listener):
        bench.publish(TRAFFIC[TRAFFIC.time_s <= START_S + 550], "--speed", 0, "--format", "batch")
        assert "anomaly" in states(listener.wait_for("segments", time=START_S + 550))


def interstate_80(direction):
    """The stretch past Laramie. Both files run from west to east."""
    with (SHARED / f"data/v2x/roads/wyoming_I80_{direction}_vertices.csv").open() as file:
        points = [(float(row["LATITUDE"]), float(row["LONGITUDE"])) for row in csv.DictReader(file)]
    points = [(lat, lon) for lat, lon in points if -105.64 < lon < -105.56]
    assert points[0][1] < points[-1][1]
    return Road(direction, 2, 120.0, tuple(points if direction == "Eastbound" else reversed(points)))


@needs_shared
def test_the_real_wyoming_drive_lands_on_i80_eastbound(tmp_path, broker):
    lines = (SHARED / "data/v2x/bsm/wyoming_drive_2017.jsonl").read_text().splitlines()
    payloads = [bytes.fromhex(json.loads(line)["hex"]) for line in lines]
    site = Site("laramie", (interstate_80("Eastbound"), interstate_80("Westbound")))
    with Bench(tmp_path, broker, site).running(*MESSAGE_CLOCK) as (node, listener):
        for start in range(0, len(payloads), 500):
            listener.send(payloads[start : start + 500])
            listener.wait_for("progress", received=min(start + 500, len(payloads)))
        assert node.stop() == []
        health = listener.wait_for("health", status="down")
    # The data's notes put lines 9 to 262 on the interstate. The rest is ramps and town streets.
    assert health["placed"]["Eastbound"] == pytest.approx(254, abs=10)
    assert health["placed"]["Westbound"] == 0
    assert all(states(segments, "Westbound") == {"unknown"} for segments in listener.values("segments"))
