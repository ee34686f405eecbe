"""What vehicles say outright, from each wire format to the edge of the pipeline."""

import json
from itertools import product

import msgpack
import numpy as np
import pytest

from support.message_forms import BSM, CAM, FLAGGED, NOTICES
from support.traffic import point, straight_site
from support.wire import CAR
from wayside_edge.ingest.formats import NotForUs, decode
from wayside_edge.ingest.formats.identity import vehicle_number
from wayside_edge.ingest.reports import Flag, Reports
from wayside_edge.onboard.pose import Pose
from wayside_edge.onboard.relay import Relay
from wayside_edge.traffic.monitor import Monitor
from wayside_sim.radio.encoders import encode_bsm, encode_cam, encode_denm

LIGHTS = {"111001111": [], "000100000": [], "000010000": ["hazard"], "101100100": ["hazard"]}
STOPPED = Flag.NOTICE | Flag.STATIONARY


def said(payload):
    (report,) = decode(payload)
    assert (vehicle_number(report.vehicle_id), *report[2:6]) == (CAR.vehicle_id, *CAR[2:6])
    return Flag(report.flags).words


@pytest.mark.parametrize("name", FLAGGED)
def test_every_form_gives_the_same_flags(name):
    assert said(FLAGGED[name]) == ["hazard", "hard_brake"]


@pytest.mark.parametrize("name", NOTICES)
def test_every_form_of_a_denm_gives_the_same_notice(name):
    assert said(NOTICES[name]) == ["notice", "stationary", "crash"]


def test_one_indicator_is_no_hazard():
    assert said(FLAGGED["orange 1"].replace(b"10110000", b"10100000")) == ["hard_brake"]
    assert said(FLAGGED["BSM in XER"].replace(b"001100000", b"000100000")) == ["hard_brake"]


