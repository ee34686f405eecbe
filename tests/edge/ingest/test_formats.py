"""Decoding, checked against hand-built messages and pycrate. Nothing here needs the real samples."""

from contextlib import suppress
from math import isnan, nan

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wayside_edge.ingest.formats import MAX_PAYLOAD_BYTES, Malformed, NotForUs, decode, native
from wayside_edge.ingest.intake import Intake
from wayside_edge.ingest.reports import Report
from wayside_sim.radio.encoders import encode_bsm, encode_cam

CAR = Report(0xF00D0042, 1772431261.5, -33.8688, 151.2093, 27.5, 271.5, -1.5)
BSM, CAM = encode_bsm(CAR), encode_cam(CAR)
RECORD = list(CAR[:6])


def unsigned(content):
    return b"\x03\x80" + bytes([len(content)]) + content


def signed(content):
    return b"\x03\x81\x00\x40\x03\x80\x81" + bytes([len(content)]) + content


def btp(message, port=2001):
    return port.to_bytes(2) + bytes(2) + message


def common_header(content, kind=0x50, extended_bytes=28):
    return bytes([0x20, kind, 0, 0, 0, len(content), 1, 0]) + bytes(extended_bytes) + content


WRAPPED = {
    "bsm": BSM,
    "bsm unsigned": unsigned(BSM),
    "bsm signed": signed(BSM),
    "bsm wsmp": b"\x03\x00\x20\x80" + bytes([len(signed(BSM))]) + signed(BSM),
    "bsm wsmp with channel": b"\x0b\x01\x0f\x01\xac\x00\x20" + bytes([len(BSM)]) + BSM,
    "cam": CAM,
    "cam signed": signed(CAM),
    "cam btp": btp(CAM),
    "cam single hop": b"\x11\x00\x05\x01" + common_header(btp(CAM)),
    "cam area": b"\x11\x00\x05\x01" + common_header(btp(CAM), 0x40, 44),
    "cam secured": b"\x12\x00\x05\x01" + signed(common_header(btp(CAM))),
    "cam secured version 0": b"\x02\x00\x05\x01" + signed(common_header(btp(CAM))),
    "native": native.encode(CAR),
    "batch": native.encode_batch([CAR] * 6),
    "aggregate": native.encode_aggregate([([CAR.vehicle_id], *CAR[1:6], 0)]),
}


@pytest.fixture(scope="module")
def oracle():
    return pytest.importorskip("pycrate_asn1dir.ITS_CAM_2").CAM_PDU_Descriptions.CAM


@pytest.mark.parametrize("name", WRAPPED)
def test_every_wrapping_gives_the_same_vehicle(name):
    report = decode(WRAPPED[name])[0]
    assert (report.vehicle_id, *report[2:6]) == (CAR.vehicle_id, *CAR[2:6])
    assert report.time_s == pytest.approx(CAR.time_s % (report.time_wrap_s or 1e10), abs=1e-4)


@pytest.mark.parametrize("name", WRAPPED)
def test_every_truncation_is_malformed(name):
    for length in range(len(WRAPPED[name])):
        with pytest.raises(Malformed):
            decode(WRAPPED[name][:length])


@pytest.mark.parametrize("encode", [encode_bsm, encode_cam, native.encode])
def test_unavailable_values_stay_unavailable(encode):
    (report,) = decode(encode(Report(1, CAR.time_s, nan, nan, nan, nan, nan)))
    assert all(isnan(value) for value in report[2:7])


@pytest.mark.parametrize("encode", [encode_bsm, encode_cam])
def test_encoders_wrap_headings_and_refuse_other_ids(encode):
    assert decode(encode(CAR._replace(heading_deg=359.999)))[0].heading_deg == 0
    assert decode(encode(CAR._replace(heading_deg=-90.0)))[0].heading_deg == 270
    for vehicle_id in ("car", -1, 2**32):
        with pytest.raises(ValueError, match="32-bit"):
            encode(CAR._replace(vehicle_id=vehicle_id))


def test_pycrate_reads_our_cam_and_writes_the_same_bytes(oracle):
    oracle.from_uper(CAM)
    message = oracle.get_val()
    parameters = message["cam"]["camParameters"]
    position = parameters["basicContainer"]["referencePosition"]
    _, motion = parameters["highFrequencyContainer"]
    assert message["header"] == {"protocolVersion": 2, "messageID": 2, "stationID": 0xF00D0042}
    assert message["cam"]["generationDeltaTime"] == (1772431261500 - 1072915200000 + 5000) % 65536
    assert (position["latitude"], position["longitude"]) == (-338688000, 1512093000)
    assert (motion["speed"]["speedValue"], motion["heading"]["headingValue"]) == (2750, 2715)
    assert motion["longitudinalAcceleration"]["longitudinalAccelerationValue"] == -15
    assert motion["curvatureCalculationMode"] == motion["yawRate"]["yawRateConfidence"] == "unavailable"
    assert oracle.to_uper() == CAM


def test_a_cam_cut_within_its_optional_parts_loses_only_its_flags(oracle):
    oracle.from_uper(CAM)
    message = oracle.get_val()
    parameters = message["cam"]["camParameters"]
    parameters["highFrequencyContainer"][1]["lanePosition"] = 1
    point = {"pathPosition": {"deltaLatitude": 5, "deltaLongitude": -5, "deltaAltitude": 0}}
    path = [point, {**point, "pathDeltaTime": 9}] * 4
    container = {"vehicleRole": "default", "exteriorLights": (0b00110000, 8), "pathHistory": path}
    parameters["lowFrequencyContainer"] = ("basicVehicleContainerLowFrequency", container)
    payload = oracle.to_uper(message)
    assert decode(payload) == [decode(CAM)[0]._replace(flags=1)]
    for length in range(len(CAM), len(payload)):
        assert decode(payload[:length]) == decode(CAM)


