"""Alerts whose cause or queue lies beyond the road of the node that raised them."""

import json

import numpy as np
import pytest
from lxml import etree

from support.dashboards import Dashboard, alert, road
from support.traffic import START_S, point
from wayside_edge.site import Road
from wayside_tools.dashboard import views
from wayside_tools.dashboard.routes import Routes
from wayside_tools.dashboard.storage.history import Search
from wayside_tools.dashboard.storage.mutes import Stretch


@pytest.fixture
def dashboard():
    """The alerts are those of the middle site. After a gap, the last one turns east."""
    dashboard = Dashboard()
    dashboard.add_site("before", road(0, 900))
    dashboard.add_site("test", road(800, 1600))
    dashboard.add_site("after", Road("on", 2, 100.0, (point(1800), point(2000), point(2000, 800))))
    return dashboard


def raise_alert(dashboard, position_m, place, **fields):
    lat, lon = point(*place)
    dashboard.hear("alerts", alert(position_m=position_m, lat=lat, lon=lon, **fields))


def get(dashboard, path, **fields):
    return Routes(dashboard.room).get(path, fields)[1]


@pytest.mark.parametrize(
    ("position_m", "place", "queue_m", "line_m"),
    [
        (400, (1200,), 1000, [200, 900, 900, 1200]),
        (-500, (300,), 0, [250, 300]),
        (900, (1700,), 300, [1400, 1600, 1700]),
        (900, (1700,), 0, [1650, 1700]),
        (-800, (0,), 0, [-50, 0]),
        (-1500, (-700,), 0, [-750, -700]),
    ],
)
def test_waze_gets_the_whole_queue_up_to_the_cause(dashboard, position_m, place, queue_m, line_m):
    raise_alert(dashboard, position_m, place, queue_length_m=queue_m)
    line = etree.fromstring(get(dashboard, "/feeds/cifs.xml")).findtext(".//polyline").split()
    assert np.array(line, float) == pytest.approx(np.ravel([point(at_m) for at_m in line_m]), abs=1e-5)


def test_the_direction_is_that_of_the_road_where_the_cause_is(dashboard):
    raise_alert(dashboard, 1500, (2000, 300))
    assert get(dashboard, "/feeds/iris.txt").endswith(b",EB\n")
    [feature] = json.loads(get(dashboard, "/feeds/alerts.geojson"))["features"]
    assert feature["properties"]["bearing_deg"] == pytest.approx(90, abs=1)


@pytest.mark.parametrize(("position_m", "quiet"), [(-500, "muted"), (-200, None), (300, None)])
def test_a_mute_holds_whichever_node_alerts_there(dashboard, position_m, quiet):
    dashboard.room.mutes.add([Stretch("before", "main", 200, 400)], "works", 10, START_S)
    raise_alert(dashboard, position_m, (800 + position_m,))
    assert dashboard.open("quiet") == [quiet]


def test_an_event_is_exported_for_the_site_that_it_lies_in_too(dashboard):
    raise_alert(dashboard, 1100, (1900,), cause="crash")
    dashboard.mark(1, "right", "precursor")
    for site, events in (("after", [["on", "100", "crash", "test-000001"]]), ("before", [])):
        with get(dashboard, "/api/events.csv", site=site) as table:
            assert [row.split(",")[3:] for row in table.read().decode().splitlines()[1:]] == events
        assert views.history(dashboard.room, Search(sites=(site,)))["road_events"] == len(events)
