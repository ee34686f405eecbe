"""The stacks' JSON and whole frames: hand-built messages, the stacks' own examples, and garbage."""

import json
from contextlib import suppress
from dataclasses import asdict
from math import isnan, nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.shared_data import SHARED, needs_shared
from support.wire import CAR, DOCUMENTS, STAMP, ethernet, geonetworking, radiotap, wifi, wsmp
from wayside_edge.cli import main
from wayside_edge.ingest.formats import Malformed, NotForUs, decode, is_aggregate, native
from wayside_edge.ingest.intake import LOG_INTERVAL_S, Intake
from wayside_edge.ingest.reports import Flag
from wayside_sim.radio.encoders import encode_bsm, encode_cam

SAMPLES = SHARED / "data/v2x"
LONG_BSM = encode_bsm(CAR) + bytes(100)
BINARY = {
    "ethernet cam": ethernet(geonetworking()),
    "ethernet bsm": ethernet(wsmp()),
    "vlan": ethernet(b"\x81\x00\x00\x05" + wsmp()),
    "802.11 qos": wifi(geonetworking()),
    "802.11 plain": wifi(wsmp(), b"\x08\x00", 24),
    "802.11 without llc": wifi(wsmp(), llc=b""),
    "802.11 four addresses": wifi(wsmp(), b"\x88\x83", 36),
    "radiotap": radiotap(wifi(geonetworking())),
    "radiotap padded": radiotap(wifi(wsmp(), header_bytes=28), flags=0x20),
    "etx": b"\x0a\x28" + encode_bsm(CAR),
    "etx as long as a brace": b"\x0a{" + LONG_BSM[:123],
    "etx long": b"\x0a\x8c\x01" + LONG_BSM,
}
PAYLOADS = BINARY | {name: json.dumps(document).encode() for name, document in DOCUMENTS.items()}
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=12)


def changed(name, *replacements):
    text = json.dumps(DOCUMENTS[name])
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return text.encode()


@pytest.mark.parametrize("name", PAYLOADS)
def test_every_form_gives_the_same_vehicle_at_the_same_time(name):
    assert decode(PAYLOADS[name])[0][2:7] == CAR[2:7]
    reports = Intake("receive", 10).take([(CAR.time_s + 1, PAYLOADS[name])], CAR.time_s + 1)
    assert (reports.vehicle.tolist(), reports.time_s.tolist()) == ([CAR.vehicle_id], [CAR.time_s])
    assert not is_aggregate(PAYLOADS[name])


@pytest.mark.parametrize("name", PAYLOADS)
def test_every_truncation_is_malformed(name):
    # What follows a whole message is not read.
    for length in range(len(PAYLOADS[name].rstrip(b"\0") if "etx" in name else PAYLOADS[name])):
        with pytest.raises(Malformed):
            decode(PAYLOADS[name][:length])


@pytest.mark.parametrize("start", [b"\n", b"\r\n ", b"\t", b"\xef\xbb\xbf"])
def test_json_may_start_with_blanks(start):
    assert decode(start + PAYLOADS["orange 2"])[0] == CAR


@pytest.mark.parametrize(
    ("name", "values", "markers"),
    [
        ("vanetza 1.4", "-33.8688 151.2093 27.5 271.5 -1.5", "900000001.0 1800000001.0 16383.0 3601.0 161.0"),
        ("vanetza flat", "-33.8688 151.2093 27.5 271.5 -1.5", "90.0000001 180.0000001 163.82 360.1 16.1"),
        ("orange 2", "-338688000 1512093000 2750 2715 -15", "900000001 1800000001 16383 3601 161"),
        ("ode 6", "-33.8688 151.2093 27.5 271.5 -1.5", "null null 163.82 360.0 2001"),
        ("ode 9", "-338688000 1512093000 1375 21720 -150", "900000001 1800000001 8191 28800 2001"),
    ],
)
def test_unavailable_values_stay_unavailable(name, values, markers):
    (report,) = decode(changed(name, *zip(values.split(), markers.split(), strict=True)))
    assert all(isnan(value) for value in report[2:7])


def test_a_cam_without_a_stamp_has_the_time_of_its_uper_form():
    delta_ms = (1772431261500 - 1072915200000 + 5000) % 65536
    payload = changed("vanetza flat", ('"timestamp": 1772431261.5', f'"generationDeltaTime": {delta_ms}'))
    assert decode(payload) == decode(encode_cam(CAR))


@pytest.mark.parametrize(
    ("metadata", "sec_mark", "time"),
    [
        ({"recordGeneratedAt": STAMP + "[UTC]", "odeReceivedAt": "2026-09-09T10:00:01Z"}, 1500, (0, 0)),
        ({"recordGeneratedAt": "", "odeReceivedAt": STAMP}, 1500, (0, 0)),
        ({"recordGeneratedAt": STAMP}, 59_500, (-2, 0)),
        ({"recordGeneratedAt": STAMP}, 65_535, (0.2, 0)),
        ({"odeReceivedAt": STAMP}, 31_000, (31, 60)),
        ({"recordGeneratedAt": "2026-03-02 01:01:01.700 [ET]"}, 1500, (1.5, 60)),
        ({}, 65_535, (nan, 60)),
    ],
)
def test_an_ode_record_is_dated_only_by_a_stamp_that_agrees(metadata, sec_mark, time):
    document = json.loads(changed("ode 6", ("1500", str(sec_mark)))) | {"metadata": metadata}
    (report,) = decode(json.dumps(document).encode())
    found = (report.time_s if report.time_wrap_s else report.time_s - CAR.time_s, report.time_wrap_s)
    assert found == pytest.approx(time, abs=1e-4, nan_ok=True)


