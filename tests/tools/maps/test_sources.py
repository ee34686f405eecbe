"""Sources that could give a wrong site in silence, and the formats that other programs export."""

import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from support.shared_data import SHARED, needs_shared
from support.site_command import feature, geojson, line, metres, refusal, site_from
from support.traffic import point
from wayside_edge.cli import main
from wayside_edge.errors import InputError
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.site_file import parse_site
from wayside_tools.files.trajectories import read_trajectories


def lengths_m(site):
    return [Centerline(road).length_m for road in site.roads]


def fleet(id_column, route_m, every_s, speed_mps, vehicles=12):
    """Each vehicle drives the route of (north, east) corners, one after another, with 3 m of error."""
    rng, route_m = np.random.default_rng(1), np.array(route_m)
    corners_m = np.append(0, np.cumsum(np.hypot(*np.diff(route_m, axis=0).T)))
    rows = [f"{id_column},timestamp,latitude,longitude"]
    for vehicle in range(vehicles):
        for time_s in np.arange(rng.uniform(0, every_s), corners_m[-1] / speed_mps, every_s):
            at_m = [np.interp(time_s * speed_mps, corners_m, axis) + rng.normal(0, 3) for axis in route_m.T]
            rows.append("{},{:.0f},{:.6f},{:.6f}".format(vehicle, 2000 * vehicle + time_s, *point(*at_m)))
    return "\n".join(rows)


STRAIGHT = [(0, 0), (1500, 0)]
TOWN = [(0, 0), (900, 0), (900, 700), (1500, 900), (1500, 1800)]
BEND = [(5000 * np.sin(angle), 5000 * np.cos(angle)) for angle in np.linspace(0, 2.4, 60)]


@pytest.mark.parametrize(
    ("id_column", "route_m", "every_s", "speed_mps", "length_m"),
    [("id", STRAIGHT, 2, 25, 1500), ("unit_id", TOWN, 25, 7, 3130), ("imei", BEND, 30, 30, 12_000)],
    ids=["dense", "town", "motorway"],
)
def test_a_fleet_gives_its_one_route(tmp_path, id_column, route_m, every_s, speed_mps, length_m):
    site = site_from(tmp_path, fleet(id_column, route_m, every_s, speed_mps))
    assert lengths_m(site) == [pytest.approx(length_m, rel=0.08)]


def test_vehicles_under_an_unknown_name_are_not_joined_into_one_road(tmp_path, capsys):
    source = fleet("Wagen", STRAIGHT, 2, 25, vehicles=2)
    assert "--column vehicle_id=NAME" in refusal(tmp_path, capsys, source)
    assert lengths_m(site_from(tmp_path, source, "--column=vehicle_id=Wagen")) == [pytest.approx(1500, 0.1)]


def test_an_id_may_number_the_points(tmp_path):
    rows = ("{},{},{},{}".format(n, n, *point(25 * n, 0)) for n in range(41))
    site = site_from(tmp_path, "\n".join(["id,time,lat,lon", *rows]))
    assert lengths_m(site) == [pytest.approx(1000, abs=10)]


def test_traffic_that_gives_no_road_is_noted(tmp_path, capsys):
    yard = fleet("id", [(0, 900), (300, 900)], 2, 10, vehicles=30).partition("\n")[2].replace("\n", "\ny")
    assert len(site_from(tmp_path, f"{fleet('id', STRAIGHT, 2, 25)}\ny{yard}").roads) == 1
    assert "% of the distance driven is on none of these roads" in capsys.readouterr().out


def test_a_line_is_checked_against_the_ground_that_it_covers(tmp_path, capsys):
    laps = line(*[(0, 0), (500, 0), (500, 500), (0, 500)] * 4)
    assert "7.5 km long, but keeps to" in refusal(tmp_path, capsys, geojson(feature(laps)))
    site_from(tmp_path, geojson(feature(line((0, 0), (500, 0), (520, 40_000), (540, 0), (1000, 0)))))
    assert "stray point" in capsys.readouterr().out


def test_a_mistyped_point_is_refused_at_a_stated_limit():
    text = 'name="s"\n[[roads]]\nid="a"\nlanes=2\nspeed_limit_kmh=90\ncenterline=[[48.1,11.7],[48.1,-11.71]]'
    with pytest.raises(InputError, match=r"point 2.* 1,744 km .* limit is 250 km"):
        parse_site(text, "site")


