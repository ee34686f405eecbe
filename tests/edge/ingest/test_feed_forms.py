"""Messages behind headers, as text and from fleets; and what must never be taken for a vehicle."""

import base64
from collections import Counter

import numpy as np
import pytest

from support.message_forms import (
    BSM,
    CAM,
    FORMS,
    NOTICES,
    PLAIN,
    TRACKED,
    TRACKER,
    as_json,
    old_envelope,
    tracked,
    udp,
)
from support.traffic import straight_site
from support.wire import CAR, DOCUMENTS, geonetworking
from wayside_edge.errors import InputError
from wayside_edge.ingest.formats import Decoder, Malformed, NotForUs, Refusal, decode, native
from wayside_edge.ingest.formats.documents import with_topic
from wayside_edge.ingest.formats.identity import vehicle_number
from wayside_edge.ingest.formats.search import MAX_HEADER_BYTES
from wayside_edge.ingest.reports import Flag
from wayside_edge.site import Fleet
from wayside_edge.site.site_file import parse_site
from wayside_edge.site.site_writer import dump_site

SPAT = b"\x00\x13\x20" + bytes(range(32))


def assert_is_the_car(reports):
    (report,) = reports
    assert vehicle_number(report.vehicle_id) == CAR.vehicle_id
    assert report[2:6] == pytest.approx(CAR[2:6], abs=1e-9, rel=0)


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_vehicle(name):
    assert_is_the_car(decode(FORMS[name]))


@pytest.mark.parametrize("message", [BSM, CAM], ids=["bsm", "cam"])
def test_a_message_is_found_behind_any_header_up_to_the_limit(message):
    rng = np.random.default_rng(0)
    headers = [bytes([byte]) * length for byte in range(256) for length in (1, 2, 3, 9, 78)]
    for header in [*headers, *(rng.bytes(length) for length in range(1, MAX_HEADER_BYTES + 1))]:
        assert decode(header + message) == decode(message), header
    with pytest.raises(Malformed):
        decode(b"\xf0" * (MAX_HEADER_BYTES + 10) + message)


@pytest.mark.parametrize("start", [b"\x01\x02", b"\x02\x02", b"\x01\x01"])
def test_a_header_that_starts_like_a_message_is_no_vehicle(start):
    rng = np.random.default_rng(0)
    small_id = CAM[:2] + (7).to_bytes(4) + CAM[6:]
    for message in (BSM, CAM, small_id, geonetworking()[2:], NOTICES["uper"]):
        for rest in (b"", b"\x03", b"\x03\x04", *(rng.bytes(length % 40) for length in range(200))):
            assert decode(start + rest + message)[0][2:5] == decode(message)[0][2:5], rest


@pytest.mark.parametrize("message", [BSM, CAM], ids=["bsm", "cam"])
@pytest.mark.parametrize("header", [b"", b"\x05\x06\x07"])
def test_a_message_may_lie_in_a_buffer_of_zeros(header, message):
    assert_is_the_car(decode((header + message).ljust(1024, b"\0")))


@pytest.mark.slow
def test_random_bytes_are_no_vehicle_and_are_seldom_given_a_formats_name():
    rng, reasons = np.random.default_rng(0), Counter()
    for length in rng.integers(2, 600, 20_000):
        with pytest.raises(Refusal) as refusal:
            decode(rng.bytes(length))
        reasons[str(refusal.value).startswith(("unknown format", "starts like"))] += 1
    assert reasons[False] < 30


def test_the_first_bytes_of_a_message_among_random_ones_are_no_vehicle():
    rng = np.random.default_rng(0)
    for start in (b"\x00\x14", b"\x02\x02", b"\x01\x02", b"\x02\x01") * 1500:
        with pytest.raises(Refusal):
            decode(b"\xf0" + rng.bytes(rng.integers(20)) + start + rng.bytes(rng.integers(38, 70)))


