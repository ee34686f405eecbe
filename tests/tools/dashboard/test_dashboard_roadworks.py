"""Planned roadworks: reading them, matching them to alerts, and keeping the last good ones."""

import gzip
import json
from datetime import datetime

import pytest

from support.dashboards import Dashboard, alert, iso, other_system, road, segments, wzdx
from support.shared_data import SHARED, needs_shared
from support.traffic import START_S, point
from wayside_edge.site import Road
from wayside_tools.dashboard.roadworks import source
from wayside_tools.dashboard.roadworks.matching import WorkZones
from wayside_tools.dashboard.roadworks.source import read_roadworks

SAMPLES = SHARED / "data" / "control-room"
LINE = "<gmlLineString><posList>{} {} {} {}</posList></gmlLineString>".format(*point(600), *point(1000))
SPOT = "<pointCoordinates><latitude>{}</latitude><longitude>{}</longitude></pointCoordinates>"
CLOSURE = "<roadOrCarriagewayOrLaneManagementType>laneClosures</roadOrCarriagewayOrLaneManagementType>"


def datex(location=LINE, kind="MaintenanceWorks", periods="", more=""):
    return f"""<payload xmlns="http://datex2.eu/schema/3/situation" xsi:type="SituationPublication"
        xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"><situation><situationRecord xsi:type="{kind}">
        <validity><validityTimeSpecification><overallStartTime>{iso(-1e6)}</overallStartTime>{periods}
        </validityTimeSpecification></validity><locationReference>{location}</locationReference>{more}
        </situationRecord></situation></payload>""".encode()


def watching(tmp_path, data, *roads):
    (path := tmp_path / "works").write_bytes(data)
    dashboard = Dashboard(roadworks=path)
    dashboard.add_site("test", *(roads or (road(), road(1500, 0, 15, "back"))))
    return dashboard


def quiet(dashboard, position_m=850, cause="slowdown", road="main", at_s=0):
    lat, lon = dashboard.room.sites["test"].shapes[road].line.locate(position_m)
    dashboard.hear(
        "alerts", alert("new", at_s, road=road, position_m=position_m, lat=lat, lon=lon, cause=cause)
    )
    return dashboard.open("quiet") == ["roadworks"]


@pytest.mark.parametrize("data", [wzdx(), datex(), gzip.compress(datex()), wzdx().decode().encode("utf-16")])
def test_only_a_slowdown_inside_the_works_and_in_their_direction_is_quiet(tmp_path, data):
    dashboard = watching(tmp_path, data)
    assert [at_m for at_m in range(50, 1500, 100) if quiet(dashboard, at_m)] == [550, 650, 750, 850, 950]
    assert not quiet(dashboard, 650, road="back")
    for cause in ("crash", "stopped_vehicle", "wrong_way", "blocked_lane", "something_new"):
        assert not quiet(dashboard, cause=cause)
        assert dashboard.open("roadworks") != [None]
    [(name, start_m, end_m, _)] = dashboard.site()["roadworks"]
    assert (name, start_m, end_m) == ("main", pytest.approx(500, abs=45), pytest.approx(1000, abs=45))


@pytest.mark.parametrize(
    "data",
    [wzdx(vehicle_impact="some-lanes-closed"), datex(kind="RoadOrCarriagewayOrLaneManagement", more=CLOSURE)],
)
def test_a_lane_that_the_works_close_is_no_news(tmp_path, data):
    dashboard = watching(tmp_path, data)
    assert [quiet(dashboard, cause=cause) for cause in ("blocked_lane", "stopped_vehicle")] == [True, False]


@pytest.mark.parametrize(
    ("data", "main", "back"),
    [
        pytest.param(wzdx(direction="southbound"), False, True, id="drawn against its direction"),
        pytest.param(
            wzdx(point(850, -300), point(850, 300), direction="eastbound"), False, False, id="bridge"
        ),
        pytest.param(wzdx(*(point(m, 120) for m in (0, 700, 1500))), False, False, id="parallel road"),
        pytest.param(wzdx(point(800), geometry="MultiPoint"), True, False, id="spot"),
        pytest.param(wzdx(end_date=iso(-60)), False, False, id="over"),
        pytest.param(wzdx(start_date=iso(60)), False, False, id="to come"),
        pytest.param(
            datex(f"<pointByCoordinates>{SPOT.format(*point(800))}</pointByCoordinates>"),
            True,
            True,
            id="point",
        ),
        pytest.param(datex(LINE + "<tpegDirection>bothWays</tpegDirection>"), True, True, id="both ways"),
        pytest.param(datex(more="<validityStatus>suspended</validityStatus>"), False, False, id="suspended"),
        pytest.param(datex(kind="Accident"), False, False, id="accident"),
        pytest.param(
            datex(kind="X", more=CLOSURE + "<causeType>accident</causeType>"),
            False,
            False,
            id="closed for one",
        ),
    ],
)
def test_which_carriageways_a_zone_covers(tmp_path, data, main, back):
    dashboard = watching(tmp_path, data)
    assert (quiet(dashboard), quiet(dashboard, 650, road="back")) == (main, back)


def test_a_zone_given_by_its_ends_follows_a_bend(tmp_path):
    bend = Road("main", 2, 100.0, (point(0), point(750, 180), point(1500)))
    assert quiet(watching(tmp_path, wzdx(point(0), point(1500), geometry="MultiPoint"), bend), 770)


