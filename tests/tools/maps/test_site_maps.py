"""`wayside site` on maps. Expected places are metres from the point that support/traffic.py starts at."""

import bz2
import gzip
import io
import subprocess
import sys
import xml.etree.ElementTree as ET
import zipfile

import numpy as np
import pytest

from support.shared_data import SHARED, needs_shared
from support.site_command import feature, geojson, line, metres, refusal, site_from
from support.traffic import LAT, LON, point
from wayside_edge.cli import main
from wayside_edge.site.centerline import Centerline
from wayside_tools.files.projections import inverse_projection

SVG = "{http://www.w3.org/2000/svg}"


NORTH = geojson(feature(line((0, 0), (1000, 0))))


def test_pieces_are_joined_in_any_order_and_direction_with_their_properties(tmp_path, capsys):
    pieces = [line((1000, 0), (1500, 0)), line((0, 0), (600, 0)), line((1000, 0), (601, 0))]
    source = geojson(
        feature(pieces, "MultiLineString", Name="A12", LANES="3", maxspeed="70 mph"),
        feature(line((1550, 0), (1800, 0)), name="A12", lanes=4),
        feature(line((0, 0))[0], "Point"),
    )
    (road,) = site_from(tmp_path, source).roads
    assert (road.id, road.lanes, road.speed_limit_kmh) == ("A12", 3, 112.7)
    assert metres(road) == pytest.approx(np.array([[0, 0], [1800, 0]]), abs=0.1)
    said = capsys.readouterr().out
    assert all(words in said for words in ("3 to 4", "1 Point", "turned round", "bridged: 1"))


def test_assumed_values_are_said_and_options_replace_them(tmp_path, capsys):
    site_from(tmp_path, NORTH)
    for text in (capsys.readouterr().out, (tmp_path / "site.toml").read_text()):
        assert "2 lanes (assumed), 100 km/h (assumed)" in text
    site = site_from(tmp_path, NORTH, "--name=ring", "--id=down", "--lanes=4", "--limit=50mph", "--reverse")
    (road,) = site.roads
    assert (site.name, road.id, road.lanes, road.speed_limit_kmh) == ("ring", "down", 4, 80.5)
    assert metres(road)[:, 0] == pytest.approx([1000, 0], abs=0.1)
    assert "(assumed)" not in capsys.readouterr().out


def test_a_code_page_and_a_terminal_that_knows_only_ascii(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    source = NORTH.replace('"properties": {}', '"properties": {"name": "Юг"}').encode("cp1251")
    assert site_from(tmp_path, source, "--encoding=cp1251").roads[0].id == "Юг"
    assert b"1.00 km" in terminal.buffer.getvalue()


def test_a_middle_line_becomes_two_sides(tmp_path):
    north, south = site_from(tmp_path, NORTH, "--both-ways", "--drive-on=left", "--lanes=2").roads
    assert (north.id, south.id) == ("northbound", "southbound")
    assert metres(north) == pytest.approx(np.array([[0, -3.5], [1000, -3.5]]), abs=0.1)
    assert metres(south) == pytest.approx(np.array([[1000, 3.5], [0, 3.5]]), abs=0.1)


def test_one_of_two_carriageways_can_be_reversed(tmp_path):
    source = geojson(feature(line((0, 0), (900, 0)), name="a"), feature(line((0, 20), (900, 20)), name="b"))
    a, b = site_from(tmp_path, source, "--reverse-road=b").roads
    assert (metres(a)[0, 0], metres(b)[0, 0]) == pytest.approx((0, 900), abs=0.1)


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (geojson(crs={"properties": {"name": "urn:ogc:def:crs:EPSG::27700"}}), (), "EPSG:4326"),
        (geojson(feature([[598000, 237000], [598100, 238000]])), (), "feature 1: latitude 237000"),
        (geojson(feature([[41.3, -105.6], [41.4, -105.6]])), (), "look swapped"),
        (geojson(feature([[1, 52], [1, None]])), (), "position 2"),
        (geojson(feature(line((0, 0), (30, 0)))), (), "longest line has 30 m"),
        (geojson(feature([1, 52], "Point")), (), "only 1 Point"),
        (NORTH[:-20], (), "not valid JSON"),
        (f"// my road\n{NORTH}", (), "text before its JSON"),
        ('{"paths": []}', (), "not GeoJSON"),
        ('{"elements": [7]}', (), "wrong member"),
        ("<svg/>", (), "<svg>"),
        ("<kml/>", (), "no LineString"),
        ("<gpx><trk>", (), "cut short"),
        ("<gpx><wpt lat='1' lon='1'/></gpx>", (), "waypoints"),
        ("", (), "is empty"),
        ("east,north\n1,2\n", (), "lat"),
        ("lat,lon\n52,1\n52.03,1\n52.01,1\n52.02,1\n52.005,1\n", (), "doubles back"),
        (NORTH, ("--bbox", "-2,50,-1,51"), "covers 0.9000,52.0000"),
        (NORTH, ("--name", "a/b"), "MQTT topic"),
        (NORTH, ("--id", "a", "--id", "b"), "once for each"),
    ],
)
def test_bad_sources_get_one_message_and_no_file(tmp_path, capsys, source, options, words):
    assert words in refusal(tmp_path, capsys, source, *options)


