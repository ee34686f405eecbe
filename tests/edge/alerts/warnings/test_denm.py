"""DENMs in each format, against independent decoders and schemas."""

import json
import re
from dataclasses import replace
from itertools import accumulate

import jsonschema
import numpy as np
import pytest
from pycrate_asn1dir import ITS_DENM_3

from support.shared_data import SHARED, needs_shared
from support.traffic import START_S, point, straight_site
from wayside_edge.alerts.warnings.denm import Cause, Denm, Location, Situation
from wayside_edge.alerts.warnings.formats import WarningFormat
from wayside_edge.alerts.warnings.meaning import Danger, DriverWarning
from wayside_edge.alerts.warnings.schedule import Edition
from wayside_edge.alerts.warnings.uper import encode_denm
from wayside_edge.ingest.formats import NotForUs, decode
from wayside_edge.site import DENM_FORMATS, Road, Site, WarningSettings

V2X = SHARED / "data" / "v2x"
# 8,096 days and 6 hours after the start of 2004, and five leap seconds.
START_ITS_MS = (8096 * 86_400 + 6 * 3600 + 5) * 1000
START_MS = round(START_S * 1000)
# 600 m to the north, and then 900 m to the east.
CORNER = Site("test", (Road("main", 2, 100.0, (point(0), point(600), point(600, 900))),))


def edition(danger=Danger.STOPPED_VEHICLE, at_m=900.0, cancelled=False):
    return Edition(17, DriverWarning(danger, "main", at_m, True), cancelled, START_MS, START_MS + 500, 0)


def decoded(payload):
    pdu = ITS_DENM_3.DENM_PDU_Descriptions.DENM
    pdu.from_uper(payload)
    value = pdu.get_val()
    assert pdu.to_uper() == payload
    return value


def encoded(name, one, topic=None, site=CORNER):
    topic, payload = WarningFormat(WarningSettings(name, 1001, topic), site).encode(one)
    return topic, decoded(payload)["denm"] if name == "uper" else json.loads(payload)


def received(name, one, site=CORNER):
    """The heading, and the event and its trace in degrees, as the format's own receiver reads them."""
    value = encoded(name, one, site=site)[1]
    if name.startswith("orange"):
        suffix = "" if name == "orange" else "_container"
        event = value["message"][f"management{suffix}"]["event_position"]
        location = value["message"][f"location{suffix}"]
        if name == "orange":
            heading, path = (
                location["event_position_heading"]["value"],
                location["detection_zones_to_event_position"][0]["path"],
            )
        else:
            heading, path = location["event_position_heading"], location["traces"][0]["path_history"]
        steps = [(p["path_position"]["delta_latitude"], p["path_position"]["delta_longitude"]) for p in path]
        event_unit, step_unit, heading_unit = 1e-7, 1e-7, 0.1
    else:
        event, location = value["management"]["eventPosition"], value["location"]
        (path,) = location["detectionZonesToEventPosition" if name == "vanetza-nap" else "traces"]
        heading = location["eventPositionHeading"]["value" if name == "vanetza-nap" else "headingValue"]
        steps = [(p["pathPosition"]["deltaLatitude"], p["pathPosition"]["deltaLongitude"]) for p in path]
        event_unit, step_unit, heading_unit = {
            "uper": (1e-7, 1e-7, 0.1),
            "vanetza-nap": (1, 1, 0.1),
            "vanetza-nap-1.2": (1, 1, 1),
            "vanetza-nap-1.1.3": (1, 1e-7, 1),
        }[name]
    start = np.array([event["latitude"], event["longitude"]]) * event_unit
    return heading * heading_unit, np.array(list(accumulate(np.array(steps) * step_unit, initial=start)))


@pytest.mark.parametrize(
    "denm",
    [
        Denm(1001, 17, START_ITS_MS, START_ITS_MS + 500, 486_263_556, 22_492_123),
        Denm(
            2**32 - 1, 65535, 2**42 - 1, 2**42 - 1, 900_000_000, 1_800_000_000,
            Situation(Cause(1), 5, 7), Location(3599, ((131_071, -131_071),) * 40),
        ),
        Denm(0, 0, 0, 0, -900_000_000, -1_800_000_000, Situation(Cause(10), 0, 1), Location(0, ((-5, 7),))),
    ],
)  # fmt: skip
def test_pycrate_decodes_the_uper_to_the_same_values(denm):
    value = decoded(encode_denm(denm))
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
        trace = [
            {"pathPosition": {"deltaLatitude": north, "deltaLongitude": east, "deltaAltitude": 12800}}
            for north, east in denm.location.trace
        ]
        heading = {"headingValue": denm.location.heading, "headingConfidence": 127}
        expected["location"] = {"eventPositionHeading": heading, "traces": [trace]}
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
        assert encode_denm(denm).hex() == sample["uper_hex"]


@needs_shared
@pytest.mark.parametrize(("name", "version"), [("orange", "2-3-0"), ("orange-1.1.3", "1-1-3")])
def test_the_orange_forms_validate_and_use_only_known_keys(name, version):
    schema = json.loads((V2X / "json" / "orange" / f"denm_schema_{version}.json").read_text())
    parts = schema["properties"]["message"]
    for part in (parts, *parts["properties"].values()):
        part["additionalProperties"] = False
    for one in (*map(edition, Danger), edition(at_m=0.0), edition(cancelled=True)):
        jsonschema.Draft202012Validator(schema).validate(encoded(name, one)[1])