@pytest.mark.parametrize(
    ("tags", "limit_kmh", "words"),
    [
        ({"maxspeed": "none"}, 130, "a stand-in for no limit"),
        ({"maxspeed": "DE:rural"}, 100, "80 to 100"),
        ({"maxspeed:type": "CH:motorway"}, 120, "80 to 120"),
        ({"maxspeed": "signals", "source:maxspeed": "DE:zone:30"}, 30, "30 to 80"),
        ({"maxspeed": ["60", "70"]}, 60, "60 to 80"),
        ({}, 80, "for only 20% of its length"),
    ],
)
def test_the_limit_is_that_of_most_of_the_road(tmp_path, capsys, tags, limit_kmh, words):
    source = geojson(
        feature(line((0, 0), (200, 0)), highway="motorway", maxspeed="80"),
        feature(line((200, 0), (1000, 0)), highway="motorway", **tags),
    )
    assert site_from(tmp_path, source).roads[0].speed_limit_kmh == limit_kmh
    assert words in capsys.readouterr().out


@pytest.mark.parametrize("tags", [{"highway": "motorway"}, {}])
def test_a_direction_on_some_pieces_does_not_split_a_road(tmp_path, tags):
    pieces = (
        feature(line((500 * n, 0), (500 * n + 500, 0)), ref="A1", direction="N" if n % 2 else None, **tags)
        for n in range(4)
    )
    assert lengths_m(site_from(tmp_path, geojson(*pieces))) == [pytest.approx(2000, abs=1)]


def test_a_two_way_road_that_is_listed_in_both_directions_is_two_roads(tmp_path):
    edges = [line((0, 0), (400, 0)), line((400, 0), (900, 50))]
    source = geojson(
        *(feature(one[::way], highway="primary", oneway=False) for one in edges for way in (1, -1))
    )
    assert [road.id for road in site_from(tmp_path, source).roads] == ["northbound", "southbound"]


@pytest.mark.parametrize("output", ["body", "geom", "tags geom"])
def test_overpass_json(tmp_path, output):
    places = [dict(zip(("lat", "lon"), point(north_m, 0), strict=True)) for north_m in (0, 300, 800)]
    way = {"type": "way", "id": 1, "tags": {"highway": "motorway", "ref": "M1", "lanes": "3"}}
    way |= {"nodes": [7, 8, 9]} if "tags" not in output else {}
    way |= {"geometry": places} if "geom" in output else {}
    nodes = [{"type": "node", "id": 7 + n, **at} for n, at in enumerate(places) if output == "body"]
    (road,) = site_from(tmp_path, json.dumps({"version": 0.6, "elements": [way, *nodes]})).roads
    assert (road.id, road.lanes) == ("M1", 3)
    assert metres(road) == pytest.approx(np.array([[0, 0], [800, 0]]), abs=0.1)


