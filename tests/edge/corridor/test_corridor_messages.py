"""What neighbours send each other: its size, and what damage or another version does."""

import zlib
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from support.corridors import row_of_sites
from support.models import speed_rule
from support.traffic import drive, feed
from wayside_edge.alerts.claims import Claim
from wayside_edge.corridor.messages import Message, RoadEnd, decode, encode
from wayside_edge.corridor.neighbour import Neighbour
from wayside_edge.detectors.interface import Finding
from wayside_edge.errors import InputError
from wayside_edge.site.site_file import parse_site
from wayside_edge.site.site_writer import dump_site
from wayside_edge.traffic.tallies import TALLIES
from wayside_tools.replay.site_group import SiteGroup

NOISE = np.random.default_rng(0).random((TALLIES, 10), dtype=np.float32)
CLAIM = Claim("b", "b-000001", 1e9, "main", 80.0, -300.0, "blocked_lane", inferred=True)
FINDING = Finding("events", "1", "main", 20.0, 0.9, "Words.", spot=(52.0, 0.9, "A12"), for_alert="a-000002")
END = RoadEnd("main", False, 0, [None] * 10, NOISE, NOISE, [(0.0, 50.0)], [CLAIM], [FINDING])


def changed(message, **changes):
    plain = msgpack.unpackb(zlib.decompress(encode(message)))
    plain["ends"][0] |= changes
    return zlib.compress(msgpack.packb(plain))


def test_many_roads_stay_within_four_kilobytes_a_second_and_keep_their_claims():
    rng = np.random.default_rng(1)
    ends = [replace(END, road=str(n), tallies=rng.random(NOISE.shape), normal=NOISE * n) for n in range(20)]
    payload = encode(Message(7, ends))
    received = decode(payload).ends
    assert len(payload) <= 4000 * 5
    assert [(end.claims, end.findings) for end in received] == [([CLAIM], [FINDING])] * 20
    np.testing.assert_allclose(received[0].tallies, ends[0].tallies, rtol=1e-6)


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"{}",
        zlib.compress(b"\x91" * 100_000),
        zlib.compress(bytes(10_000_000)),
        encode(Message(7, [END]))[:-40],
        changed(Message(7, [END]), tallies=(NOISE * np.nan).tobytes()),
        changed(Message(7, [END]), tallies=b"1234"),
        changed(Message(7, [END]), tails_m=[float("nan")] * 10),
        changed(Message(7, [END]), claims=[{"site": 1}]),
        changed(Message(7, [END]), findings="text"),
    ],
    ids=range(10),
)
def test_a_damaged_message_is_refused_and_named_in_health(payload):
    with pytest.raises(InputError, match="is damaged"):
        decode(payload)
    neighbour = Neighbour("b")
    neighbour.site = row_of_sites()[1]
    neighbour.hear(payload)
    assert neighbour.state(7, joined=True) == ("down", "its last message is damaged")


def test_a_version_with_other_tallies_still_shares_its_claims():
    wider = np.ones((TALLIES + 3, 10), dtype=np.float32)
    neighbour = Neighbour("b")
    neighbour.site = row_of_sites()[1]
    neighbour.hear(encode(Message(7, [replace(END, tallies=wider, normal=None)], TALLIES + 3)))
    ((end,),) = (message.ends for message in neighbour.take(8))
    assert (end.tallies, end.claims) == (None, [CLAIM])
    assert "another version" in neighbour.state(8, joined=True)[1]


def test_a_message_counts_once_and_only_after_its_tick_and_for_half_a_minute():
    neighbour = Neighbour("b")
    for tick in (100, 100, 101):
        neighbour.hear(encode(Message(tick)))
    assert [[one.tick for one in neighbour.take(tick)] for tick in (100, 101, 102)] == [[], [100], [101]]
    assert (neighbour.take(107), neighbour.current.tick) == ([], 101)
    assert (neighbour.take(108), neighbour.current) == ([], None)


def test_a_neighbour_whose_roads_lie_elsewhere_is_said_to_be_apart():
    group = SiteGroup(row_of_sites(((0, 800), (3000, 3800))), speed_rule())
    feed(group, drive(20))
    assert group.pipelines[0].corridor.health()["b"]["state"] == "apart"


@pytest.mark.parametrize(
    ("names", "why"),
    [('"b"', "must be a list"), ("[1]", "in quotes"), ('["a"]', "itself"), ('["b/#"]', "level")],
)
def test_the_site_file_checks_the_names(names, why):
    text = dump_site(site := row_of_sites()[0])
    assert parse_site(text, "s") == site
    with pytest.raises(InputError, match=f"neighbours.*{why}"):
        parse_site(text.replace('["b"]', names), "s")
