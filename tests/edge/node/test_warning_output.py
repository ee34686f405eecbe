"""From the site file and the traffic to the warnings that leave a node."""

import json
from dataclasses import replace
from itertools import groupby

import pytest

from support.models import speed_rule
from support.tim_decoder import decode_tim
from support.traffic import LAT, NORTH_M_PER_DEG, START_S, drive, straight_site
from wayside_edge.errors import InputError
from wayside_edge.node.health import Problems
from wayside_edge.node.warning_output import WarningOutput
from wayside_edge.pipeline import Pipeline
from wayside_edge.site import WarningSettings
from wayside_edge.site.site_file import parse_site
from wayside_edge.site.site_writer import dump_site


def broadcast(site, reports, bundle):
    """Each (seconds, topic, payload) that was sent, and the counts for health."""
    pipeline, sent = Pipeline(site, bundle), []
    output = WarningOutput(pipeline, Problems())
    pipeline.add(reports)
    for tick, _ in pipeline.step(reports.time_s[-1]):
        output.follow(tick, lambda *message, at_s=tick.end_s - START_S: not sent.append((at_s, *message)))
    return sent, output.counts


def said(payload):
    """The cause, or None in a cancellation, and the position along the road."""
    denm = json.loads(payload)
    along_m = (denm["management"]["eventPosition"]["latitude"] - LAT) * NORTH_M_PER_DEG
    return denm.get("situation", {}).get("eventType", {}).get("causeCode"), round(along_m, -1)


def test_a_queue_that_travels_upstream_is_followed_until_it_is_gone():
    waves = [(400 + 100 * step, 500 + 100 * step, 1200 - 200 * step, 5.0) for step in range(4)]
    site = straight_site(denm=WarningSettings("vanetza-nap-1.2", 7), tim=WarningSettings("j2735", 7))
    sent, counts = broadcast(site, drive(1100, slowdowns=waves), speed_rule())
    denms = [(at_s, *said(payload)) for at_s, topic, payload in sent if topic == "vanetza/in/denm"]
    tails = [(at_s, along_m) for at_s, cause, along_m in denms if cause == 27]
    for start_s, end_s, head_m, _ in waves:
        latest_m = [along_m for at_s, along_m in tails if start_s < at_s < end_s][-1]
        assert head_m - 300 <= latest_m <= head_m - 200
    assert 820 < tails[-1][0] < 920
    assert denms[-1][1] is None
    tims = [decode_tim(payload)["dataFrames"][0] for _, topic, payload in sent if topic == "wayside/test/tim"]
    assert {257, 639} <= {tim["content"]["advisory"][0]["item"]["itis"] for tim in tims}
    assert counts == {"denms_sent": len(denms), "tims_sent": len(tims)}


@pytest.mark.parametrize(("daily_queues", "expected"), [(False, []), (True, [27, None])])
def test_a_queue_that_raises_no_alert_is_warned_of_on_request(daily_queues, expected):
    site = straight_site(denm=WarningSettings("vanetza-nap-1.2", 7, daily_queues=daily_queues))
    silent = replace(speed_rule(), decision=replace(speed_rule().decision, persistence=10**6))
    sent, _ = broadcast(site, drive(500, slowdowns=[(100, 300, 900, 5.0)]), silent)
    assert [cause for cause, _ in groupby(said(payload)[0] for _, _, payload in sent)] == expected


def test_the_settings_survive_the_site_file():
    denm, tim = WarningSettings("orange", 2**32 - 1, 'a/"b'), WarningSettings("j2735", 1, daily_queues=True)
    site = straight_site(denm=denm, tim=tim, stack="orange")
    assert parse_site(dump_site(site), "s") == site
    plain = dump_site(straight_site())
    assert parse_site(f"time = 'my note'\n{plain}", "s") == straight_site()
    assert parse_site(f"{plain}[tim]\nstation_id = 1\ndaily_queues = true", "s").tim == tim


@pytest.mark.parametrize(
    ("section", "lines", "cause"),
    [
        ("denm", 'format = "xml"\nstation_id = 1', "must be one of uper, "),
        ("denm", "station_id = 1", "format is missing"),
        ("denm", 'format = "uper"', "station_id is missing"),
        ("denm", 'format = "uper"\nstation_id = 4294967296', "from 0 to 4294967295"),
        ("denm", 'format = "uper"\nstation_id = 1\ntrusted_keys = []', "for the whole site"),
        ("tim", 'format = "uper"\nstation_id = 1', "must be one of j2735"),
        ("tim", 'station_id = 1\ntopic = "a/#"', "cannot have"),
        ("tim", 'station_id = 1\ndaily_queues = "no"', "must be true or false"),
    ],
)
def test_bad_settings_are_explained(section, lines, cause):
    with pytest.raises(InputError, match=rf"s, \[{section}\]: .*{cause}"):
        parse_site(f"{dump_site(straight_site())}[{section}]\n{lines}", "s")