MALFORMED = {
    "unknown": b'{"latitude": 1, "longitude": 2, "speed": 3}',
    "array": b"[1, 2]",
    "deep": b'{"a":' * 50_000,
    "not utf-8": b'{"\xff": 1}',
    "damaged on the air": radiotap(wifi(wsmp()), flags=0x40),
    "degrees for integers": changed("orange 1", ("-338688000", "-33.8688")),
    "not base64": changed("orange uper", ('"payload": "', '"payload": "é')),
    **{
        f"speed {speed[:8]}": changed("vanetza flat", ("27.5", speed))
        for speed in ("NaN", "1e999", "9" * 400, "8" * 100_000, "true", '"27.5"', "[27.5]", "-1")
    },
}


@pytest.mark.parametrize("name", MALFORMED)
def test_malformed(name):
    with pytest.raises(Malformed):
        decode(MALFORMED[name])


@pytest.mark.parametrize(
    "payload",
    [
        changed("orange 2", ('"cam"', '"cpm"')),
        changed("orange 1", ('"station_type": 5', '"station_type": 1')),
        changed("ode 9", ("BasicSafetyMessage", "SPAT")),
        changed("ode geojson", ("BSM", "PSM")),
        ethernet(b"\x08\x06" + bytes(28)),
        radiotap(wifi(bytes(40), b"\x80\x00")),
    ],
    ids=["cpm", "pedestrian", "spat", "psm", "arp", "beacon"],
)
def test_other_messages_are_not_for_us(payload):
    with pytest.raises(NotForUs):
        decode(payload)


def test_vehicle_numbers_are_the_same_in_every_process():
    ids = ["123456789", b"\xf0\x0d\x00\x42", -1, 2**62, 2**64 - 2]
    payload = native.encode_batch([CAR._replace(vehicle_id=one) for one in ids])
    reports = Intake("receive", 10).take([(CAR.time_s, payload)], CAR.time_s)
    # The first is CRC-32's published check value.
    assert reports.vehicle.tolist() == [0xCBF43926, 0xF00D0042, -1, 2**62, -2]


def test_a_rejection_is_counted_every_time_and_logged_once_a_minute(caplog):
    intake = Intake("receive", 10)
    for after_s in (0, 1, LOG_INTERVAL_S - 1, LOG_INTERVAL_S):
        now_s = CAR.time_s + after_s
        assert len(intake.take([(now_s, b'{"a": 1}'), (now_s, encode_bsm(CAR))] * 5, now_s)) == 5
    assert intake.counts.rejected == 20
    assert caplog.messages == [
        f"rejected: {intake.counts.reasons[0]} ({n} rejections so far)" for n in (1, 16)
    ]


def test_logs_and_health_reasons_name_no_vehicle(caplog):
    payloads = [
        *MALFORMED.values(),
        *(payload.rstrip(b"\0")[:-9] for payload in PAYLOADS.values()),
        changed("orange 2", ('"cam"', '"F00D0042"')),
        changed("vanetza flat", ("27.5", '"F00D0042"')),
        changed("ode 6", ("27.5", "150")),
        native.encode(CAR._replace(vehicle_id="F00D0042", lat=91.0)),
    ]
    said = ""
    for payload in payloads:
        intake = Intake("receive", 10)
        intake.take([(CAR.time_s, payload)], CAR.time_s)
        assert intake.counts.reasons
        said += json.dumps(asdict(intake.counts))
    assert "rejected: " in caplog.text
    for secret in ("F00D0042", str(CAR.vehicle_id), "8688"):
        assert secret not in (said + caplog.text).upper()


def places(value):
    """Every (container, key) in a document."""
    for key in value if type(value) is dict else range(len(value)) if type(value) is list else ():
        yield value, key
        yield from places(value[key])


def assert_survives(payloads):
    for clock in ("receive", "message"):
        intake = Intake(clock, 10, logged=False)
        assert intake.take([(CAR.time_s, payload) for payload in payloads], CAR.time_s).usable().all()


SCALARS = st.none() | st.booleans() | st.floats() | st.integers() | st.just(10**400) | st.text(max_size=4)


@pytest.mark.filterwarnings("error")
@settings(seeded, max_examples=40)
@given(SCALARS | st.lists(SCALARS, max_size=2) | st.dictionaries(st.just("value"), SCALARS))
@pytest.mark.slow
def test_any_value_in_any_place_is_refused_or_decoded(value):
    payloads = []
    for document in json.loads(json.dumps(list(DOCUMENTS.values()))):
        for container, key in list(places(document)):
            original, container[key] = container[key], value
            payloads.append(json.dumps(document).encode())
            container[key] = original
    assert_survives(payloads)


