"""`wayside doctor`: each mistake is made on purpose, and has to be named."""

import json
import socket
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from support.brokers import Listener, mosquitto, needs_mosquitto, wait_until
from support.certificates import Authority
from support.link_models import SITE as LINK_SITE
from support.link_models import fitted
from support.live import Bench, records
from support.traffic import START_S, drive, point, straight_site, write_csv
from wayside_edge.cli import main
from wayside_edge.ingest.formats import native
from wayside_edge.ingest.reports import Report, Reports
from wayside_edge.models.link_bundle import pack_link_bundle
from wayside_edge.site import Road
from wayside_edge.site.site_writer import dump_site
from wayside_sim.harness.broker import free_port
from wayside_sim.radio.encoders import encode_bsm
from wayside_tools.doctor.listening import Heard
from wayside_tools.doctor.node_health import check_node
from wayside_tools.doctor.other_topics import check_other_topics
from wayside_tools.doctor.placement import diagnose_placement
from wayside_tools.files.recordings.wayrec import RecordingWriter

SITE, TRAFFIC = straight_site(), drive(duration_s=20)
ONCOMING = replace(TRAFFIC, vehicle=TRAFFIC.vehicle + 1000, heading_deg=TRAFFIC.heading_deg + 180)
ONCOMING = replace(ONCOMING, lat=point(1500)[0] + point(0)[0] - TRAFFIC.lat, lon=TRAFFIC.lon + 12 / 68_678)
BOTH_WAYS = Reports.concatenate([TRAFFIC, ONCOMING])


def site_along(*centerlines):
    roads = (Road(f"r{number}", 2, 100.0, tuple(points)) for number, points in enumerate(centerlines))
    return replace(SITE, roads=tuple(roads))


def changed(**columns):
    return replace(TRAFFIC, **columns)


def faults(site, reports):
    return [finding.text for finding in diagnose_placement(site, reports) if finding.is_fault]


@pytest.mark.parametrize(
    ("site", "reports", "words"),
    [
        (
            SITE,
            changed(lat=TRAFFIC.lon, lon=TRAFFIC.lat),
            "none on a road: latitude and longitude look swapped in the messages:",
        ),
        (site_along([point(0)[::-1], point(1500)[::-1]]), TRAFFIC, "swapped in the site file"),
        (SITE, changed(lon=-TRAFFIC.lon), "longitude looks to have the wrong sign"),
        (site_along([point(1500), point(0)]), TRAFFIC, "all traffic runs against this road's direction"),
        (site_along([point(0, 25), point(1500, 25)]), TRAFFIC, "m too far to the right, which loses 100%"),
        (site_along([point(0, -12), point(1500, -12)]), TRAFFIC, "m too far to the left"),
        (site_along([point(0, 30_000), point(1500, 30_000)]), TRAFFIC, "about 30 km west of road 'r0'"),
        (SITE, changed(lat=TRAFFIC.lat * 0, lon=TRAFFIC.lon * 0), "no position yet"),
        (SITE, changed(heading_deg=TRAFFIC.heading_deg * np.nan), "no heading"),
        (SITE, changed(heading_deg=TRAFFIC.heading_deg + 90), "anticlockwise from east"),
        (SITE, replace(ONCOMING, heading_deg=np.radians(ONCOMING.heading_deg)), "radians"),
        (SITE, changed(speed_mps=TRAFFIC.speed_mps * 3.6), "look like km/h"),
        (SITE, changed(speed_mps=TRAFFIC.speed_mps / 0.44704), "look like mph"),
        (SITE, changed(speed_mps=TRAFFIC.speed_mps * 0), "0.00 times"),
        (SITE, changed(vehicle=TRAFFIC.vehicle * 0), "an id of its own"),
        (SITE, TRAFFIC[TRAFFIC.vehicle == 15], "only 1 vehicle"),
    ],
)
def test_each_mistake_gives_one_fault(site, reports, words):
    (fault,) = faults(site, reports)
    assert words in fault