@pytest.mark.parametrize(
    ("payload", "kind", "reason"),
    [
        (b"\x01\x03\x00\x20\x26\x03\x80\x23" + SPAT, NotForUs, "J2735 message 19"),
        (SPAT.hex().encode(), NotForUs, "J2735 message 19"),
        (
            old_envelope(geonetworking()[2:].replace(b"\x07\xd1\0\0\x02\x02", b"\x07\xd4\0\0\x02\x04")),
            NotForUs,
            "port 2004",
        ),
        # A DNS query whose id is a CAM's header.
        (udp(b"\x02\x02\x01\x00\x00\x01" + bytes(6) + b"\x07example" * 5), NotForUs, "UDP"),
        (udp(BSM).replace(b"\x40\x11", b"\x40\x06"), NotForUs, "not UDP"),
        (b"\x08\x01" + bytes(range(60)), Malformed, "unknown format"),
        (b"\x03\x44" + bytes(range(60)), Malformed, "unknown format"),
        (b" \x99" + bytes(range(60)), Malformed, "unknown format"),
        (b"online", Malformed, "text that is not"),
        (b'{"_type": "lwt"}', NotForUs, "OwnTracks"),
        (as_json(PLAIN | {"lat": "north"}), Malformed, "lat is not a number"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', Malformed, "DOCTYPE"),
        (b"<a>" * 10_000, Malformed, "too deeply"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_reason_names_what_the_payload_is(payload, kind, reason):
    with pytest.raises(kind, match=reason):
        decode(payload)


def test_wrappers_within_wrappers_come_to_an_end():
    frames = encoded = b"nothing here"
    while len(frames) < 60_000:
        frames = udp(frames)
    while len(encoded) < 150_000:
        encoded = base64.b64encode(as_json([base64.b64encode(encoded).decode()]))
    for payload in (frames, encoded):
        with pytest.raises(Refusal):
            decode(payload)


def test_a_bad_record_of_plain_json_loses_only_itself_and_a_time_may_be_left_out():
    timeless = {name: value for name, value in PLAIN.items() if name != "time"}
    bad, undated, dated = decode(as_json([{"lat": 1}, timeless, PLAIN | {"time": CAR.time_s * 1000}]))
    assert bad is native.UNREADABLE
    assert undated.time_wrap_s > 0
    assert dated.time_s == CAR.time_s


def test_a_list_gives_each_of_its_messages():
    forms = [FORMS["CAM in JER"], b'{"_type": "lwt"}', FORMS["Wireshark"], as_json(DOCUMENTS["ode 6"])]
    assert [report.speed_mps for report in decode(b"[%b]" % b",".join(forms))] == [27.5] * 3


@pytest.mark.parametrize("form", ["CAM in JER", "BSM in JER", "plain"])
def test_a_list_may_stand_in_a_wrapper(form):
    reports = decode(b'{"unit": "mast 4", "body": {"messages": [%b]}}' % b",".join([FORMS[form]] * 3))
    assert [report.speed_mps for report in reports] == [27.5] * 3


def test_a_list_within_one_message_is_no_batch():
    path = b'"pathHistory": [{"pathPosition": {"deltaLatitude": 4}}], "basicContainer"'
    assert_is_the_car(decode(FORMS["CAM in JER"].replace(b'"basicContainer"', path)))


def test_a_station_type_may_be_given_by_name():
    def of_type(text):
        return FORMS["CAM in JER"].replace(b'"stationType": 5', b'"stationType": ' + text)

    assert_is_the_car(decode(of_type(b'"passengerCar"')))
    for other in (b'"tram"', b'"ROAD_SIDE_UNIT"', b'{"pedestrian": null}'):
        with pytest.raises(NotForUs):
            decode(of_type(other))


def test_plain_json_has_the_other_spellings_of_a_table():
    place = {"vehicle_id": CAR.vehicle_id, "latitude": CAR.lat, "lng": CAR.lon}
    (report,) = decode(as_json(place | {"timestamp": CAR.time_s, "speed_kmh": 99, "bearing": 271.5}))
    assert_is_the_car([report])
    assert report.time_s == CAR.time_s


def test_owntracks_phones_with_the_same_letters_are_told_apart_by_their_topics():
    topics = ["owntracks/ann/phone", "owntracks/bob/phone"]
    assert [decode(with_topic(topic, FORMS["OwnTracks"]))[0].vehicle_id for topic in topics] == topics


FLEET = """
[[fleets]]
topic = "vans/+/fix"
id_topic_level = 2
records = "fixes"
time = "ms"
lat = "gps.at.1"
lon = "gps.at.0"
units_per_degree = 1e7
speed = "gps.mph"
speed_unit = "mph"
heading = "gps.course"
"""


def test_a_site_file_describes_a_fleet():
    site = parse_site(dump_site(straight_site()) + FLEET, "site")
    assert site.fleets == parse_site(dump_site(site), "site").fleets == (TRACKER,)
    decoder = Decoder(site.fleets)
    assert_is_the_car(reports := decoder.decode(TRACKED))
    assert reports[0].time_s == CAR.time_s
    assert_is_the_car(decoder.decode(BSM))
    # A payload cannot choose its own topic.
    assert_is_the_car(
        decoder.decode(with_topic("vans/F00D0042/fix", as_json(tracked()) + b',"topic":"vans/x/fix"'))
    )
    with pytest.raises(Malformed, match="without the topic"):
        decoder.decode(as_json(tracked()))
    with pytest.raises(Malformed, match="unknown JSON"):
        decoder.decode(TRACKED.replace(b"vans", b"boats"))
    with pytest.raises(Malformed, match=r"fleet's topic without fixes\.gps\.at\.1"):
        decoder.decode(TRACKED.replace(b'"at"', b'"on"'))


@pytest.mark.parametrize("time", [1772431261, 20260302060101, "2026-03-02 06:01:01 UTC"])
@pytest.mark.parametrize("keyed", [False, True])
def test_a_batch_may_give_its_time_once_and_a_position_as_text(time, keyed):
    fleet = Fleet("at.0", "at.1", "v", "mps", ("id",), records="vans", time="sent", flags="status")
    van = {"id": 7.0, "at": "52.5, 0.75", "v": 20, "status": Flag.AIRBAG.value}
    (report,) = Decoder([fleet]).decode(as_json({"sent": time, "vans": {"a": van} if keyed else [van]}))
    assert (*report[:5], report.flags) == (7, 1772431261, 52.5, 0.75, 20, 0)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('speed_unit = "mph"', "", "speed_unit is missing"),
        ('"mph"', '"km/h"', "must be one of mps, kmh"),
        ("id_topic_level = 2", "", "either vehicle_id"),
        ("id_topic_level = 2", "id_topic_level = 1", "same for all vehicles"),
        ("id_topic_level = 2", "id_topic_level = 4", "same for all vehicles"),
        ("vans/+/fix", "vans/a+/fix", "not an MQTT topic filter"),
    ],
)
def test_a_fleet_that_would_be_misread_is_refused(old, new, cause):
    with pytest.raises(InputError, match=f"site, fleet 1: .*{cause}"):
        parse_site(dump_site(straight_site()) + FLEET.replace(old, new), "site")


@pytest.mark.parametrize(
    "payload",
    [
        BSM.hex("-").encode(),
        b"RX -70 dBm: " + CAM.hex(" ").encode(),
        as_json({"type": "Buffer", "data": list(BSM)}),
        as_json({"data": [(byte + 128) % 256 - 128 for byte in CAM]}),
    ],
    ids=["dashes", "in a log", "numbers", "signed numbers"],
)
def test_bytes_may_be_written_one_by_one(payload):
    assert_is_the_car(decode(payload))
