"""Places as people name them."""

import pytest

from wayside_edge.errors import InputError
from wayside_edge.site.marker_posts import describe_place
from wayside_edge.site.site_file import parse_site
from wayside_edge.site.site_writer import dump_site

SITE = """
name = "a12"
[[roads]]
id = "main"
lanes = 2
speed_limit_kmh = 110
centerline = [[52.0, 0.9], [52.03, 0.9]]
"""


@pytest.mark.parametrize(
    ("keys", "position_m", "place"),
    [
        ("", 1178, "main, 1,178 m into a12"),
        ('label = "A12 northbound"\nmarker_posts = [[0, 33.4]]', 830, "A12 northbound, km 34.2"),
        ("marker_posts = [[500, 80], [1500, 79]]", 800, "main, km 79.7"),
        ("marker_posts = [[500, 80], [1500, 79]]", 0, "main, km 80.5"),
        ("marker_posts = [[500, 80], [1500, 79]]", 3000, "main, km 77.5"),
        # The count starts again at a border.
        ("marker_posts = [[0, 61], [999, 62], [1000, 0], [2000, 1]]", 2500, "main, km 1.5"),
        ("marker_posts = [[20, 0]]", 0, "main, km 0.0"),
        ('marker_posts = [[-1609, 11]]\nmarker_unit = "mile"', 805, "main, mile 12.5"),
    ],
)
def test_a_place_comes_from_the_label_and_the_posts(keys, position_m, place):
    site = parse_site(SITE + keys, "site.toml")
    assert describe_place(site.name, site.roads[0], position_m) == place
    assert parse_site(dump_site(site), "again") == site


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("marker_posts = [33.4, 34.8]", "marker post 1, 33.4: must be"),
        ("marker_posts = [[0, nan]]", "marker post 1"),
        ("marker_posts = [[0, 33400]]", "marker post 1"),
        ("marker_posts = [[900, 1], [0, 2]]", "marker post 2.*beyond the one before"),
        ('marker_unit = "miles"', "one of km, mile"),
        ("label = 12", "label must be text"),
    ],
)
def test_bad_posts_are_named(keys, cause):
    with pytest.raises(InputError, match=f"site.toml, road 1.*{cause}"):
        parse_site(SITE + keys, "site.toml")