def test_oncoming_traffic_and_noise_are_no_fault():
    noise = np.random.default_rng(0).normal(0, 3 / 68_678, len(BOTH_WAYS))
    assert faults(SITE, replace(BOTH_WAYS, lon=BOTH_WAYS.lon + noise)) == []
    assert faults(site_along([point(0), point(1500)], [point(1500, 12), point(0, 12)]), BOTH_WAYS) == []


def test_two_reversed_carriageways_are_found_though_each_catches_the_others_traffic():
    found = faults(site_along([point(1500), point(0)], [point(0, 12), point(1500, 12)]), BOTH_WAYS)
    assert ["runs against" in fault for fault in found] == [True, True]


def test_a_thin_fleet_is_noted():
    findings = diagnose_placement(SITE, drive(duration_s=30_000, headway_s=300))
    assert "about 12 reporting vehicles an hour" in findings[0].text
    assert not any(finding.is_fault for finding in findings)


def doctor(folder, capsys, *options, site=SITE):
    (folder / "checked.toml").write_text(dump_site(site))
    try:
        status = main(["doctor", "--site", str(folder / "checked.toml"), *map(str, options)])
    except SystemExit as stop:
        status = stop.code
    said = capsys.readouterr().out
    assert status == ("FAULT" in said)
    return said


def test_files_and_models_are_checked(tmp_path, capsys):
    path = write_csv(tmp_path / "traffic.csv", TRAFFIC)
    (links := tmp_path / "links.wayside").write_bytes(pack_link_bundle(fitted()))
    said = doctor(tmp_path, capsys, "--file", path, "--model", links, site=LINK_SITE)
    assert all(words in said for words in ("100% on a road", "[[links]] for elsewhere", "No fault"))
    said = doctor(tmp_path, capsys, "--file", tmp_path / "absent", "--model", path)
    assert all(words in said for words in ("FAULT model", "FAULT file", "2 faults"))
    assert "FAULT site" in doctor(tmp_path, capsys, "--file", path, site=replace(SITE, name="a/b"))


@pytest.mark.parametrize(
    ("encode", "received", "words"),
    [
        (encode_bsm, lambda time_s: time_s + 0.2, "No fault"),
        (encode_bsm, lambda time_s: time_s - 20, "20 s behind"),
        (native.encode, lambda time_s: time_s + 600, "100% of the reports are dropped as late"),
        (native.encode, lambda time_s: time_s - 7200, "2 hours behind"),
        (native.encode, lambda time_s: time_s / 60, "--clock message"),
        (lambda one: native.encode(one._replace(time_s=one.time_s * 1000)), float, "milliseconds"),
        (lambda one: native.encode(one._replace(lat=100.0)), float, "swapped in the messages"),
        (lambda one: b'{"speed": 3}', float, "cannot be read (unknown JSON format)"),
    ],
)
def test_formats_and_clocks_in_a_recording(tmp_path, capsys, encode, received, words):
    with closing(RecordingWriter(tmp_path / "heard", 1e6)) as writer:
        writer.append([(received(row[1]), encode(Report(*row, 0.0))) for row in records(TRAFFIC)])
    said = doctor(tmp_path, capsys, "--file", tmp_path / "heard")
    assert words in said
    assert "FAULT speeds" not in said


