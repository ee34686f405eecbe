"""`wayside site --spacing` and `--mast`."""

from dataclasses import replace
from math import cos, pi, sin

import pytest

from support.site_command import feature, geojson, line, metres, refusal, site_from
from support.traffic import point, straight_site
from wayside_edge.cli import main
from wayside_edge.site import LinkPlace, Road, Site, WarningSettings, Zone
from wayside_edge.site.continuation import continuations
from wayside_edge.site.marker_posts import describe_place
from wayside_edge.site.site_file import load_site
from wayside_edge.site.site_writer import dump_site
from wayside_tools.maps.corridor import cut_site, spaced_masts

TWO_WAYS = geojson(
    feature(line((0, 0), (3300, 0)), id="north"), feature(line((3300, 20), (0, 20)), id="south")
)


def parts(folder):
    return [load_site(path) for path in sorted(folder.glob("site-*.toml"))]


def stretches_m(site):
    return sorted(sorted(metres(road)[[0, -1], 0].tolist()) for road in site.roads)


def mast(along_m, right_m=0):
    return "--mast={},{}".format(*point(along_m, right_m))


def test_a_spacing_cuts_both_carriageways_into_equal_sites_that_continue_each_other(tmp_path):
    site_from(tmp_path, TWO_WAYS, "--name", "a12", "--spacing", "800")
    sites = parts(tmp_path)
    assert [(site.name, site.neighbours) for site in sites] == [
        ("a12-01", ("a12-02",)),
        ("a12-02", ("a12-01", "a12-03")),
        ("a12-03", ("a12-02", "a12-04")),
        ("a12-04", ("a12-03",)),
    ]
    for site, start_m in zip(sorted(sites, key=stretches_m), range(0, 3300, 825), strict=True):
        assert stretches_m(site) == [pytest.approx([start_m, start_m + 825], abs=10)] * 2
    one, other = sites[1].roads, sites[2].roads
    assert len(continuations(one, other)) == len(continuations(other, one)) == 1


def test_masts_part_the_road_halfway_between_them(tmp_path):
    site_from(tmp_path, TWO_WAYS, mast(2600), mast(400, 30), mast(1200, -30))
    expected = ([1900, 3300], [0, 800], [800, 1900])
    for site, stretch_m in zip(parts(tmp_path), expected, strict=True):
        assert stretches_m(site) == [pytest.approx(stretch_m, abs=12)] * 2


def test_sites_name_each_other_where_one_road_goes_on_as_another(tmp_path):
    roads = (feature(line((0, 0), (1600, 0)), id="old"), feature(line((1700, 0), (2600, 0)), id="new"))
    site_from(tmp_path, geojson(*roads), "--name", "a", mast(400), mast(1200), mast(2100))
    assert [site.neighbours for site in parts(tmp_path)] == [("a-02",), ("a-01", "a-03"), ("a-02",)]


def test_a_ring_is_closed():
    circle = tuple(point(500 * sin(step * pi / 30), 500 * cos(step * pi / 30)) for step in range(61))
    ring = Site("ring", (Road("ring", 2, 100.0, circle),))
    assert [len(site.neighbours) for site, _ in cut_site(ring, spaced_masts(ring.roads, 800))] == [2] * 4


def test_a_mistyped_mast_is_refused_and_nothing_is_written(tmp_path, capsys):
    assert "mast 2, at 0.90000,52.00000" in refusal(tmp_path, capsys, TWO_WAYS, mast(400), "--mast=0.9,52")
    assert parts(tmp_path) == []


def test_a_site_file_is_cut_with_its_posts_zones_and_links_and_each_part_keeps_its_settings(tmp_path):
    whole = straight_site(length_m=2000, denm=WarningSettings("uper", 7), tim=WarningSettings("j2735", 20))
    road = replace(whole.roads[0], label="A12", marker_posts=((0, 50.0), (500, 49.5), (1500, 48.3)))
    zones, links = (Zone("main", 900, 1200, "ignore"),), (LinkPlace("loop", "main", 1500, 1500),)
    (source := tmp_path / "whole.toml").write_text(
        dump_site(replace(whole, roads=(road,), zones=zones, links=links))
    )
    command = ["site", str(source), "--spacing", "1000", "--out", str(tmp_path / "site.toml")]
    assert main(command) == 0
    first, second = parts(tmp_path)
    assert (first.zones, second.zones) == (
        (Zone("main", 900, 1000, "ignore"),),
        (Zone("main", 0, 200, "ignore"),),
    )
    assert (first.links, second.links) == ((), (LinkPlace("loop", "main", 500, 500),))
    assert describe_place(second.name, second.roads[0], 250) == "A12, km 48.6"
    assert (first.denm.station_id, second.denm.station_id, second.tim.station_id) == (7, 8, 21)
    (tmp_path / "site-02.toml").write_text(dump_site(replace(second, topics=("v2x/2",))))
    assert (main(command), main([*command, "--force"])) == (2, 0)
    assert [site.topics for site in parts(tmp_path)] == [(), ("v2x/2",)]
