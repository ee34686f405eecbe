"""Reading recordings and packet captures, in place of trajectories."""

import gzip
import json
import random
from contextlib import closing, suppress

import numpy as np
import pytest

from support.models import speed_rule, speed_rule_bundle
from support.shared_data import SHARED, needs_shared
from support.traffic import alerts_for, incident_traffic, straight_site
from support.wire import CAR, DOCUMENTS, ethernet, geonetworking, pcap, pcapng, radiotap, wifi, wsmp
from wayside_edge.cli import main
from wayside_edge.errors import InputError
from wayside_edge.ingest.formats import native
from wayside_edge.ingest.reports import Flag, Report
from wayside_edge.site.site_writer import dump_site
from wayside_sim.radio.encoders import encode_bsm
from wayside_tools.files.events import write_events
from wayside_tools.files.recordings.wayrec import RecordingWriter
from wayside_tools.files.trajectories import read_trajectories
from wayside_training.vehicles.runs import find_runs

TIMES_S = [CAR.time_s + 0.25 * step for step in range(4)]
# A sender whose clock is 20 s out, so that only the capture's times can give the right answer.
PACKETS = [(time_s, wsmp(CAR._replace(time_s=time_s - 20))) for time_s in TIMES_S]
FRAMES = [(time_s, ethernet(packet)) for time_s, packet in PACKETS]
LINKS = {
    1: lambda packet: ethernet(packet, destination=b"\x02\x02abcd"),
    105: wifi,
    127: lambda packet: radiotap(wifi(packet), flags=0x10) + b"\x01FCS",
    113: lambda packet: bytes(14) + packet,
    276: lambda packet: packet[:2] + bytes(18) + packet[2:],
}


def record(path, messages):
    with closing(RecordingWriter(path, max_bytes=10**8)) as writer:
        writer.append(messages)
    return path


def read(tmp_path, data):
    (tmp_path / "traffic").write_bytes(data)
    return read_trajectories(tmp_path / "traffic")


@pytest.fixture(params=["recording", "pcap", "pcapng"])
def data(request, tmp_path):
    if request.param == "recording":
        return record(tmp_path / "whole", FRAMES).read_bytes()
    return {"pcap": pcap, "pcapng": pcapng}[request.param](FRAMES)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("write", "options"),
    [
        (pcap, {}),
        (pcap, {"ticks_per_s": 10**9}),
        (pcapng, {"resolution": 9}),
        (pcapng, {"resolution": 128 + 10, "offset_s": 1_700_000_000}),
    ],
)
def test_byte_orders_and_resolutions(tmp_path, order, write, options):
    assert read(tmp_path, write(FRAMES, order=order, **options)).reports.time_s.tolist() == TIMES_S


@pytest.mark.parametrize("link_type", LINKS)
def test_link_types(tmp_path, link_type):
    packets = [*PACKETS, (TIMES_S[-1], b"\x08\x00" + bytes(40)), (TIMES_S[-1], geonetworking())]
    traffic = read(tmp_path, pcap([(time_s, LINKS[link_type](one)) for time_s, one in packets], link_type))
    assert traffic.reports.speed_mps.tolist() == [CAR.speed_mps] * 5
    assert traffic.vehicle_ids == [str(CAR.vehicle_id)]


def test_sections_of_a_gzipped_pcapng_have_their_own_interfaces(tmp_path, caplog):
    second = pcapng([(time_s, wifi(packet)) for time_s, packet in PACKETS[2:]], 105, ">", resolution=3)
    data = gzip.compress(pcapng(FRAMES[:2]) + second + pcapng(FRAMES, link_type=220))
    assert read(tmp_path, data).reports.time_s.tolist() == TIMES_S
    assert "link type 220" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pcap(FRAMES, link_type=220), "link type 220"),
        (pcap(FRAMES)[:10], "cut off from byte 0"),
        (b"\x89WAYREC\x02", "version 2"),
    ],
    ids=["link type", "header", "version"],
)
def test_a_file_with_nothing_to_read_is_an_error(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"traffic: .*{cause}"):
        read(tmp_path, content)


def test_a_file_is_read_up_to_a_cut_or_a_tail_of_zeros(tmp_path, data, caplog):
    for content, kept in ((data[:-1], 3), (data[:-70], 3), (data + bytes(500), 4)):
        caplog.clear()
        assert read(tmp_path, content).reports.time_s.tolist() == TIMES_S[:kept]
        assert f"the other {kept} messages were read" in caplog.text