def test_an_open_alert_is_no_longer_quiet_when_the_works_end(tmp_path):
    dashboard = watching(tmp_path, wzdx())
    assert quiet(dashboard)
    dashboard.hear("segments", segments(at_s=1900))
    assert (dashboard.open("quiet"), dashboard.site()["roadworks"]) == ([None], [])
    dashboard.hear("alerts", alert("end", 2000))
    assert dashboard.history(text="roadworks")[0]["roadworks"] == "Resurfacing"


def test_night_shifts_hold_only_in_their_hours():
    nights = """<validPeriod><recurringTimePeriodOfDay><startTimeOfPeriod>22:00:00+01:00</startTimeOfPeriod>
        <endTimeOfPeriod>05:00:00+01:00</endTimeOfPeriod></recurringTimePeriodOfDay>
        <recurringDayWeekMonthPeriod><applicableDay>monday</applicableDay></recurringDayWeekMonthPeriod>
        </validPeriod><exceptionPeriod><startOfPeriod>2026-03-09T00:00:00Z</startOfPeriod></exceptionPeriod>"""
    [zone] = read_roadworks(datex(periods=nights)).zones
    times = ("02T03:00", "02T20:30", "02T21:30", "03T03:30", "03T04:30", "03T22:00", "09T22:00")
    active = [one for one in times if zone.active(datetime.fromisoformat(f"2026-03-{one}Z").timestamp())]
    assert active == ["02T21:30", "03T03:30"]


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (b"", "is empty"),
        (wzdx()[:-9], "is not valid JSON"),
        (datex()[:-9], "is not valid XML"),
        (b'{"error": "quota"}', "no list of features"),
        (b"<!DOCTYPE html><html/>", "DOCTYPE"),
        (b"<Fault/>", "not a DATEX II"),
        (b"road,start\n", "neither WZDx"),
        (wzdx(start_date="soon"), "no roadworks with readable"),
        (wzdx((float("nan"), 0), (1, 1)), "no roadworks with readable"),
        (gzip.compress(wzdx())[:-20], "damaged gzip"),
        (wzdx() + b" " * 9000, "is larger than"),
        (gzip.compress(wzdx() + b" " * 9000), "is larger than"),
        (None, "cannot be read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_and_the_last_good_one_stays(tmp_path, monkeypatch, data, fault):
    monkeypatch.setattr(source, "MAX_BYTES", 9000)
    dashboard, path = watching(tmp_path, wzdx()), tmp_path / "works"
    path.unlink() if data is None else path.write_bytes(data)
    dashboard.poll_roadworks()
    assert fault in dashboard.state()["roadworks"][0]["fault"]
    assert quiet(dashboard)
    path.write_text('{"features": []}')
    dashboard.poll_roadworks()
    assert (dashboard.state()["roadworks"][0]["fault"], quiet(dashboard)) == (None, False)


def test_a_url_that_fails_leaves_the_last_good_feed_in_force_through_a_restart(tmp_path):
    with other_system() as agency:
        dashboard = Dashboard(tmp_path, roadworks=(url := f"{agency.url}/wzdx?key=private"))
        for agency.status, agency.body in ((200, wzdx()), (503, b"{}")):
            dashboard.poll_roadworks()
        assert dashboard.state()["roadworks"][0]["fault"] == "answered 503"
    dashboard = dashboard.restarted(roadworks=url)
    dashboard.poll_roadworks()
    dashboard.add_site("test")
    assert "cannot be reached" in dashboard.state()["roadworks"][0]["fault"]
    assert quiet(dashboard)
    assert "private" not in json.dumps(dashboard.state())


@needs_shared
@pytest.mark.parametrize(
    ("name", "count", "first_point"),
    [
        ("wzdx/real/colorado_2025-08-08.geojson", 40, (37.173915, -104.507629)),
        ("datex2/real/v2_lu_roadworks.xml", 2, (49.691848, 6.291868)),
        ("datex2/real/v3_is_roadworks_soap.xml", 2, (63.939644, -20.964005)),
        ("datex2/real/v3_no_roadworks.xml", 2, (59.946438, 10.712339)),
        # A sixth closure has only a location code.
        ("datex2/real/v3_nl_lane_closures.xml", 5, (52.693642, 6.207613)),
        ("datex2/real/v2_fi_accident_queue.xml", 0, None),
        ("datex2/real/v3_nl_vehicle_obstruction.xml", 0, None),
    ],
)
def test_real_feeds_are_read(name, count, first_point):
    reading = read_roadworks((SAMPLES / name).read_bytes())
    assert (len(reading.zones), reading.skipped) == (count, int("lane_closures" in name))
    assert first_point is None or reading.zones[0].points[0] == pytest.approx(first_point, abs=1e-6)


@needs_shared
def test_real_zones_lie_on_their_own_carriageway():
    zones = read_roadworks((SAMPLES / "wzdx/real/colorado_2025-08-08.geojson").read_bytes()).zones
    # I-25 north of Trinidad, where it runs due north.
    assert zones[0] in WorkZones(zones).at(37.1947, -104.4978, 0)
    assert zones[0] not in WorkZones(zones).at(37.1947, -104.4978, 180)
    assert [zones[0].active(at_s) for at_s in (1755176400 + 60, START_S)] == [True, False]
