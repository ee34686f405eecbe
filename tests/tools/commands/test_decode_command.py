"""`wayside decode`, as a user runs it."""

import gzip
import json
import subprocess
import sys
from math import inf, nan
from xml.dom import minidom

import msgpack
import pytest

from support.message_forms import FLAGGED, FORMS, NOTICES, PLAIN
from support.wire import pcap
from wayside_edge.cli import main
from wayside_edge.ingest.formats import native
from wayside_edge.ingest.reports import Flag, Report
from wayside_sim.radio.encoders import encode_bsm, encode_cam

CAR = Report(0xAB12, 1772431260.0, 52.0, 0.9, 25.0, 10.0, -0.5)
VALUES = {"lat": 52.0, "lon": 0.9, "speed_mps": 25.0, "heading_deg": 10.0, "accel_mps2": -0.5, "flags": []}


def decode_lines(tmp_path, capsys, lines, encoding="utf-8"):
    path = tmp_path / "payloads.txt"
    path.write_bytes("\r\n".join(lines).encode(encoding))
    assert main(["decode", str(path)]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_hex_in_any_style(tmp_path, capsys, encoding):
    lines = [encode_bsm(CAR).hex(" ").upper(), " 0x" + encode_cam(CAR).hex(), encode_cam(CAR).hex(":")]
    expected = [{"vehicle_id": vehicle_id, **VALUES} for vehicle_id in ("0000AB12", 0xAB12, 0xAB12)]
    assert decode_lines(tmp_path, capsys, lines, encoding) == expected


def test_one_line_out_for_each_bad_line(tmp_path, capsys):
    lines = ["", "zz", "001", '{"a": 1}', "0013026162", "ab" * 2_000_000, encode_cam(CAR).hex()]
    *refused, last = decode_lines(tmp_path, capsys, lines)
    assert [list(line) for line in refused] == [["skipped"]] * 6
    assert last["lat"] == 52.0


def test_unavailable_values_are_null(tmp_path, capsys):
    no_fix = Report(1, CAR.time_s, nan, inf, nan, nan, nan)
    lines = decode_lines(tmp_path, capsys, [encode_cam(no_fix).hex(), native.encode(no_fix).hex()])
    nothing = {"flags": [], "rejected": "no position, as from a sender without a fix"}
    assert lines == [{"vehicle_id": 1, **dict.fromkeys(VALUES)} | nothing] * 2


def test_a_batch_is_one_line(tmp_path, capsys):
    (line,) = decode_lines(tmp_path, capsys, [msgpack.packb([0, CAR[:6], ["bus", *CAR[1:6]]]).hex()])
    assert line["vehicle_id"] == 0xAB12
    assert [report.get("vehicle_id") for report in line["reports"]] == [None, 0xAB12, "bus"]


def test_standard_input_with_stray_bytes():
    given = b"\xff\x00\n" + encode_cam(CAR).hex().encode()
    done = subprocess.run([sys.executable, "-m", "wayside_edge", "decode"], input=given, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert [json.loads(line).get("lat") for line in done.stdout.splitlines()] == [None, 52.0]


def test_a_missing_file_is_named(tmp_path, capsys):
    assert main(["decode", str(tmp_path / "absent.txt")]) == 2
    assert "absent.txt: cannot be read: No such file" in capsys.readouterr().err


def test_flags_roles_and_notices_are_told_apart(tmp_path, capsys):
    at_work = encode_cam(CAR._replace(flags=(Flag.HAZARD | Flag.ROADWORKS).value))
    lines = [payload.hex() for payload in (FLAGGED["bsm"], at_work, NOTICES["uper"])]
    braking, working, crash = decode_lines(tmp_path, capsys, lines)
    assert braking["flags"] == ["hazard", "hard_brake"]
    assert (working["flags"], working["role"]) == (["hazard"], "roadworks")
    assert (crash["notice"], crash["lat"]) == (["stationary", "crash"], -33.8688)
    assert "not as traffic" in crash["skipped"]


def test_pretty_xml_and_lists_are_one_payload_each(tmp_path, capsys):
    pretty = minidom.parseString(FORMS["CAM in XER"]).toprettyxml()
    lines = [pretty, json.dumps([PLAIN], indent=1), FORMS["BSM in XER"].decode(), FORMS["base64"].decode()]
    assert [line["speed_mps"] for line in decode_lines(tmp_path, capsys, lines)] == [27.5] * 4


def test_a_capture_gives_a_line_for_each_frame_also_through_a_pipe(tmp_path, capsys):
    capture = pcap([(CAR.time_s, FORMS["udp"])] * 3)
    (path := tmp_path / "frames").write_bytes(gzip.compress(capture[:-1]))
    assert main(["decode", str(path)]) == 0
    assert [json.loads(line)["speed_mps"] for line in capsys.readouterr().out.splitlines()] == [27.5] * 2
    done = subprocess.run(
        [sys.executable, "-m", "wayside_edge", "decode"], input=capture, capture_output=True
    )
    assert done.stdout.count(b"27.5") == 3


def test_a_binary_file_is_one_message(tmp_path, capsys):
    (path := tmp_path / "message").write_bytes(b"\n\n\n" + encode_bsm(CAR))
    assert main(["decode", str(path)]) == 0
    assert json.loads(capsys.readouterr().out)["vehicle_id"] == "0000AB12"


def test_json_in_a_code_page_is_refused_as_a_node_refuses_it(tmp_path, capsys):
    line = json.dumps(PLAIN | {"vehicle_id": "é7"}, ensure_ascii=False)
    assert decode_lines(tmp_path, capsys, [line], "cp1252") == [{"skipped": "JSON that is not in UTF-8"}]
