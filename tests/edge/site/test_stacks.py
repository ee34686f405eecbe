"""The presets' topics, and the quadkeys that cover a site."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from support.shared_data import SHARED, needs_shared
from support.traffic import point, straight_site
from wayside_edge.node.mqtt.topics import Topics
from wayside_edge.site import Road, Site
from wayside_edge.site.geodesy import displace
from wayside_edge.site.stacks import MAX_TILES, STACKS, covering_quadkeys, quadkey


def matches(site, topic):
    return sum(topic_matches_sub(topic_filter, topic) for topic_filter in Topics(site).inputs)


def orange_topic(lat, lon, queue="outQueue"):
    return f"default/{queue}/v2x/cam/car_1/" + "/".join(quadkey(lat, lon, 22))


def test_quadkeys_of_known_tiles():
    # Column 3 and row 5 of 8, which is the example in Bing Maps' description of quadkeys.
    assert quadkey(-55.0, -22.5, 3) == "213"
    assert [quadkey(90, -180, 2), quadkey(-90, 179.9, 2), quadkey(0, 0, 0)] == ["00", "33", ""]


@needs_shared
def test_the_quadkey_of_oranges_own_example():
    example = json.loads((SHARED / "data/v2x/json/orange/cam_examples.jsonl").read_text().splitlines()[0])
    assert quadkey(44.7753167, -0.6518623, 22) == "".join(example["topic"].split("/")[5:])


def test_orange_is_heard_near_the_road_only():
    site = straight_site(stack="orange")
    assert matches(site, orange_topic(*point(700, 150))) == 1
    assert matches(site, orange_topic(*point(700, 1500))) == 0
    assert matches(site, orange_topic(*point(700), queue="inQueue")) == 0
    assert matches(Site("car", (), stack="orange"), orange_topic(-40, 170)) == 1


@pytest.mark.parametrize("name", STACKS)
def test_a_preset_adds_to_the_sites_topics_and_leaves_out_the_vehicles_own(name):
    site = Site("car", (), topics=("extra",), stack=name)
    assert Topics(site).inputs[:2] == ["wayside/car/vehicles/#", "extra"]
    assert len(Topics(site).inputs) > 2
    assert not any(matches(site, topic) for topic in STACKS[name].own_topics)


@pytest.mark.parametrize("topic", ["vanetza/out/cam", "p10/vanetza/out/cam"])
def test_vanetza_is_heard_once_on_a_local_or_remote_broker(topic):
    assert matches(straight_site(stack="vanetza-nap", topics=(topic,)), topic) == 1


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(st.floats(-80, 80), st.floats(-180, 180) | st.just(179.999), st.floats(0, 6.3), st.floats(50, 200_000))
def test_a_few_tiles_cover_any_road_and_its_margin(lat, lon, bearing, length_m):
    rng = np.random.default_rng(0)
    along_m = np.append([0, length_m], rng.uniform(0, length_m, 30))
    lats, lons = displace(np.array(lat), np.array(lon), along_m * np.cos(bearing), along_m * np.sin(bearing))
    keys = covering_quadkeys([Road("main", 2, 100, ((lats[0], lons[0]), (lats[1], lons[1])))])
    assert len(keys) <= MAX_TILES
    assert keys[0]
    turn = rng.uniform(0, 6.3, len(lats))
    for place in zip(*displace(lats, lons, 190 * np.cos(turn), 190 * np.sin(turn)), strict=True):
        assert quadkey(*place, len(keys[0])) in keys