@pytest.mark.parametrize(
    ("station_type", "name"), [(1, "pedestrian"), (2, "cyclist"), (11, "tram"), (15, "roadside")]
)
def test_only_motor_vehicles_count(oracle, station_type, name):
    oracle.from_uper(CAM)
    message = oracle.get_val()
    message["cam"]["camParameters"]["basicContainer"]["stationType"] = station_type
    with pytest.raises(NotForUs, match=name):
        decode(oracle.to_uper(message))


@pytest.mark.parametrize(
    "payload",
    [
        b"\x00\x13" + BSM[2:],
        b"\x02\x04" + CAM[2:],
        btp(b"\x02\x04" + CAM[2:], port=2004),
        b"\x11\x00\x05\x01" + common_header(b"", 0x10, 24),
        b"\x03\x82" + bytes(40),
        msgpack.packb({"agg": 2}),
    ],
    ids=["spat", "spatem", "spatem port", "beacon", "encrypted", "newer aggregate"],
)
def test_other_messages_are_not_for_us(payload):
    with pytest.raises(NotForUs):
        decode(payload)


@pytest.mark.parametrize(("sent", "read"), [(7, 7), ("bus 7", "bus 7"), (b"\xab\x01", "AB01")])
def test_native_ids_whole_numbers_and_nil(sent, read):
    (report,) = decode(msgpack.packb([sent, 100, 52, 1, 0, None]))
    assert report[:5] == (read, 100.0, 52.0, 1.0, 0.0)
    assert isnan(report.heading_deg)


def test_a_batch_keeps_its_good_records():
    batch = [RECORD[:5], RECORD, [1, "noon", 0, 0, 0, 0], [None, *RECORD[1:]], [1, True, 0, 0, 0, 0], RECORD]
    readable = [report is not native.UNREADABLE for report in decode(msgpack.packb(batch))]
    assert readable == [False, True, False, False, False, True]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (bytes(MAX_PAYLOAD_BYTES + 1), "bytes long"),
        (msgpack.packb([RECORD] * (native.MAX_BATCH_REPORTS + 1)), "batch of more than"),
        (msgpack.packb({"agg": 1, "at": [0, 0, 0], "rec": [[0] * 5 + [[1] * 1500]] * 2}), "more than"),
        (msgpack.packb([[RECORD]]), "no record"),
        (b"\x91" * 100_000 + b"\x00", "damaged MessagePack"),
        (b"\xdd\xff\xff\xff\xff", "damaged MessagePack"),
    ],
    ids=["size", "batch", "members", "nested", "deeply nested", "false length"],
)
def test_limits(payload, reason):
    with pytest.raises(Malformed, match=reason):
        decode(payload)


def test_the_longest_batch_is_accepted():
    reports = [CAR._replace(vehicle_id=f"{n:036}") for n in range(native.MAX_BATCH_REPORTS)]
    assert [r[:6] for r in decode(native.encode_batch(reports))] == [r[:6] for r in reports]


def test_an_aggregate_of_13_records_and_64_ids_fits_its_budget():
    ids = iter(range(2**32 - 64, 2**32))
    groups = [
        (
            [next(ids) for _ in range(size)],
            1772431260.25 - 40 * n,
            52 - 0.01 * n,
            179 - 0.01 * n,
            33.33,
            359.5,
            0,
        )
        for n, size in enumerate([1, 1, 1, 16] + [5] * 9)
    ]
    payload = native.encode_aggregate(groups)
    assert len(payload) <= 693
    expected = [(member, *values, len(members) > 1) for members, *values, _ in groups for member in members]
    for report, values in zip(decode(payload), expected, strict=True):
        assert (*report[:6], report.pooled) == pytest.approx(values, abs=1e-7, rel=0)


@st.composite
def damaged(draw):
    payload = bytearray(draw(st.sampled_from(list(WRAPPED.values()))))
    for _ in range(draw(st.integers(1, 4))):
        payload[draw(st.integers(0, len(payload) - 1))] = draw(st.integers(0, 255))
    return bytes(payload[: draw(st.none() | st.integers(0, len(payload)))])


SCALARS = st.none() | st.booleans() | st.floats() | st.integers(-(2**63), 2**64 - 1) | st.text(max_size=3)
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=7), max_leaves=20)
GARBAGE = st.one_of(
    st.binary(max_size=120),
    damaged(),
    VALUES.map(msgpack.packb),
    st.floats().map(lambda time_s: native.encode(CAR._replace(time_s=time_s))),
    st.fixed_dictionaries({"agg": st.just(1), "at": st.just([0, 0, 0]) | VALUES, "rec": VALUES}).map(
        msgpack.packb
    ),
)


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, database=None, deadline=None, max_examples=120)
@given(st.lists(GARBAGE, min_size=1, max_size=12))
@pytest.mark.slow
def test_garbage_is_refused_or_decoded_and_never_crashes(payloads):
    for payload in payloads:
        with suppress(Malformed, NotForUs):
            assert decode(payload)
    for clock in ("receive", "message"):
        intake = Intake(clock, late_window_s=10)
        assert intake.take([(CAR.time_s, payload) for payload in payloads], CAR.time_s).usable().all()
        intake.flush()
        assert intake.counts.received == len(payloads)