def test_no_file_is_replaced_unasked_and_the_source_never(tmp_path, capsys):
    (source := tmp_path / "road.json").write_text(NORTH)
    for name in ("site.svg", "site.toml"):
        (tmp_path / name).write_text("mine")
        assert main(["site", str(source), "--out", str(tmp_path / "site.toml")]) == 2
        assert "--force" in capsys.readouterr().err
        assert [path.read_text() for path in tmp_path.glob("site.*")] == ["mine"]
        (tmp_path / name).unlink()
    assert main(["site", str(source), "--out", str(source), "--force"]) == 2
    assert source.read_text() == NORTH


def test_the_drawing_keeps_text_as_text_and_points_the_right_way(tmp_path):
    name = '</text><script>"&\x1b\nx'
    site_from(tmp_path, geojson(feature(line((0, 0), (0, 2000)), name=name)), "--name", "<b>")
    root = ET.parse(tmp_path / "site.svg").getroot()
    texts = [text.text for text in root.iter(f"{SVG}text")]
    assert {"<b>", '</text><script>"& x', "1 km"} <= set(texts)
    assert not any("script" in element.tag for element in root.iter())
    arrows = [path.get("transform") for path in root.iter(f"{SVG}path") if path.get("class") == "arrow"]
    assert len(arrows) > 1
    assert all(arrow.endswith(("rotate(0)", "rotate(-0)")) for arrow in arrows)


def test_a_noisy_drive_with_a_stop_and_a_stray_fix_becomes_the_road(tmp_path):
    rng = np.random.default_rng(0)
    along_m = np.concatenate([np.arange(0, 700, 25), np.full(300, 700), np.arange(700, 2001, 25)])
    radius_m = 800 + rng.normal(0, 3, len(along_m))
    radius_m[10] += 90
    angle = (along_m + rng.normal(0, 3, len(along_m))) / 800
    fixes = zip(*point(radius_m * np.sin(angle), radius_m * np.cos(angle)), strict=True)
    track = "".join(f'<trkpt lat="{lat}" lon="{lon}"/>' for lat, lon in fixes)
    namespace = 'xmlns="http://www.topografix.com/GPX/1/1"'
    (road,) = site_from(tmp_path, f"<gpx {namespace}><trk><trkseg>{track}</trkseg></trk></gpx>").roads
    assert Centerline(road).length_m == pytest.approx(2000, abs=15)
    assert np.abs(np.hypot(*metres(road).T) - 800).max() < 5
    assert len(road.centerline) < 60


def test_a_route_is_kept_as_drawn_in_its_declared_encoding(tmp_path):
    stops = "".join('<rtept lat="{}" lon="{}"/>'.format(*point(*at)) for at in ((0, 0), (500, 0), (900, 300)))
    source = f'<?xml version="1.0" encoding="windows-1251"?><gpx><rte><name>Юг</name>{stops}</rte></gpx>'
    (road,) = site_from(tmp_path, source.encode("cp1251")).roads
    assert road.id == "Юг"
    assert metres(road) == pytest.approx(np.array([[0, 0], [500, 0], [900, 300]]), abs=0.1)


