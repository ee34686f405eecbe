"""TIMs against the reference messages, and as pycrate reads them."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from support.shared_data import SHARED, needs_shared
from support.tim_decoder import decode_tim
from support.traffic import point, straight_site
from wayside_edge.alerts.warnings.approach import Approach
from wayside_edge.alerts.warnings.formats import WarningFormat
from wayside_edge.alerts.warnings.meaning import Danger, DriverWarning
from wayside_edge.alerts.warnings.schedule import Edition
from wayside_edge.alerts.warnings.tim import make_tim
from wayside_edge.alerts.warnings.uper import encode_tim
from wayside_edge.site import Road, Site, WarningSettings

CASES = {
    "stopped vehicle": Danger.STOPPED_VEHICLE,
    "blocked lane": Danger.OBSTACLE,
    "slowdown": Danger.SLOW_TRAFFIC,
    "queue": Danger.END_OF_QUEUE,
    "wrong-way driver": Danger.WRONG_WAY,
    "accident": Danger.CRASH,
}


def edition(
    danger=Danger.CRASH, at_m=1200.0, time=(2026, 6, 1, 8, 0, 59), number=17, count=0, cancelled=False
):
    time_ms = round(datetime(*time, tzinfo=UTC).timestamp() * 1000)
    return Edition(number, DriverWarning(danger, "main", at_m, True), cancelled, time_ms, time_ms, count)


def sent(one, site=None):
    topic, payload = WarningFormat(WarningSettings("j2735", 0xABCD), site or straight_site()).encode(one)
    assert topic == "wayside/test/tim"
    return decode_tim(payload)


def region_points(frame):
    (region,) = frame["regions"]
    nodes = [node["delta"]["node-LatLon"] for node in region["description"]["path"]["offset"]["xy"]["nodes"]]
    return [
        (region["anchor"]["lat"], region["anchor"]["long"]),
        *((node["lat"], node["lon"]) for node in nodes),
    ]


@needs_shared
@pytest.mark.parametrize("case", CASES)
def test_each_danger_gives_the_reference_bytes(case):
    lines = (SHARED / "data/v2x/tim/incidents.jsonl").read_text().splitlines()
    (reference,) = (one for one in map(json.loads, lines) if one["case"] == case)
    expected = reference["expect"]
    assert decode_tim(bytes.fromhex(reference["hex"])) == expected
    approach = Approach(tuple(reversed(region_points(expected["dataFrames"][0]))), 0.0)
    one = edition(CASES[case], number=int(expected["packetID"], 16), count=expected["msgCnt"])
    # The references last longer than a node's warnings do, and all have one priority.
    tim = replace(make_tim(one, approach, station_id=0, lanes=3), duration_min=15, priority=5)
    assert encode_tim(tim).hex() == reference["hex"]


@pytest.mark.parametrize(
    ("danger", "at_m", "from_m"),
    [(Danger.CRASH, 1200, 200), (Danger.JAM, 0, -150), (Danger.WRONG_WAY, 2500, 500)],
)
def test_the_region_leads_up_to_the_event(danger, at_m, from_m):
    (frame,) = sent(edition(danger, at_m), straight_site(length_m=3000))["dataFrames"]
    expected = [point(along_m) for along_m in range(from_m, at_m + 1, 50)]
    assert np.array(region_points(frame)) / 1e7 == pytest.approx(np.array(expected), abs=1e-5)
    # Due north lies between the last slice and the first.
    assert (frame["regions"][0]["direction"], frame["regions"][0]["directionality"]) == ("8001", "forward")


def test_a_cancellation_replaces_the_warning_with_one_that_has_run_out():
    warning, cancellation = sent(edition(count=127)), sent(edition(count=128, cancelled=True))
    assert warning["packetID"] == cancellation["packetID"] == "0000000000abcd0011"
    assert (warning["msgCnt"], cancellation["msgCnt"]) == (127, 0)
    said = [
        (one["dataFrames"][0]["durationTime"], one["dataFrames"][0]["content"])
        for one in (warning, cancellation)
    ]
    assert said == [
        (2, {"advisory": [{"item": {"itis": 513}}]}),
        (0, {"advisory": [{"item": {"itis": 639}}]}),
    ]


@pytest.mark.parametrize(
    ("time", "minute"), [((2027, 1, 1, 0, 0, 30), 0), ((2028, 12, 31, 23, 59, 59), 366 * 1440 - 1)]
)
def test_times_are_minutes_of_the_year(time, minute):
    (frame,) = sent(edition(time=time))["dataFrames"]
    assert (frame["startYear"], frame["startTime"]) == (time[0], minute)


def test_180_degrees_west_is_written_as_east():
    site = Site("test", (Road("main", 2, 100.0, ((-16.8, -180.0), (-16.79, -180.0))),))
    assert {lon for _, lon in region_points(sent(edition(at_m=500.0), site)["dataFrames"][0])} == {
        1_800_000_000
    }
