"""`wayside decode`, as a user runs it."""

import json
import subprocess
import sys
from math import inf, nan

import msgpack
import pytest

from wayside_edge.cli import main
from wayside_edge.ingest.formats import native
from wayside_edge.ingest.reports import Report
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
