"""Real BSMs, CAMs and DENMs, against the values that independent decoders gave."""

import json
from contextlib import suppress
from itertools import pairwise
from math import isnan, nan

import numpy as np
import pytest

from support.shared_data import SHARED, needs_shared
from wayside_edge.ingest.formats import Malformed, NotForUs, decode
from wayside_edge.ingest.intake import Intake

pytestmark = needs_shared


def vectors(*patterns):
    paths = [path for pattern in patterns for path in sorted((SHARED / "data/v2x").glob(pattern))]
    found = [json.loads(line) for path in paths for line in path.read_text().splitlines()]
    assert found
    return found


def payloads(vector):
    return [bytes.fromhex(vector[key]) for key in ("hex", "uper_hex") if key in vector]


def assert_values(report, expect):
    keys = ("lat_deg", "lon_deg", "speed_mps", "heading_deg", "accel_long_mps2")
    expected = [nan if expect[key] is None else expect[key] for key in keys]
    assert list(report[2:7]) == pytest.approx(expected, abs=1e-9, rel=0, nan_ok=True)


def test_every_bsm():
    for vector in vectors("bsm/*.jsonl", "synthetic/bsm_edge.jsonl"):
        expect = vector["expect"]
        for payload in payloads(vector):
            (report,) = decode(payload)
            assert report.vehicle_id == int(expect["id"], 16)
            assert_values(report, expect)
            if expect["sec_mark_ms"] == 65535:
                assert isnan(report.time_s)
            else:
                assert round(report.time_s * 1000) == expect["sec_mark_ms"] % 60_000


def test_every_cam():
    for vector in vectors("cam/*.jsonl", "synthetic/cam_edge.jsonl"):
        expect = vector["expect"]
        for payload in payloads(vector):
            if expect["station_type"] == 15:
                with pytest.raises(NotForUs, match="roadside unit"):
                    decode(payload)
                continue
            (report,) = decode(payload)
            assert report.vehicle_id == expect["id"]
            assert_values(report, expect)
            its_ms = round(report.time_s * 1000) - 1072915200000 + 5000
            assert its_ms % 65536 == expect["generation_delta_time"]


def test_every_denm_is_skipped():
    for vector in vectors("denm/*.jsonl", "synthetic/denm_alerts.jsonl"):
        for payload in payloads(vector):
            with pytest.raises(NotForUs):
                decode(payload)


def test_a_truncation_is_refused_or_loses_only_what_is_not_read():
    for vector in vectors("bsm/*.jsonl")[::20] + vectors("cam/*.jsonl", "denm/*.jsonl"):
        for payload in payloads(vector):
            for length in range(len(payload)):
                with suppress(Malformed, NotForUs):
                    assert repr(decode(payload[:length])) == repr(decode(payload))


@pytest.mark.parametrize("now_s", [1772431260.0, 1772431291.7, 12.0])
def test_the_wyoming_drive_unwraps_through_its_gaps(now_s):
    drive = vectors("bsm/wyoming_drive_2017.jsonl")
    intake = Intake("message", late_window_s=10)
    reports = intake.take([(now_s, payloads(vector)[0]) for vector in drive], now_s)
    intake.flush()
    marks = [vector["expect"]["sec_mark_ms"] for vector in drive]
    assert np.rint(np.diff(reports.time_s) * 1000).tolist() == [(b - a) % 60_000 for a, b in pairwise(marks)]
    assert intake.time_s == reports.time_s[-1]


def test_logged_messages_are_dated_near_their_reception():
    logged = [vector for vector in vectors("bsm/*.jsonl") if "log_unix_ms" in vector]
    messages = [(vector["log_unix_ms"] / 1000, payloads(vector)[0]) for vector in logged]
    reports = Intake("receive", late_window_s=10).take(messages, now_s=0)
    assert np.abs(reports.time_s - [received_s for received_s, _ in messages]).max() <= 3
    assert np.rint(reports.time_s * 1000 % 60_000).tolist() == [v["expect"]["sec_mark_ms"] for v in logged]