@pytest.mark.parametrize("packed", [False, True])
def test_kml(tmp_path, packed):
    coordinates = "\n".join(f"{lon}, {lat},0" for lon, lat in line((0, 0), (700, 100)))
    source = (
        '<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Folder><Placemark><Point/></Placemark>'
        '<Placemark><name>A12</name><ExtendedData><Data name="lanes"><value>3</value></Data></ExtendedData>'
        f"<MultiGeometry><LineString><coordinates>{coordinates}</coordinates></LineString></MultiGeometry>"
        "</Placemark></Folder></Document></kml>"
    )
    if packed:
        with zipfile.ZipFile(kmz := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("doc.kml", source)
        source = kmz.getvalue()
    (road,) = site_from(tmp_path, source).roads
    assert (road.id, road.lanes) == ("A12", 3)
    assert metres(road) == pytest.approx(np.array([[0, 0], [700, 100]]), abs=0.1)


def built_network(folder, *options):
    """By netconvert, between two known places."""
    sumo = pytest.importorskip("sumo")
    nodes = '<nodes><node id="a" x="9.60" y="50.70"/><node id="b" x="9.62" y="50.71"/></nodes>'
    (folder / "n.xml").write_text(nodes)
    (folder / "e.xml").write_text('<edges><edge id="e" from="a" to="b" spreadType="center"/></edges>')
    command = [f"{sumo.SUMO_HOME}/bin/netconvert", "-n", "n.xml", "-e", "e.xml", "-X", "never", *options]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return (folder / "net.net.xml").read_bytes()


MERCATOR = "--proj=+proj=merc +a=6378137 +b=6378137 +units=m +nadgrids=@null"


@pytest.mark.parametrize(
    ("projection", "options"),
    [
        (MERCATOR, ()),
        (MERCATOR, ("--origin=10,10",)),
        ("--proj=+proj=lcc +lat_1=49 +lat_2=52 +lon_0=10 +ellps=GRS80", ()),
        ("--proj=+proj=tmerc +lon_0=9 +ellps=bessel +towgs84=598.1,73.7,418.2", ()),
        ("--proj=+proj=tmerc +lon_0=9 +ellps=bessel", ()),
        ("--proj.dhdn", ()),
        ("--simple-projection", ()),
    ],
)
def test_any_projection_of_sumo_leads_back_to_the_nodes(tmp_path, projection, options):
    pytest.importorskip("pyproj")
    (road,) = site_from(tmp_path, built_network(tmp_path, projection), *options).roads
    assert np.array(road.centerline) == pytest.approx(np.array([[50.7, 9.6], [50.71, 9.62]]), abs=1e-5)


def test_a_network_that_cannot_be_placed_is_refused(tmp_path, capsys, monkeypatch):
    assert "outside the map" in refusal(
        tmp_path, capsys, built_network(tmp_path, "--proj.utm", "--proj.rotate=2")
    )
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert "'.[maps]'" in refusal(tmp_path, capsys, built_network(tmp_path, MERCATOR), "--origin=50,9")


def test_a_site_made_with_an_origin_replays_its_floating_car_data(tmp_path, capsys):
    network = '<net><edge id="e" from="a" to="b"><lane speed="14" shape="0,0 0,600"/></edge></net>'
    site = site_from(tmp_path, network, "--origin", "-33.9,151.2")
    step = '<timestep time="{}"><vehicle id="v" x="0" y="{}" angle="0" speed="14"/></timestep>'
    (fcd := tmp_path / "fcd").write_text(
        f"<fcd-export>{''.join(step.format(t, 14 * t) for t in range(40))}</fcd-export>"
    )
    assert main(["replay", str(fcd), "--site", str(tmp_path / "site.toml")]) == 0
    assert read_trajectories(fcd, site).reports.lat[[0, -1]] == pytest.approx([-33.9, -33.89508], abs=1e-5)
    with pytest.raises(InputError, match="WAYSIDE_ORIGIN"):
        read_trajectories(fcd)


@needs_shared
@pytest.mark.parametrize(
    ("name", "expected_m"),
    [
        ("fleet-id-column/bus.csv", [9800]),
        ("sparse-probes/bus.csv", [9800]),
        ("sumo-web-mercator/merc.net.xml", [13_590] * 2),
        ("osmnx-two-way/edges.geojson", [670] * 2),
    ],
)
def test_real_sources(tmp_path, name, expected_m):
    assert lengths_m(site_from(tmp_path, (SHARED / "cases" / name).read_bytes())) == pytest.approx(
        expected_m, 0.03
    )


@pytest.mark.parametrize("stray", [2, 4])
def test_a_stray_point_is_noted_in_any_drawn_line(tmp_path, capsys, stray):
    places = [(100 * n, 14_000 * (n == stray)) for n in range(5)]
    site_from(tmp_path, geojson(feature(line(*places))))
    assert "leaps 14.0 km" in capsys.readouterr().out


def test_two_roads_that_are_drawn_as_one_line_are_noted(tmp_path, capsys):
    places = [(100 * n + start_m, apart_m) for start_m, apart_m in ((0, 0), (2200, 30)) for n in range(31)]
    site_from(tmp_path, geojson(feature(line(*places))))
    assert "leaps 0.8 km" in capsys.readouterr().out


@pytest.mark.parametrize(
    "properties",
    [
        {"tags": {"highway": "primary", "oneway": "-1", "lanes": "3"}},
        {"highway": "primary", "lanes": None, "other_tags": '"lanes"=>"3","oneway"=>"-1"'},
        {"ONEWAY": "TF", "LANES": 3},
    ],
)
def test_tags_count_wherever_a_converter_has_put_them(tmp_path, properties):
    (road,) = site_from(tmp_path, geojson(feature(line((0, 0), (500, 0)), **properties))).roads
    assert (road.lanes, metres(road)[0, 0]) == (3, pytest.approx(500, abs=1))


def test_what_overpass_left_out_is_said(tmp_path, capsys):
    assert "timed out" in refusal(tmp_path, capsys, json.dumps({"elements": [], "remark": "Query timed out"}))
    nodes = "".join('<nd lat="{}" lon="{}"/>'.format(*point(north_m, 0)) for north_m in (0, 500))
    site = site_from(tmp_path, f'<osm><way>{nodes}<nd/><tag k="highway" v="motorway"/></way></osm>')
    assert lengths_m(site) == [pytest.approx(500, abs=1)]
    assert "cut short: 1" in capsys.readouterr().out


def test_text_above_overpass_json_is_named_as_the_cause(tmp_path, capsys):
    assert "other text before" in refusal(tmp_path, capsys, '// saved today\n{"elements": []}')
