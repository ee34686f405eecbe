"""Counting, and the rules of the receive clock."""

import zlib
from math import inf, nan

import msgpack
import pytest

from wayside_edge.ingest.formats import native
from wayside_edge.ingest.intake import MAX_REASONS, Intake
from wayside_edge.ingest.reports import Report
from wayside_sim.radio.encoders import encode_bsm, encode_cam

# One second into a minute, so that a slightly older BSM lies before the wrap.
NOW_S = 1772431261.0
CAR = Report(7, NOW_S, 52.0, 0.9, 25.0, 10.0, nan)


@pytest.mark.parametrize("clock", ["receive", "message"])
def test_what_is_left_out_is_counted(clock):
    bad_values = [{"lat": 91.0}, {"speed_mps": -1.0}, {"speed_mps": inf}, {"time_s": nan}]
    payloads = [
        native.encode(CAR._replace(vehicle_id="bus", heading_deg=nan)),
        native.encode_batch([CAR, *(CAR._replace(**change) for change in bad_values)]),
        msgpack.packb([CAR[:6], "junk"]),
        native.encode_aggregate([([8, 9], *CAR[1:6], 0)]),
        encode_cam(CAR._replace(lat=nan)),
        b"\x00\x13\x02ab",
        b"",
    ]
    intake = Intake(clock, late_window_s=10)
    reports = intake.take([(NOW_S, payload) for payload in payloads], NOW_S)
    assert reports.vehicle.tolist() == [zlib.crc32(b"bus"), 7, 7, 8, 9]
    assert reports.pooled.tolist() == [False, False, False, True, True]
    counts = intake.counts
    assert (counts.received, counts.rejected, counts.skipped, counts.late, counts.reports) == (7, 7, 1, 0, 5)
    assert "J2735 message 19, not a BSM" in counts.reasons


def test_reasons_are_bounded():
    intake = Intake("receive", late_window_s=10)
    intake.take([(NOW_S, bytes([0, kind, 1, 0])) for kind in range(21, 50)], NOW_S)
    assert len(intake.counts.reasons) == MAX_REASONS
    assert "49" in intake.counts.reasons[-1]


def test_the_receive_clock_runs_without_messages():
    intake = Intake("receive", late_window_s=10)
    assert intake.clock.time_s is None
    assert len(intake.take([], NOW_S)) == 0
    intake.flush()
    assert intake.clock.time_s == NOW_S


@pytest.mark.parametrize("encode", [encode_bsm, encode_cam])
@pytest.mark.parametrize(("offset_s", "dated_s"), [(-2.5, -2.5), (2.7, 2.7), (-18.8, 0), (3.5, 0)])
def test_wrapping_times(encode, offset_s, dated_s):
    payload = encode(CAR._replace(time_s=NOW_S + offset_s))
    reports = Intake("receive", late_window_s=30).take([(NOW_S, payload)], NOW_S + 1)
    assert reports.time_s.tolist() == [NOW_S + dated_s]


@pytest.mark.parametrize("clock", ["receive", "message"])
def test_an_unavailable_sec_mark_takes_the_receive_time(clock):
    reports = Intake(clock, late_window_s=10).take([(NOW_S, encode_bsm(CAR._replace(time_s=nan)))], NOW_S)
    assert reports.time_s.tolist() == [NOW_S]


@pytest.mark.parametrize(
    ("window_s", "offset_s", "dated_s"),
    [
        (10, 3, [3]),
        (10, 4, [0]),
        (10, 1e9, [0]),
        (10, -10, [-10]),
        (10, -11, []),
        (10, -1800, []),
        (10, -1801, [0]),
        (10, -NOW_S, [0]),
        (3600, -3000, [-3000]),
        (3600, -3601, [0]),
    ],
)
def test_absolute_times(window_s, offset_s, dated_s):
    intake = Intake("receive", window_s)
    reports = intake.take([(NOW_S, native.encode(CAR._replace(time_s=NOW_S + offset_s)))], NOW_S + 1)
    assert (reports.time_s - NOW_S).tolist() == dated_s
    assert intake.counts.late == 1 - len(dated_s)