@contextmanager
def sending(listener, topic=None):
    """Five vehicles, in real time."""
    stop = threading.Event()

    def send():
        start_s = time.time()
        while not stop.wait(0.05):
            now_s = time.time()
            rows = [(n, now_s, *point(100 * n + 20 * (now_s - start_s)), 20.0, 0.0) for n in range(5)]
            listener.send([native.encode_batch(rows)], topic)

    (thread := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_a_healthy_node_is_left_undisturbed(tmp_path, capsys, broker):
    bench = Bench(tmp_path, broker)
    with Listener(broker, "test", levels=("#",)) as listener, bench.fork_node() as node:
        listener.wait_for("health", status="up")
        with sending(listener):
            said = doctor(tmp_path, capsys, "--broker", broker, "--listen-s", 2)
        assert all(words in said for words in ("it is up", "5 senders agree", "100% on a road", "No fault"))
        assert {health["status"] for health in listener.values("health")} == {"up"}
        assert "closed the connection" not in node.log()


def test_silence_leads_to_the_topic_that_has_the_traffic(tmp_path, capsys, broker):
    with Listener(broker, "test") as listener, sending(listener, "rsu/7/rx"):
        said = doctor(tmp_path, capsys, "--broker", broker, "--listen-s", 2)
    assert "FAULT topics    nothing in" in said
    assert 'put topics = ["rsu/7/rx"] at the top' in said


@pytest.mark.parametrize(
    ("topics", "words"),
    [
        (["p10/vanetza/out/cam"], 'stack = "vanetza-nap"'),
        (["default/outQueue/v2x/cam/car/1/2/0"], 'stack = "orange"'),
        (["rsu/1/rx", "rsu/2/rx"], 'topics = ["rsu/+/rx"]'),
        (["wayside/a12/vehicles/x"], 'name = "a12"'),
        (['a"\x1b[2J'], r'["a\"\u001b[2J"]'),
    ],
)
def test_the_line_that_would_take_other_topics(topics, words):
    payload = native.encode_batch(records(TRAFFIC)[:1])
    said = str(check_other_topics(SITE, [Heard(0.0, topic, payload, False) for topic in topics]))
    assert words in said
    assert said.isprintable()


UP = {"status": "up", "time": START_S, "uptime_s": 99.0, "last_input_age_s": 0.1, "placed": {"main": 1}}


@pytest.mark.parametrize(
    ("health", "retained", "words"),
    [
        ({"status": "down", "problems": ["no goodbye"]}, True, "down (no goodbye)"),
        (UP | {"status": "degraded", "problems": ["overloaded"]}, False, "degraded: overloaded"),
        (UP, True, "hung"),
        (UP | {"placed": {"other": 0}}, False, "other roads"),
        (UP | {"time": START_S - 50}, False, "50 s behind"),
        (UP | {"last_input_age_s": None}, False, "does not get the messages"),
        ([1], False, "no node has sent"),
    ],
)
def test_what_a_nodes_health_reveals(health, retained, words):
    heard = [Heard(START_S, "health", json.dumps(health).encode(), retained)]
    (fault,) = [one.text for one in check_node(SITE, heard, 12.0, [START_S - 5]) if one.is_fault]
    assert words in fault


def test_an_absent_broker(tmp_path, capsys):
    assert "cannot reach" in doctor(tmp_path, capsys, "--broker", f"mqtt://127.0.0.1:{free_port()}")


@needs_mosquitto
def test_tls_and_logins_that_fail(tmp_path, capsys):
    authority = Authority(tmp_path, "ca")
    certificate, key = authority.issue("server")
    with mosquitto(settings=f"certfile {certificate}\nkeyfile {key}\nallow_anonymous false") as address:
        secure = replace(address, secure=True)
        assert "mqtts://" in doctor(tmp_path, capsys, "--broker", address)
        assert "--ca-file" in doctor(tmp_path, capsys, "--broker", secure)
        assert "--username" in doctor(tmp_path, capsys, "--broker", secure, "--ca-file", authority.path)


def test_a_refused_subscription_and_a_connection_without_will_or_session(tmp_path, capsys):
    """Mosquitto grants any subscription, so this broker is scripted."""
    packets = []

    def serve():
        with server.accept()[0] as connection:
            packets.append(connection.recv(1000))
            connection.sendall(b"\x20\x02\x00\x00")
            packets.append(connection.recv(1000))
            connection.sendall(b"\x90\x05" + packets[1][2:4] + b"\x80\x00\x00")
            server.close()
            packets.append(connection.recv(1000))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        url = f"mqtt://127.0.0.1:{server.getsockname()[1]}"
        said = doctor(tmp_path, capsys, "--broker", url, "--listen-s", 1)
    assert "FAULT broker    it refused the subscription to wayside/test/vehicles/#" in said
    wait_until(lambda: len(packets) == 3, "the goodbye")
    assert (packets[0][9], packets[2]) == (0b10, b"\xe0\x00")