def osm():
    """A dual carriageway with a ramp and a shared stretch, two other roads, and a path."""
    places = {1: (0, 0), 2: (800, 0), 3: (1600, 0), 4: (0, 20), 5: (1600, 20), 6: (1300, -100)}
    places |= {7: (400, -900), 8: (400, 900), 9: (1200, -900), 10: (1200, 900)}
    motorway = {"highway": "motorway", "ref": "M 1", "lanes": 3, "maxspeed": "70 mph"}
    ways = [
        ((2, 3, 99), motorway | {"ref": "E 30;M 1"}),
        ((1, 2), motorway),
        ((4, 5), motorway | {"oneway": -1, "lanes": 2}),
        ((2, 6), {"highway": "motorway_link", "ref": "M 1"}),
        ((7, 8), {"highway": "primary", "name": "High Road", "lanes": 3, "lanes:forward": 2, "maxspeed": 60}),
        ((9, 10), {"highway": "primary", "ref": "A 5"}),
        ((7, 9), {"highway": "footway"}),
    ]
    rows = ['<node id="{}" lat="{:.7f}" lon="{:.7f}"/>'.format(n, *point(*at)) for n, at in places.items()]
    for number, (nodes, tags) in enumerate(ways, 1):
        inside = [*(f'<nd ref="{n}"/>' for n in nodes), *(f'<tag k="{k}" v="{v}"/>' for k, v in tags.items())]
        rows.append(f'<way id="{number}">{"".join(inside)}</way>')
    return "\n".join(['<osm version="0.6">', *rows, "</osm>"]).encode()


def as_pbf(data, folder):
    osmium = pytest.importorskip("osmium")
    with osmium.SimpleWriter(str(folder / "map.pbf")) as writer:
        for item in osmium.FileProcessor(osmium.io.FileBuffer(data, "osm")):
            writer.add(item)
    return (folder / "map.pbf").read_bytes()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, as_pbf])
def test_openstreetmap_ways_become_carriageways(tmp_path, pack):
    data = pack(osm(), tmp_path) if pack is as_pbf else pack(osm())
    north, south = site_from(tmp_path, data, "--ref", "m1").roads
    assert [(road.id, road.lanes, road.speed_limit_kmh) for road in (north, south)] == [
        ("M 1 northbound", 3, 112.7),
        ("M 1 southbound", 2, 112.7),
    ]
    assert metres(north) == pytest.approx(np.array([[0, 0], [1600, 0]]), abs=0.1)
    assert metres(south) == pytest.approx(np.array([[1600, 20], [0, 20]]), abs=0.1)


def test_a_two_way_road_is_two_roads_and_a_box_cuts_it(tmp_path):
    (south, west), (north, east) = point(300, -500), point(500, 250)
    options = ("--class=primary", f"--bbox={west},{south},{east},{north}")
    eastbound, westbound = site_from(tmp_path, osm(), *options).roads
    assert (eastbound.id, eastbound.lanes, westbound.lanes) == ("High Road eastbound", 2, 1)
    assert metres(westbound) == pytest.approx(np.array([[400, 250], [400, -500]]), abs=0.1)


def test_the_only_motorway_needs_no_choice_though_it_shares_a_stretch(tmp_path):
    roads = site_from(tmp_path, osm()).roads
    assert [round(Centerline(road).length_m) for road in roads] == [1600, 1600]


@pytest.mark.parametrize("option", ["--ref=M9", "--bbox=0.905,51,1,53"])
def test_an_unclear_choice_lists_the_roads(tmp_path, capsys, option):
    message = refusal(tmp_path, capsys, osm(), option)
    assert all(words in message for words in ("--ref", "High Road", "A 5", "primary"))
    assert "footway" not in message


def test_pbf_without_its_extra_names_it(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "osmium", None)
    assert "'.[maps]'" in refusal(tmp_path, capsys, b"\0\0\0\x0d\n\x09OSMHeader\x18")


def network(projection):
    def edge(name, start, end, shapes, extra=""):
        lanes = "".join(f'<lane speed="27.78" shape="{shape}" {extra}/>' for shape in shapes)
        return f'<edge id="{name}" from="{start}" to="{end}">{lanes}</edge>'

    return (
        f'<net><location netOffset="-500000,-5000000" projParameter="{projection}"/>'
        '<edge id=":b_0" function="internal"/>'
        + edge("1", "a", "b", ["0,-2 490,-2", "0,2 490,2"])
        + edge("2", "b", "c", ["510,-2 1000,-2", "510,2 700,2 1000,2"])
        + edge("ramp", "b", "d", ["510,-5 700,-40"])
        + edge("path", "a", "e", ["0,9 900,400"], 'allow="pedestrian"')
        + "</net>"
    )


def test_a_sumo_network_is_placed_by_its_projection_or_an_origin(tmp_path, capsys):
    assert "--origin" in refusal(tmp_path, capsys, network("!"))
    assert "--proj.utm" in refusal(tmp_path, capsys, network("+proj=unheard"))
    (road,) = site_from(tmp_path, network("!"), "--origin", f"{LAT},{LON}").roads
    assert (road.lanes, road.speed_limit_kmh) == (2, 100)
    assert metres(road) == pytest.approx(np.array([[0, 0], [0, 1000]]), abs=0.1)
    (road,) = site_from(tmp_path, network("+proj=utm +zone=32 +ellps=WGS84 +units=m")).roads
    # 5,000 km up the central meridian of a UTM zone.
    assert road.centerline[0] == pytest.approx((45.153477, 9.0), abs=1e-6)


