"""DENMs: what they say, their encodings against independent decoders and schemas, and their life cycle."""

import json
import re
from dataclasses import replace

import jsonschema
import pytest
from pycrate_asn1dir import ITS_DENM_3

from support.shared_data import SHARED, needs_shared
from support.traffic import START_S, point, straight_site
from wayside_edge.alerts.alert import Alert
from wayside_edge.alerts.warnings.formats import DenmFormat
from wayside_edge.alerts.warnings.message import Cause, Denm, Situation
from wayside_edge.alerts.warnings.schedule import DenmSchedule
from wayside_edge.alerts.warnings.uper import encode_uper
from wayside_edge.errors import InputError
from wayside_edge.site import DenmSettings
from wayside_edge.site.site_file import dump_site, parse_site

V2X = SHARED / "data" / "v2x"
ALERT = Alert(
    "a-1-000017", "new", START_S, "main", 900, *point(900), "unclassified", 0.9, "micro",
    since=START_S, cause=None, queue_tail_m=None, queue_length_m=0, evidence="",
)  # fmt: skip
# 8,096 days and 6 hours after the start of 2004, and five leap seconds.
START_ITS_MS = (8096 * 86_400 + 6 * 3600 + 5) * 1000
WARNING = Denm(
    1001, 17, START_ITS_MS, START_ITS_MS + 500, 486_263_556, 22_492_123, Situation(Cause(94), 0, 3)
)
CANCELLATION = replace(WARNING, situation=None)


def decoded(payload):
    pdu = ITS_DENM_3.DENM_PDU_Descriptions.DENM
    pdu.from_uper(payload)
    value = pdu.get_val()
    assert pdu.to_uper() == payload
    return value


def encoded(name, denm, topic=None):
    topic, payload = DenmFormat(DenmSettings(name, 1001, topic), "test").encode(denm)
    return topic, json.loads(payload)


def schedule(*open_alerts):
    return DenmSchedule(straight_site(), 1001, open_alerts)


@pytest.mark.parametrize(
    "denm",
    [
        WARNING,
        CANCELLATION,
        Denm(2**32 - 1, 65535, 2**42 - 1, 2**42 - 1, 900_000_000, 1_800_000_000, Situation(Cause(1), 5, 7)),
        Denm(0, 0, 0, 0, -900_000_000, -1_800_000_000, Situation(Cause(10), 0, 1)),
    ],
)
def test_pycrate_decodes_the_uper_to_the_same_values(denm):
    value = decoded(encode_uper(denm))
    assert value["header"] == {"protocolVersion": 2, "messageID": 1, "stationID": denm.station_id}
    expected = {
        "management": {
            "actionID": {"originatingStationID": denm.station_id, "sequenceNumber": denm.sequence_number},
            "detectionTime": denm.detection_ms,
            "referenceTime": denm.reference_ms,
            "eventPosition": {
                "latitude": denm.latitude,
                "longitude": denm.longitude,
                "positionConfidenceEllipse": {
                    "semiMajorConfidence": 4095,
                    "semiMinorConfidence": 4095,
                    "semiMajorOrientation": 3601,
                },
                "altitude": {"altitudeValue": 800001, "altitudeConfidence": "unavailable"},
            },
            "relevanceDistance": "lessThan1000m",
            "relevanceTrafficDirection": "upstreamTraffic",
            "validityDuration": 60,
            "stationType": 15,
        }
    }
    if denm.situation is None:
        expected["management"]["termination"] = "isCancellation"
    else:
        expected["situation"] = {
            "informationQuality": denm.situation.information_quality,
            "eventType": {"causeCode": denm.situation.cause, "subCauseCode": denm.situation.sub_cause},
        }
    assert value["denm"] == expected


@needs_shared
def test_the_uper_equals_the_reference_bytes():
    samples = list(map(json.loads, (V2X / "synthetic" / "denm_alerts.jsonl").read_text().splitlines()))
    assert samples
    for sample in samples:
        values = sample["expect"]
        denm = Denm(
            values["id"],
            values["sequence_number"],
            values["detection_time_its_ms"],
            values["reference_time_its_ms"],
            round(values["lat_deg"] * 1e7),
            round(values["lon_deg"] * 1e7),
            Situation(values["cause"], values["sub_cause"], 3),
        )
        assert encode_uper(denm).hex() == sample["uper_hex"]