def test_lights_are_found_after_a_path_of_any_length():
    rng = np.random.default_rng(0)
    for points, prediction, speed, lights in product(
        range(1, 24), ("", "0" + "1" * 24), ("", "1" * 13), LIGHTS
    ):
        point = ("0100" if speed else "0000") + "".join(map(str, rng.integers(0, 2, 64))) + speed
        item = f"001{len(prediction) // 25}1000{points - 1:05b}{point * points}{prediction}0{lights}"
        item += "0" * (-len(item) % 8)
        core = f"{int.from_bytes(BSM[3:]) | 1 << 294:0296b}"[:293]
        body = core + "0" * 9 + uper_length(len(item) // 8) + item + "00"
        frame = f"{20:016b}{uper_length(len(body) // 8)}{body}"
        assert said(int(frame, 2).to_bytes(len(frame) // 8)) == LIGHTS[lights]


def uper_length(length):
    return f"{length:08b}" if length < 128 else f"10{length:014b}"


def test_any_damage_to_the_optional_parts_keeps_the_report():
    rng = np.random.default_rng(0)
    for payload, start in ((FLAGGED["bsm"], len(BSM)), (FLAGGED["cam"], len(CAM))):
        for _ in range(300):
            said(payload[:start] + rng.bytes(len(payload) - start))
    # The item claims more bytes than the message has.
    assert said(FLAGGED["bsm"][:41] + b"\x7d" + FLAGGED["bsm"][42:]) == []
    assert said(msgpack.packb([*CAR[:6], {"a": 1}])) == said(msgpack.packb([*CAR[:6], -1])) == []


@pytest.mark.parametrize("value", [None, 7, -1.5, "x", "2" * 13, [], [None], [[]], {}, {"value": [1]}, True])
def test_any_value_for_an_optional_part_of_json_keeps_the_report(value):
    optional = (
        "partII",
        "events",
        "ights",
        "ontrol",
        "requencyContainer",
        "low_frequency_container",
        "flags",
    )

    def variants(holder):
        for key in holder if type(holder) is dict else range(len(holder)) if type(holder) is list else ():
            original = holder[key]
            if str(key).endswith(optional) and not str(key).startswith("high"):
                holder[key] = value
                yield
                holder[key] = original
            yield from variants(original)

    for document in (json.loads(payload) for payload in FLAGGED.values() if payload.startswith(b"{")):
        for _ in variants(document):
            assert set(said(json.dumps(document).encode())) <= {"hazard", "hard_brake", "abs"}


def test_pycrate_reads_our_flags_and_we_read_its_roles():
    cam = pytest.importorskip("pycrate_asn1dir.ITS_CAM_2").CAM_PDU_Descriptions.CAM
    cam.from_uper(encode_cam(CAR._replace(flags=(Flag.HAZARD | Flag.HARD_BRAKE | Flag.ROADWORKS).value)))
    message = cam.get_val()
    parameters = message["cam"]["camParameters"]
    low = parameters["lowFrequencyContainer"][1]
    assert (low["vehicleRole"], low["exteriorLights"]) == ("roadWork", (0b00110000, 8))
    assert parameters["highFrequencyContainer"][1]["accelerationControl"] == (0b0010000, 7)
    for role, words in (("taxi", []), ("rescue", ["emergency"]), ("roadWork", ["roadworks"])):
        low["vehicleRole"] = role
        assert said(cam.to_uper(message)) == ["hazard", "hard_brake", *words]


def test_pycrate_reads_our_denm_and_a_trace_gives_the_heading():
    denm = pytest.importorskip("pycrate_asn1dir.ITS_DENM_3").DENM_PDU_Descriptions.DENM
    denm.from_uper(encode_denm(CAR._replace(flags=(STOPPED | Flag.DISABLED).value)))
    body = (message := denm.get_val())["denm"]
    assert body["situation"]["eventType"] == {"causeCode": 94, "subCauseCode": 2}
    assert body["location"]["eventSpeed"]["speedValue"] == 2750

    def offset(north, east):
        return {"deltaLatitude": north, "deltaLongitude": east, "deltaAltitude": 0}

    body["situation"]["linkedCause"] = {"causeCode": 2, "subCauseCode": 0}
    body["situation"]["eventHistory"] = [
        {"eventPosition": offset(1, 1), "eventDeltaTime": 5, "informationQuality": 1}
    ]
    # A step of drift, and then the road that it came by, from the east.
    body["location"] = {"traces": [[{"pathPosition": offset(40, 0)}, {"pathPosition": offset(-40, 5000)}]]}
    (notice,) = decode(denm.to_uper(message))
    assert (notice.flags, notice.speed_mps, notice.heading_deg) == (STOPPED | Flag.DISABLED, 0, 270)

    for station_type, reason in ((15, "roadside unit"), (11, "tram")):
        body["management"]["stationType"] = station_type
        with pytest.raises(NotForUs, match=reason):
            decode(denm.to_uper(message))


@pytest.mark.parametrize("word", ["hazard", "hard_brake", "abs", "airbag", "disabled"])
def test_each_flag_has_its_own_bit_in_a_bsm(word):
    assert said(encode_bsm(CAR._replace(flags=Flag[word.upper()].value))) == [word]


def batch(*rows):
    """From (vehicle, seconds, metres along the road, flags)."""
    vehicle, time_s, along_m, flags = map(np.array, zip(*rows, strict=True))
    lat, lon = np.array([point(float(one)) for one in along_m]).T
    zeros = np.zeros(len(rows))
    return Reports(
        vehicle, CAR.time_s // 1 + time_s, lat, lon, zeros, zeros, zeros > 0, flags.astype(np.int16)
    )


def test_a_notice_is_not_traffic():
    monitor = Monitor(straight_site())
    monitor.add(batch((1, 0, 100, STOPPED), (2, 0, 200, Flag.HAZARD)))
    assert (monitor.placed.tolist(), monitor.off_road) == ([1], 0)


def test_flags_and_notices_survive_a_relay_that_must_pool():
    own = batch((0, 1.0, 0, 0))
    crowd = [(n, 0.9, 10 * n, 0) for n in range(1, 90)]
    # Only the earlier CAM of vehicle 70 has its lights.
    heard = batch((70, 0.5, 700, Flag.HAZARD), (70, 1.0, 700, 0), (70, 0.7, 700, STOPPED), *crowd)
    relay = Relay(payload_bytes=693)
    payload = relay.compose(Pose.of(own, 0), own, heard)
    reports = decode(payload)
    assert len(payload) <= 693
    assert sum(report.pooled for report in reports) > 20
    flagged = sorted((report.flags, report.vehicle_id, report.pooled) for report in reports if report.flags)
    assert flagged == [(Flag.HAZARD, 70, False), (STOPPED, 70, False)]
    assert [report.lat for report in reports if report.flags] == pytest.approx([point(700)[0]] * 2, abs=1e-7)