@pytest.mark.filterwarnings("error")
@seeded
@given(st.integers(0, 255))
def test_any_byte_anywhere_in_a_frame_is_refused_or_decoded(byte):
    assert_survives(
        [
            frame[:at] + bytes([byte]) + frame[at + 1 :]
            for frame in BINARY.values()
            for at in range(len(frame))
        ]
    )


def printed(capsys, path):
    assert main(["decode", str(path)]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_pretty_json_is_one_payload_and_a_cut_line_swallows_nothing(tmp_path, capsys):
    pretty = json.dumps(DOCUMENTS["ode 6"] | {"note": '"}'}, indent=2)
    cut = '{"fields": {'
    lines = [pretty, "", pretty, cut, encode_cam(CAR).hex(), cut, " " + encode_cam(CAR).hex(), cut]
    (tmp_path / "in").write_text("\n".join(lines))
    speeds = [line.get("speed_mps") for line in printed(capsys, tmp_path / "in")]
    assert speeds == [27.5, 27.5, None, 27.5, None, 27.5, None]


# Read off the samples by eye, and scaled by their standards' units.
EXPECTED = {
    "vanetza-nap/2022_in_cam_flat_rawunits.json": [(1, 40, -8, None, None, 0)],
    "vanetza-nap/2023_in_cam_flat.json": [(1, 40, -8, None, None, 0)],
    "vanetza-nap/2023_out_cam_full.json": [(148, 0, 0, 0, 0, 0)],
    "vanetza-nap/v1.4_in_cam.json": [(None, 40.6283493, -8.6543903, 8.7, 153, -0.4)],
    "vanetza-nap/v1.4_out_cam.json": [(175, None, None, None, None, None)],
    "ode/processed_bsm_geojson.json": [("12A7A951", 40.5671913, -105.0342901, None, 359.4, 0)],
    "ode/thea_schema1.json": [("8290373", 27.9434229, -82.4556863, 25.82, 68.625, -0.02)],
    "ode/wydot_schema3.json": [("5B820000", 41.0997729, -105.1547481, 27.98, 258.6, None)],
    "ode/wydot_schema5.json": [("CB950124", 41.2827318, -105.5912184, 7.52, 82.4375, -0.6)],
    "ode/wydot_schema6.json": [("CB950124", 41.2827318, -105.5912184, 7.52, 82.4375, -0.6)],
    "orange/cam_examples.jsonl": [
        (555, 44.7753167, -0.6518623, *motion) for motion in ((0, 180, 1), (0, None, None), (1.44, 180, 1))
    ],
}


@needs_shared
@pytest.mark.parametrize("name", EXPECTED)
def test_the_stacks_own_examples(capsys, name):
    found = [tuple(line.values())[:6] for line in printed(capsys, SAMPLES / "json" / name)]
    assert found == [pytest.approx(values, abs=1e-7) for values in EXPECTED[name]]


@needs_shared
def test_vanetzas_denms_are_notices_and_its_cpm_is_skipped():
    paths = list(SAMPLES.glob("json/vanetza-nap/*_denm.json"))
    assert len(paths) == 3
    for path in paths:
        (notice,) = decode(path.read_bytes())
        assert (notice.vehicle_id, Flag(notice.flags).words) == (1798587532, ["notice", "wrong_way"])
        assert notice[2:4] == pytest.approx((40.6377992, -8.6523533))
    with pytest.raises(NotForUs):
        decode((SAMPLES / "json/vanetza-nap/v1.4_out_cpm.json").read_bytes())


@needs_shared
def test_ode_json_agrees_with_the_uper_that_it_was_made_from():
    def values(payload):
        (report,) = decode(payload)
        vehicle_id = report.vehicle_id if type(report.vehicle_id) is int else int(report.vehicle_id, 16)
        return repr((vehicle_id, round(report.time_s % 60, 3), *report[2:7]))

    for schema in (8, 9):
        payload = (SAMPLES / f"json/ode/ode_schema{schema}.json").read_bytes()
        assert values(payload) == values(bytes.fromhex(json.loads(payload)["metadata"]["asn1"]))
    vectors = (SAMPLES / "bsm/obu_bsmLogDuringEvent.jsonl").read_text().splitlines()
    records = (SAMPLES / "json/ode/ode_schema6_bsmLogDuringEvent.jsonl").read_bytes().splitlines()
    assert set(map(values, records)) == {values(bytes.fromhex(json.loads(line)["hex"])) for line in vectors}


@needs_shared
def test_real_frames_give_what_their_packets_do():
    def outcome(hex_text):
        with suppress(NotForUs):
            return repr(decode(bytes.fromhex(hex_text)))

    paths = [*SAMPLES.glob("cam/*.jsonl"), *SAMPLES.glob("denm/*.jsonl")]
    vectors = [
        json.loads(line) for path in paths for line in path.read_text().splitlines() if "frame_hex" in line
    ]
    assert len({vector["link"] for vector in vectors}) == 2
    for vector in vectors:
        assert outcome(vector["frame_hex"]) == outcome(vector["hex"])