@needs_shared
@pytest.mark.parametrize(("name", "version"), [("orange", "2-3-0"), ("orange-1.1.3", "1-1-3")])
def test_the_orange_forms_validate_and_use_only_known_keys(name, version):
    schema = json.loads((V2X / "json" / "orange" / f"denm_schema_{version}.json").read_text())
    parts = schema["properties"]["message"]
    for part in (parts, *parts["properties"].values()):
        part["additionalProperties"] = False
    for denm in (WARNING, CANCELLATION):
        jsonschema.Draft202012Validator(schema).validate(encoded(name, denm)[1])


@pytest.mark.parametrize(("name", "suffix"), [("orange", ""), ("orange-1.1.3", "_container")])
def test_the_orange_forms_have_raw_integers_and_a_quadkey(name, suffix):
    # At 45 degrees north, 90 east, less a hair each, the first digits can be read off a map.
    topic, value = encoded(name, replace(WARNING, latitude=449_999_999, longitude=899_999_999))
    assert re.fullmatch(r"default/inQueue/v2x/denm/wayside_1001/1/2/1(/[0-3]){19}", topic)
    assert (value["source_uuid"], value["timestamp"]) == ("wayside_1001", START_S * 1000 + 500)
    management = value["message"][f"management{suffix}"]
    assert (management["detection_time"], management["event_position"]["latitude"]) == (
        START_ITS_MS,
        449_999_999,
    )
    assert value["message"][f"situation{suffix}"]["event_type"] == {"cause": 94, "subcause": 0}
    topic, value = encoded(name, CANCELLATION, "city/inQueue/v2x/denm/rsu_7")
    assert topic.startswith("city/inQueue/v2x/denm/rsu_7/1/2/0/")
    assert (value["source_uuid"], value["message"][f"management{suffix}"]["termination"]) == ("rsu_7", 0)


def key_paths(value, path=()):
    if not isinstance(value, dict) or path[-1:] == ("ccAndScc",):
        return {path}
    return {found for key, inner in value.items() for found in key_paths(inner, (*path, key))}


@needs_shared
@pytest.mark.parametrize(
    ("name", "sample", "area_keys"),
    [
        ("vanetza-nap", "v1.4_in_denm.json", ("awarenessDistance", "trafficDirection")),
        ("vanetza-nap-1.2", "2023_in_denm.json", ("relevanceDistance", "relevanceTrafficDirection")),
    ],
)
def test_the_vanetza_forms_have_the_keys_of_its_examples(name, sample, area_keys):
    example = json.loads((V2X / "json" / "vanetza-nap" / sample).read_text())
    expected = key_paths(example) | {("management", key) for key in area_keys}
    assert key_paths(encoded(name, WARNING)[1]) == expected


@pytest.mark.parametrize(
    ("name", "event_type"),
    [
        ("vanetza-nap", {"ccAndScc": {"stationaryVehicle94": 0}}),
        ("vanetza-nap-1.2", {"causeCode": 94, "subCauseCode": 0}),
    ],
)
def test_the_vanetza_forms_have_degrees_and_its_seconds(name, event_type):
    topic, value = encoded(name, WARNING)
    assert topic == "vanetza/in/denm"
    assert value["situation"]["eventType"] == event_type
    assert value["management"]["referenceTime"] == START_ITS_MS / 1000 + 0.5
    assert value["management"]["eventPosition"]["latitude"] == 48.6263556
    value = encoded(name, CANCELLATION)[1]
    assert (list(value), value["management"]["termination"]) == (["management"], 0)