@pytest.mark.filterwarnings("error")
def test_any_damage_gives_usable_reports_or_an_input_error(tmp_path, data):
    rng = random.Random(0)
    for at in range(8, len(data), 2):
        damaged = bytearray(data)
        damaged[at + rng.randrange(-1, 1)] = rng.choice((0, 255, rng.randrange(256)))
        with suppress(InputError):
            assert read(tmp_path, damaged).reports.usable().all()


def test_a_recording_keeps_pooled_and_delayed_reports_and_counts_the_rest(tmp_path, caplog):
    payloads = [
        json.dumps(DOCUMENTS["orange 2"]).encode(),
        native.encode_aggregate([([8, 9], CAR.time_s - 600, *CAR[2:6], 0)]),
        b'{"a": 1}',
        bytes(300_000),
    ]
    traffic = read_trajectories(record(tmp_path / "r", [(CAR.time_s + 1, one) for one in payloads]))
    assert traffic.vehicle_ids == ["8", "9", str(CAR.vehicle_id)]
    assert traffic.reports.pooled.tolist() == [True, True, False]
    assert (traffic.reports.time_s - CAR.time_s).tolist() == [-600, -600, 0]
    (warning,) = caplog.messages
    assert "3 reports from 4 messages; 2 rejected" in warning


@pytest.mark.parametrize("encode", [native.encode, encode_bsm])
def test_a_feed_faster_than_real_time_keeps_its_own_pace(tmp_path, encode):
    reports = [CAR._replace(vehicle_id=step % 3, time_s=CAR.time_s + step) for step in range(200)]
    messages = [(CAR.time_s + 1e6 + step / 1000, encode(report)) for step, report in enumerate(reports)]
    assert np.diff(read_trajectories(record(tmp_path / "r", messages)).reports.time_s).tolist() == [1] * 199


def test_a_recording_gives_the_alerts_of_its_traffic_and_makes_a_run(tmp_path, capsys):
    traffic = incident_traffic(duration_s=600)
    columns = (traffic.vehicle + 77_000_000, traffic.time_s, traffic.lat, traffic.lon, traffic.speed_mps)
    reports = [Report(*row, 0.0, 0.0) for row in zip(*(column.tolist() for column in columns), strict=True)]
    path = record(tmp_path / "recording.wayrec", [(one.time_s + 0.1, native.encode(one)) for one in reports])
    (tmp_path / "site.toml").write_text(dump_site(straight_site()))
    model = speed_rule_bundle(tmp_path / "model.wayside")
    assert main(["replay", str(path), "--site", str(tmp_path / "site.toml"), "--model", str(model)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines
    assert lines == [alert.as_json() for alert in alerts_for(traffic, speed_rule())]
    assert not any("77000" in line for line in lines)

    write_events(tmp_path / "events.csv", [])
    (run,) = find_runs([tmp_path])
    assert run.trajectories == path
    (tmp_path / "other.pcap").touch()
    with pytest.raises(InputError, match="several recordings"):
        find_runs([tmp_path])


@needs_shared
@pytest.mark.parametrize("name", ["cam_v2_signed_moving", "cam_v2_unsigned"])
def test_real_captures_give_the_values_and_times_that_wireshark_saw(name):
    path = SHARED / f"data/v2x/cam/{name}.pcapng"
    vectors = [json.loads(line) for line in path.with_suffix(".jsonl").read_text().splitlines()]
    traffic = read_trajectories(path)
    reports = traffic.reports
    found = np.array([reports.lat, reports.lon, reports.speed_mps, reports.heading_deg]).T
    keys = ("lat_deg", "lon_deg", "speed_mps", "heading_deg")
    np.testing.assert_allclose(found, [[one["expect"][key] for key in keys] for one in vectors], rtol=1e-12)
    assert traffic.vehicle_ids == [str(vectors[0]["expect"]["id"])]
    # One sender is 1 s behind the capture, and is believed. The other is 18.8 s behind, and is not.
    tolerance_s = 1.1 if name == "cam_v2_unsigned" else 1e-5
    assert np.abs(reports.time_s - [one["capture_unix_s"] for one in vectors]).max() < tolerance_s


@needs_shared
def test_a_real_capture_without_a_usable_report_says_why(caplog):
    assert not len(read_trajectories(SHARED / "data/v2x/cam/cam_v1_signed_nofix.pcapng").reports)
    assert "missing" in caplog.text


@needs_shared
def test_a_real_capture_of_roadworks_gives_notices():
    flags = read_trajectories(SHARED / "data/v2x/denm/denm_v2_signed_a.pcapng").reports.flags
    assert flags.tolist() == [Flag.NOTICE | Flag.ROADWORKS] * 36
