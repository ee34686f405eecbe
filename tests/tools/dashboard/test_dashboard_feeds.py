"""The feeds, against their schemas."""

import json
import re
from functools import cache

import jsonschema
import pytest
from lxml import etree

from support.dashboards import UNPLACED, Dashboard, alert, road, wzdx
from support.shared_data import SHARED, needs_shared
from support.traffic import point
from wayside_tools.dashboard.routes import Routes

SCHEMAS = SHARED / "data" / "control-room"
CAUSES = ("wrong_way", "crash", "stopped_vehicle", "blocked_lane", "slowdown", None)
AWKWARD = '<a&"b">,\n\x01ü'
IDS = [f"test-00000{number}" for number in range(len(CAUSES))]


@pytest.fixture
def dashboard():
    dashboard = Dashboard()
    dashboard.add_site("test", road(label="A12"))
    for number, cause in enumerate(CAUSES):
        queue_m = 400 if cause == "blocked_lane" else 0
        dashboard.hear("alerts", alert("update", 30, number=number, cause=cause, queue_length_m=queue_m))
    dashboard.hear("alerts", alert("end", number=9))
    return dashboard


def feed(dashboard, name):
    return Routes(dashboard.room).get(f"/feeds/{name}", {})[1]


def values(document, path):
    return etree.fromstring(document).xpath(re.sub(r"(?<=/)(\w+)(?![\w(])", r"*[local-name()='\1']", path))


@cache
def xml_schema(path):
    return etree.XMLSchema(etree.parse(SCHEMAS / path))


@needs_shared
@pytest.mark.parametrize(
    ("name", "schema"),
    [("datex2.xml", "datex2/xsd-3.7/DATEXII_3_D2Payload.xsd"), ("cifs.xml", "cifs/cifsv2.xsd")],
)
def test_the_xml_feeds_are_valid_whatever_the_alerts(dashboard, tmp_path, name, schema):
    dashboard.hear("alerts", alert(id=AWKWARD, road=AWKWARD, place=AWKWARD, cause=AWKWARD), "odd")
    dashboard.hear("alerts", alert(id="1", road="a", queue_length_m=-5, since=None, doubted=True), "short")
    dashboard.hear("alerts", alert(number=20, **UNPLACED))
    (tmp_path / "works").write_bytes(wzdx())
    in_works = Dashboard(roadworks=tmp_path / "works")
    in_works.hear("alerts", alert(cause="slowdown"))
    assert re.search(b"roadMaintenance|CONSTRUCTION", feed(in_works, name))
    for one in (dashboard, in_works, Dashboard()):
        xml_schema(schema).assertValid(etree.fromstring(feed(one, name)))


def test_datex_has_a_situation_for_each_open_alert(dashboard):
    document = feed(dashboard, "datex2.xml")
    assert values(document, "/payload/situation/@id") == IDS
    assert values(document, "//situationRecord/*[contains(local-name(), 'Type')]/text()") == [
        *("vehicleOnWrongCarriageway", "accident", "vehicleInDifficulty", "lanesBlocked"),
        *("obstructionOnTheRoad", "queuingTraffic", "slowTraffic", "unspecifiedAbnormalTraffic"),
    ]
    assert values(document, "//queueLength/text()") == ["400"]
    assert set(values(document, "//pointByCoordinates//text()")) == {"0", "52.007600", "0.900000"}
    assert set(values(document, "//situationRecord/@version")) == {"31"}


def test_cifs_draws_each_queue_in_the_direction_of_travel(dashboard):
    document = feed(dashboard, "cifs.xml")
    assert values(document, "//incident/@id") == IDS
    assert values(document, "//type/text()") == ["HAZARD", "ACCIDENT", "HAZARD", "HAZARD", "JAM", "JAM"]
    assert values(document, "//subtype/text()")[1:3] == [
        "HAZARD_ON_ROAD_CAR_STOPPED",
        "HAZARD_ON_ROAD_LANE_CLOSED",
    ]
    line = [float(one) for one in values(document, "//polyline/text()")[3].split()]
    assert line == pytest.approx([*point(450), *point(850)], abs=1e-5)
    assert set(values(document, "//street/text()")) == {"A12"}


def test_geojson_has_longitude_first_and_keeps_an_alert_without_a_place(dashboard):
    dashboard.hear("alerts", alert("new", 5, 5, number=20, **UNPLACED))
    *placed, unplaced = json.loads(feed(dashboard, "alerts.geojson"))["features"]
    assert [one["id"] for one in placed] == [one["properties"]["id"] for one in placed] == IDS
    assert placed[0]["geometry"] == {"type": "Point", "coordinates": [0.9, 52.0076]}
    assert (unplaced["geometry"], placed[0]["properties"]["site"]) == (None, "test")
    if SCHEMAS.is_dir():
        schema = json.loads((SCHEMAS / "wzdx/schema-4.2/geojson/Point.json").read_text())
        jsonschema.validate(placed[0]["geometry"], schema)


def test_iris_has_seven_ascii_fields_and_goes_by_the_signs(dashboard):
    dashboard.add_site("signed", road(label="I-94 westbound"), road(1500, 0, 15, "back"))
    dashboard.hear("alerts", alert("new", 5, 5, id=AWKWARD), "signed")
    dashboard.hear("alerts", alert("new", 6, 6, road="back"), "signed")
    dashboard.hear("alerts", alert(number=20, **UNPLACED))
    text = feed(dashboard, "iris.txt").decode("ascii")
    assert text.startswith("test-000000,HAZARD,,52.007600,0.900000,,NB\ntest-000001,CRASH,")
    rows = [line.split(",") for line in text.split("\n")[:-1]]
    assert ({len(row) for row in rows}, rows[2][1]) == ({7}, "STALL")
    assert [row[6] for row in rows] == ["NB"] * 6 + ["WB", "SB"]