@pytest.mark.parametrize(
    ("fields", "codes", "at_m"),
    [
        ({}, (1, 0), 900),
        ({"cause": "slowdown", "kind": "transient"}, (1, 0), 900),
        ({"cause": "slowdown", "kind": "precursor"}, (1, 2), 900),
        ({"cause": "stopped_vehicle"}, (94, 0), 900),
        ({"cause": "blocked_lane"}, (10, 0), 900),
        ({"cause": "stopped_vehicle", "queue_tail_m": 300}, (27, 0), 300),
        ({"cause": "blocked_lane", "queue_tail_m": 0}, (1, 5), 0),
    ],
)
def test_the_cause_and_the_place_fit_the_alert(fields, codes, at_m):
    (denm,) = schedule().update([replace(ALERT, **fields)], START_S, 0.0)
    assert (denm.situation.cause, denm.situation.sub_cause) == codes
    assert (denm.latitude / 1e7, denm.longitude / 1e7) == pytest.approx(point(at_m), abs=1e-5)
    assert (denm.sequence_number, denm.detection_ms, denm.reference_ms) == (17, START_ITS_MS, START_ITS_MS)


def test_a_denm_is_repeated_renewed_updated_and_cancelled():
    news = {0: ALERT, 95: replace(ALERT, state="update", queue_tail_m=300), 130: replace(ALERT, state="end")}
    denms, sent = schedule(), {}
    for now_s in (half / 2 for half in range(500)):
        for denm in denms.update([news[now_s]] if now_s in news else [], START_S + now_s, now_s):
            sent[now_s] = denm
    assert list(sent) == list(range(190))
    assert {(denm.station_id, denm.sequence_number) for denm in sent.values()} == {(1001, 17)}
    issued_s = [(denm.reference_ms - START_ITS_MS) / 1000 for denm in dict.fromkeys(sent.values())]
    assert issued_s == [0, 20, 40, 60, 80, 95, 115, 130]
    assert all(START_ITS_MS + now_s * 1000 < denm.detection_ms + 60_000 for now_s, denm in sent.items())
    assert [denm.situation and denm.situation.cause for denm in sent.values()] == (
        [1] * 95 + [27] * 35 + [None] * 60
    )
    assert sent[130].latitude == sent[129].latitude != sent[0].latitude
    assert denms.due_s == float("inf")


def test_an_alert_from_before_a_restart_is_renewed_under_its_action_id():
    (denm,) = schedule(replace(ALERT, id="a-1-065553")).update([], START_S + 500, 0.0)
    assert (denm.sequence_number, denm.detection_ms) == (17, START_ITS_MS + 500_000)


def test_an_alert_on_a_removed_road_is_cancelled():
    (denm,) = schedule().update([replace(ALERT, state="end", road="gone", queue_tail_m=5)], START_S, 0.0)
    assert (denm.situation, denm.sequence_number) == (None, 17)


def test_the_reference_time_rises_whatever_the_clock_does():
    denms = schedule()
    sent = denms.update([ALERT, replace(ALERT, state="update")], START_S, 0.0)
    sent += denms.update([], START_S - 3600, 1.0)
    assert sent[0].reference_ms < sent[1].reference_ms < sent[2].reference_ms


def test_nothing_is_sent_on_a_clock_that_is_unset_or_has_stopped():
    denms = schedule()
    assert denms.update([ALERT], 100.0, 0.0) == []
    assert len(denms.update([], START_S, 1.0)) == 1
    assert denms.update([], START_S, 61.0) == []
    assert denms.due_s == float("inf")


def test_the_settings_survive_the_site_file():
    site = straight_site(denm=DenmSettings("orange", 2**32 - 1, 'a/"b'), stack="orange")
    assert parse_site(dump_site(site), "s") == site
    assert parse_site(dump_site(straight_site()), "s").denm is None


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('format = "xml"\nstation_id = 1', "must be one of uper, "),
        ('format = "uper"', "station_id is missing"),
        ('format = "uper"\nstation_id = 4294967296', "from 0 to 4294967295"),
        ('format = "uper"\nstation_id = 1\ntopic = "a/#"', "cannot have"),
        ('format = "uper"\nstation_id = 1\ntrusted_keys = []', "for the whole site"),
    ],
)
def test_bad_settings_are_explained(lines, cause):
    with pytest.raises(InputError, match=rf"s, \[denm\]: .*{cause}"):
        parse_site(f"{dump_site(straight_site())}[denm]\n{lines}", "s")
