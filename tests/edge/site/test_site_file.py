import re

import numpy as np
import pytest

from support.traffic import straight_site
from wayside_edge.errors import InputError
from wayside_edge.site import Road, Site, Zone
from wayside_edge.site.site_file import load_site, parse_site
from wayside_edge.site.site_writer import dump_site

ROAD = """
[[roads]]
id = "Allée"
lanes = 3
speed_limit_kmh = 110
centerline = [[52, 0.9], [52, 0.9], [52.01, 0.9]]
"""
TEXT = 'name = "a12"\n' + ROAD
SITE = Site("a12", (Road("Allée", 3, 110, ((52, 0.9), (52, 0.9), (52.01, 0.9))),))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_editor_may_save_the_file(tmp_path, encoding, line_end):
    (tmp_path / "site.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert load_site(tmp_path / "site.toml") == SITE


def test_a_dumped_site_reads_back_unchanged():
    points = tuple((lat, 1e-7) for lat in np.linspace(52, 53, 20_000))
    road = Road('a"\nlanes = 9 \\ \x7f\t🚧', 2, 112.65, points)
    site = Site('Süd "1"', (road, *SITE.roads), 150, 60, ("v2x/+/cam", "$share/nodes/bsm/#"))
    assert parse_site(dump_site(site), "dump") == site


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lanes = 3", "lanes 3", "not valid TOML: Expected '=' after a key in a key/value pair (at line 5"),
        ('name = "a12"', "", "the key name is missing"),
        ("name", "nmae", "unknown key 'nmae': did you mean name?"),
        ("speed_limit_kmh", "speed_limit", "road 1 ('Allée'): unknown key 'speed_limit': did you mean"),
        ("[[roads]]", "[roads]", "headed [[roads]]"),
        (ROAD, "", "headed [[roads]]"),
        (ROAD, ROAD * 2, "road 2 ('Allée'): road 1 has the same id"),
        ('"Allée"', "7", "id must be text"),
        ("= 3", '= "3"', "lanes must be a number from 1 to 50, not '3'"),
        ("= 3", "= true", "lanes must be a number"),
        ("= 3", "= 2.5", "lanes must be a whole number"),
        ("110", "nan", "speed_limit_kmh must be a number"),
        ("[52.01, 0.9]", "[nan, 0.9]", "centerline point 3, [nan, 0.9]: must be [lat, lon] in degrees"),
        ("[52.01, 0.9]", "[-105.1, 41.1]", "look swapped"),
        ("[52.01, 0.9]", "[52,01, 0,9]", "not valid TOML"),
        ("[52.01, 0.9]", "52.01, 0.9", "point 3, 52.01: must be two numbers"),
        ("52.01", "52", "at least two distinct points"),
        ("a12", "a12/north", "cannot have '/'"),
        ("a12", "a\\u0000", "cannot have '\\x00'"),
        ("a12", "", "name is empty"),
        ("name", 'topics = "v2x/#"\nname', "topics must be a list"),
        ("name", 'topics = ["a/#/b"]\nname', "# must be the last level"),
        ("name", 'topics = ["a/b+"]\nname', "a whole level"),
        ("name", "segment_length_m = 50\nname", "segment_length_m must be a number from 100 to 200"),
        ("lanes", "segment_length_m = 150\nlanes", "move it above the first [[roads]]"),
    ],
)
def test_a_mistake_gets_one_message(old, new, message):
    with pytest.raises(InputError, match=rf"^site\.toml.*{re.escape(message)}"):
        parse_site(TEXT.replace(old, new), "site.toml")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nowhere\.toml: cannot be read: No such file"):
        load_site(tmp_path / "nowhere.toml")


def test_an_unknown_key_is_only_a_warning(caplog):
    assert parse_site(TEXT + "lane_width = 3.5\n", "site.toml") == SITE
    assert caplog.messages == ["site.toml, road 1 ('Allée'): unknown key 'lane_width' is ignored"]


def test_a_distant_point_gets_a_warning(caplog):
    parse_site(TEXT.replace("[52.01, 0.9]", "[52.01, -0.9]"), "site.toml")
    assert "point 3, [52.01, -0.9], is far from the one before" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\n", "is empty"),
        (b'{"type": "LineString"}', "wayside site makes one"),
        (b"time,vehicle_id,lat,lon\n0,a,52,1\n", "arguments swapped"),
        (b"PAR1\x15\x04\xff", "arguments swapped"),
    ],
)
def test_another_kind_of_file_is_called_what_it_is(tmp_path, caplog, content, message):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_site(tmp_path / "file")
    assert not caplog.text


def test_sensitivity_and_zones_are_read_and_written():
    site = straight_site(
        sensitivity="high", zones=(Zone("main", 100, 250.5, "signal"), Zone("main", 0, 9, "ignore"))
    )
    assert parse_site(dump_site(site), "site.toml") == site


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"high"', '"highest"', "sensitivity"),
        ('"signal"', '"light"', "zone 1: kind"),
        ('road = "main"', 'road = "side"', "zone 1: road"),
        ("end_m = 250.0", "end_m = 50", "end_m is before start_m"),
        ("end_m = 250.0", "end_m = 9000", "end_m"),
    ],
)
def test_a_wrong_sensitivity_or_zone_is_named(old, new, cause):
    text = dump_site(straight_site(sensitivity="high", zones=(Zone("main", 100, 250, "signal"),)))
    with pytest.raises(InputError, match=cause):
        parse_site(text.replace(old, new), "site.toml")


def test_a_note_that_resembles_a_later_key_still_opens(caplog):
    assert parse_site('zone = "north"\n' + dump_site(straight_site()), "site.toml") == straight_site()
    assert "did you mean zones" in caplog.text