@pytest.mark.parametrize(("name", "suffix"), [("orange", ""), ("orange-1.1.3", "_container")])
def test_the_orange_forms_have_raw_integers_and_a_quadkey(name, suffix):
    # At 45 degrees north, 90 east, less a hair each, the first digits can be read off a map.
    site = Site("test", (Road("main", 2, 100.0, ((44.9999999, 89.9999999), (44.99, 89.99))),))
    topic, value = encoded(name, edition(at_m=0.0), site=site)
    assert re.fullmatch(r"default/inQueue/v2x/denm/wayside_1001/1/2/1(/[0-3]){19}", topic)
    assert (value["source_uuid"], value["timestamp"]) == ("wayside_1001", START_S * 1000 + 500)
    management = value["message"][f"management{suffix}"]
    assert (management["detection_time"], management["event_position"]["latitude"]) == (
        START_ITS_MS,
        449_999_999,
    )
    assert value["message"][f"situation{suffix}"]["event_type"] == {"cause": 94, "subcause": 0}
    topic, value = encoded(name, edition(cancelled=True), "city/inQueue/v2x/denm/rsu_7")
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
    # The examples have no location container.
    assert {path for path in key_paths(encoded(name, edition())[1]) if path[0] != "location"} == expected


@pytest.mark.parametrize(
    ("name", "event_type", "ms_per_unit"),
    [
        ("vanetza-nap", {"ccAndScc": {"stationaryVehicle94": 0}}, 1000),
        ("vanetza-nap-1.2", {"causeCode": 94, "subCauseCode": 0}, 1000),
        ("vanetza-nap-1.1.3", {"causeCode": 94, "subCauseCode": 0}, 1),
    ],
)
def test_each_vanetza_version_gets_its_keys_and_its_unit_of_time(name, event_type, ms_per_unit):
    topic, value = encoded(name, edition())
    assert topic == "vanetza/in/denm"
    assert value["situation"]["eventType"] == event_type
    times = [value["management"][key] for key in ("detectionTime", "referenceTime")]
    assert [time * ms_per_unit for time in times] == [START_ITS_MS, START_ITS_MS + 500]
    assert all(isinstance(time, int) for time in times) == (ms_per_unit == 1)
    value = encoded(name, edition(cancelled=True))[1]
    assert (list(value), value["management"]["termination"]) == (["management"], 0)


@pytest.mark.parametrize(
    ("danger", "codes", "key"),
    [
        (Danger.SLOW_TRAFFIC, (1, 0), "trafficCondition1"),
        (Danger.GROWING_JAM, (1, 2), "trafficCondition1"),
        (Danger.JAM, (1, 5), "trafficCondition1"),
        (Danger.CRASH, (2, 0), "accident2"),
        (Danger.OBSTACLE, (10, 0), "hazardousLocation-ObstacleOnTheRoad10"),
        (Danger.WRONG_WAY, (14, 2), "wrongWayDriving14"),
        (Danger.END_OF_QUEUE, (27, 0), "dangerousEndOfQueue27"),
        (Danger.STOPPED_VEHICLE, (94, 0), "stationaryVehicle94"),
    ],
)
def test_each_danger_has_its_cause_and_comes_from_a_roadside_unit(danger, codes, key):
    value = encoded("uper", edition(danger))[1]
    assert tuple(value["situation"]["eventType"].values()) == codes
    assert value["management"]["stationType"] == 15
    assert encoded("vanetza-nap", edition(danger))[1]["situation"]["eventType"] == {
        "ccAndScc": {key: codes[1]}
    }


@pytest.mark.parametrize("name", DENM_FORMATS)
def test_the_trace_leads_back_round_a_corner(name):
    heading_deg, points = received(name, edition(at_m=1300.0))
    expected = [point(600, east_m) for east_m in range(700, 0, -50)]
    expected += [point(north_m) for north_m in range(600, 299, -50)]
    assert heading_deg == pytest.approx(90, abs=0.2)
    assert points == pytest.approx(np.array(expected), abs=1e-5)


def test_at_the_start_of_a_road_the_trace_goes_straight_back():
    heading_deg, points = received("uper", edition(Danger.JAM, 0.0))
    assert heading_deg == 0
    assert points == pytest.approx(np.array([point(0), point(-50), point(-100), point(-150)]), abs=1e-5)


def test_a_wrong_way_driver_is_announced_further_to_those_who_will_meet_it():
    site, one = straight_site(length_m=4000), edition(Danger.WRONG_WAY, 3000.0)
    heading_deg, points = received("uper", one, site)
    assert (heading_deg, tuple(points[-1])) == (0, pytest.approx(point(1000), abs=1e-5))
    for sent in (one, replace(one, cancelled=True)):
        assert encoded("uper", sent, site=site)[1]["management"]["relevanceDistance"] == "lessThan5km"


@pytest.mark.parametrize(("lat", "steps"), [(-16.8, 20), (89.5, 0)])
def test_a_trace_crosses_the_antimeridian_and_ends_where_its_steps_do_not_fit(lat, steps):
    span_deg = 0.01 / np.cos(np.radians(lat))
    site = Site("test", (Road("main", 2, 100.0, ((lat, 180 - span_deg), (lat, span_deg - 180))),))
    (trace,) = encoded("uper", edition(at_m=1500.0), site=site)[1]["location"]["traces"]
    assert [round(p["pathPosition"]["deltaLongitude"] * 1e-7 * 106_600) for p in trace] == [-50] * steps


@pytest.mark.parametrize("name", DENM_FORMATS)
def test_a_node_takes_no_warning_of_a_node_for_evidence(name):
    for one in (*map(edition, Danger), edition(cancelled=True)):
        with pytest.raises(NotForUs, match="roadside unit"):
            decode(WarningFormat(WarningSettings(name, 1001, None), CORNER).encode(one)[1])