@pytest.mark.parametrize(
    "projection", ["+proj=utm +zone=56 +south", "+proj=tmerc +lat_0=-33 +lon_0=151 +x_0=9"]
)
def test_projections_agree_with_those_of_sumo(tmp_path, projection):

    sumo = pytest.importorskip("sumo")
    nodes = '<nodes><node id="a" x="151.21" y="-33.87"/><node id="b" x="150.4" y="-34.5"/></nodes>'
    (tmp_path / "n.xml").write_text(nodes)
    (tmp_path / "e.xml").write_text('<edges><edge id="e" from="a" to="b"/></edges>')
    options = ["-n", "n.xml", "-e", "e.xml", "-X", "never", "--offset.disable-normalization"]
    command = [f"{sumo.SUMO_HOME}/bin/netconvert", *options, "--proj", f"{projection} +ellps=WGS84"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    junctions = ET.parse(tmp_path / "net.net.xml").iter("junction")
    xy_m = np.array([[float(one.get(axis)) for axis in "xy"] for one in junctions])
    expected = np.array([[-33.87, 151.21], [-34.5, 150.4]])
    assert inverse_projection(projection)(xy_m) == pytest.approx(expected, abs=1e-6)


def test_a_table_may_be_unsorted_and_hold_several_roads(tmp_path):
    rows = [("up", 2, 500, 0), ("down", 1, 800, 20), ("up", 1, 0, 0), ("up", 3, 900, 99), ("down", 2, 0, 20)]
    lines = [
        "{};{};{:.7f};{:.7f};3".format(name, seq, *point(*at)).replace(".", ",") for name, seq, *at in rows
    ]
    up, down = site_from(
        tmp_path, "\n".join(["Road;Seq;Latitude;Longitude;Lanes", *lines]).encode("utf-16")
    ).roads
    assert (up.id, down.id, up.lanes) == ("up", "down", 3)
    assert metres(up) == pytest.approx(np.array([[0, 0], [500, 0], [900, 99]]), abs=0.1)


@needs_shared
def test_the_westbound_i80_is_stored_eastwards_and_is_turned_round(tmp_path):
    source = (SHARED / "data/v2x/roads/wyoming_I80_Westbound_vertices.csv").read_bytes()
    # At Laramie it runs north.
    (road,) = site_from(tmp_path, source, "--bbox", "-105.63,41.31,-105.6,41.33").roads
    assert (road.centerline[0][0], road.centerline[-1][0]) == (41.31, 41.33)


@pytest.mark.parametrize(
    ("places", "noted"),
    [
        (((400, 3), (1400, 3)), True),
        (((1000, 3), (0, 3)), False),
        (((0, 20), (1000, 20)), False),
        (((900, 0), (2000, 0)), False),
    ],
)
def test_roads_that_lie_on_each_other_are_noted(tmp_path, capsys, places, noted):
    site_from(tmp_path, geojson(feature(line((0, 0), (1000, 0)), name="a"), feature(line(*places), name="b")))
    assert ("a and b lie on each other for 0.6 km" in capsys.readouterr().out) == noted


@pytest.mark.parametrize(
    ("name", "advice"), [("roads.SHP", "export it as GeoJSON"), ("a/b.gpx", "unpack it")]
)
def test_a_zipped_map_is_not_taken_for_a_workbook(tmp_path, capsys, name, advice):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("readme.txt", "")
        archive.writestr(name, "")
    assert advice in refusal(tmp_path, capsys, packed.getvalue())


def test_force_keeps_the_settings_that_no_source_has(tmp_path):
    (tmp_path / "site.toml").write_text('name = "a12"\ntopics = ["v2x/#"]\nstack = "vanetza-nap"\n')
    site = site_from(tmp_path, NORTH)
    assert (site.name, site.topics, site.stack, len(site.roads)) == ("a12", ("v2x/#",), "vanetza-nap", 1)
    assert site_from(tmp_path, NORTH, "--name", "other").name == "other"


def test_force_says_that_links_are_not_kept(tmp_path, capsys):
    site_from(tmp_path, NORTH)
    with (tmp_path / "site.toml").open("a") as file:
        file.write('[[links]]\nid = "loop"\nroad = "main"\nposition_m = 50\n')
    assert not site_from(tmp_path, NORTH).links
    assert "but not its 1 link" in capsys.readouterr().out
