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
from wayside_edge.ingest.reports import Flag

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


def test_real_roadworks_are_notices_and_roadside_warnings_are_not():
    for vector in vectors("denm/*.jsonl"):
        expect = vector["expect"]
        for payload in payloads(vector):
            (notice,) = decode(payload)
            assert Flag(notice.flags).words == ["roadworks", "notice"]
            assert notice.vehicle_id == expect["originating_station_id"]
            assert notice[2:4] == pytest.approx((expect["lat_deg"], expect["lon_deg"]), abs=1e-9, rel=0)
    for vector in vectors("synthetic/denm_alerts.jsonl"):
        with pytest.raises(NotForUs, match="roadside unit"):
            decode(payloads(vector)[0])


def test_the_flags_of_every_bsm():
    words = {
        "eventHazardLights": "hazard",
        "hazardSignalOn": "hazard",
        "eventHardBraking": "hard_brake",
        "eventABSactivated": "abs",
        "eventDisabledVehicle": "disabled",
        "eventAirBagDeployment": "airbag",
    }
    for vector in vectors("evidence/bsm.jsonl"):
        expect, (report,) = vector["expect"], decode(*payloads(vector))
        names = {*(expect["events"] or ()), *(expect["lights"] or ())}
        both = {"hazard"} if {"leftTurnSignalOn", "rightTurnSignalOn"} <= names else set()
        assert set(Flag(report.flags).words) == {words[name] for name in names & words.keys()} | both
        assert_values(report, expect)


def test_the_flags_of_every_cam():
    for vector in vectors("evidence/cam.jsonl"):
        expect, (report,) = vector["expect"], decode(*payloads(vector))
        role = f"{expect['vehicle_role']} {list(expect['special'] or ())}"
        expected = {
            "hazard": (expect["light_bits"] or "")[2:4] == "11",
            "hard_brake": (expect["acceleration_control_bits"] or "")[2:3] == "1",
            "roadworks": "roadWork" in role,
            "emergency": any(name in role for name in ("emergency", "rescue", "safetyCar")),
        }
        assert Flag(report.flags).words == [word for word, holds in expected.items() if holds]
        assert (report.vehicle_id, report.speed_mps) == (expect["id"], expect["speed_mps"])


DENM_WORDS = {
    "roadworks": "roadworks notice",
    "stopped vehicle: cancellation": "notice cancelled",
    "stopped vehicle": "notice stationary",
    "broken down": "disabled notice stationary",
    "after a crash": "notice stationary crash",
    "emergency brake light": "hard_brake notice",
    "automatic emergency braking": "hard_brake notice",
    "dangerous end of queue": "notice queue",
    "traffic jam": "notice queue",
    "wrong-way driver": "notice wrong_way",
}


def test_every_denm_gives_its_event_in_uper_and_in_jer():
    for vector in vectors("evidence/denm.jsonl"):
        (notice,), expect = decode(*payloads(vector)), vector["expect"]["denm"]
        words = next(words for case, words in DENM_WORDS.items() if vector["case"].startswith(case))
        position, location = expect["management"]["eventPosition"], expect.get("location", {})
        assert Flag(notice.flags).words == words.split()
        assert notice.vehicle_id == expect["management"]["actionID"]["originatingStationID"]
        assert (notice.lat, notice.lon) == (position["latitude"] / 1e7, position["longitude"] / 1e7)
        assert notice.speed_mps == location.get("eventSpeed", {}).get("speedValue", 0) / 100
        if (heading := location.get("eventPositionHeading", {}).get("headingValue", 3601)) < 3600:
            assert notice.heading_deg == heading / 10
        elif location:
            # Each real trace leads away to the north-east or the south-west.
            from_north = location["traces"][0][0]["pathPosition"]["deltaLatitude"] > 0
            assert 0 < notice.heading_deg - 180 * from_north < 90
        assert repr(decode(json.dumps(vector["expect"]).encode())) == repr([notice])


@pytest.mark.slow
def test_every_real_message_is_found_behind_a_header_and_no_other_type_gives_a_vehicle():
    def outcome(payload):
        with suppress(Malformed, NotForUs):
            return repr(decode(payload))

    rng = np.random.default_rng(1)
    others = "denm/*.jsonl", "synthetic/denm_alerts.jsonl", "tim/*.jsonl"
    for vector in vectors("bsm/*.jsonl")[::10] + vectors("cam/*.jsonl", "evidence/*.jsonl", *others):
        for payload in payloads(vector):
            assert outcome(rng.bytes(rng.integers(1, 200)) + payload) == outcome(payload), vector["source"]
    for payload in (payload for vector in vectors(*others) for payload in payloads(vector)):
        for start in range(len(payload)):
            with suppress(Malformed, NotForUs):
                assert Flag.NOTICE in Flag(decode(payload[start:])[0].flags)


@pytest.mark.slow
def test_a_truncation_is_refused_or_keeps_the_sender_and_its_place():
    for vector in vectors("bsm/*.jsonl")[::20] + vectors("cam/*.jsonl", "denm/*.jsonl"):
        for payload in payloads(vector):
            for length in range(len(payload)):
                with suppress(Malformed, NotForUs):
                    assert repr(decode(payload[:length])[0][:4]) == repr(decode(payload)[0][:4])


@pytest.mark.parametrize("now_s", [1772431260.0, 1772431291.7, 12.0])
def test_the_wyoming_drive_unwraps_through_its_gaps(now_s):
    drive = vectors("bsm/wyoming_drive_2017.jsonl")
    intake = Intake("message", late_window_s=10)
    reports = intake.take([(now_s, payloads(vector)[0]) for vector in drive], now_s)
    intake.flush()
    marks = [vector["expect"]["sec_mark_ms"] for vector in drive]
    assert np.rint(np.diff(reports.time_s) * 1000).tolist() == [(b - a) % 60_000 for a, b in pairwise(marks)]
    assert intake.clock.time_s == reports.time_s[-1]


def test_logged_messages_are_dated_near_their_reception():
    logged = [vector for vector in vectors("bsm/*.jsonl") if "log_unix_ms" in vector]
    messages = [(vector["log_unix_ms"] / 1000, payloads(vector)[0]) for vector in logged]
    reports = Intake("receive", late_window_s=10).take(messages, now_s=0)
    assert np.abs(reports.time_s - [received_s for received_s, _ in messages]).max() <= 3
    assert np.rint(reports.time_s * 1000 % 60_000).tolist() == [v["expect"]["sec_mark_ms"] for v in logged]
