"""Stopped and wrong-way vehicles where sites meet."""

import zlib

import pytest

from support.corridors import OVERLAPPING, TOUCHING, WITH_GAPS, along_m, between, row_of_sites
from support.single_vehicles import cruising, silent_model, stopping, stream
from support.traffic import START_S, drive, feed, merged
from wayside_edge.ingest.reports import Flag
from wayside_tools.replay.site_group import SiteGroup

SENDER = 987654321


def lives(alerts):
    return [(alert.id, alert.state, alert.end_reason) for alert in alerts if alert.state != "update"]


@pytest.mark.parametrize("stretches_m", [TOUCHING, OVERLAPPING, WITH_GAPS])
def test_a_wrong_way_driver_is_one_alert_through_three_sites(stretches_m):
    driver = cruising(SENDER, 60, from_m=2450, speed_mps=-25)
    group = SiteGroup(row_of_sites(stretches_m), silent_model())
    sent, hear = [], (neighbour := group.pipelines[2].corridor.neighbours["b"]).hear
    neighbour.hear = lambda payload: (sent.append(zlib.decompress(payload)), hear(payload))
    alerts = feed(group, merged(drive(210, 7.0, length_m=2400), driver))
    assert lives(alerts) == [("c-000001", "new", None), ("c-000001", "end", "left_site")]
    assert {alert.cause for alert in alerts} == {"wrong_way"}
    # It is never placed further back than it was some ticks ago, and is followed to the far end.
    for alert in alerts[:-1]:
        assert -20 <= along_m(alert) - max(2450 - 25 * (alert.time - START_S - 60), 0) <= 25 * 25
    assert along_m(alerts[-1]) < 150
    assert any(b"wrong_way" in payload for payload in sent)
    assert not any(str(SENDER).encode() in payload or SENDER.to_bytes(4) in payload for payload in sent)


def test_two_wrong_way_drivers_each_keep_their_alert_across_the_borders():
    starts_s = {"c-000001": 60, "c-000002": 100}
    drivers = (cruising(SENDER + at_s, at_s, from_m=2450, speed_mps=-25) for at_s in starts_s.values())
    alerts = feed(SiteGroup(row_of_sites(), silent_model()), merged(drive(240, 7.0, length_m=2400), *drivers))
    assert [one[0] for one in lives(alerts)] == [*starts_s] * 2
    for alert_id, start_s in starts_s.items():
        last = [alert for alert in alerts if alert.id == alert_id][-1]
        assert along_m(last) < 150
        assert 2450 / 25 < last.time - START_S - start_s < 2450 / 25 + 30


@pytest.mark.parametrize(
    ("stretches_m", "at_m"), [(TOUCHING, 760), (TOUCHING, 800), (TOUCHING, 840), (OVERLAPPING, 720)]
)
def test_a_crash_that_two_nodes_hear_is_one_alert_within_two_ticks(stretches_m, at_m):
    crash = stopping(stop_s=61, at_m=at_m, stand_s=40, flags=Flag.AIRBAG)
    group = SiteGroup(row_of_sites(stretches_m[:2]), silent_model())
    alerts = feed(group, merged(drive(95, 7.0, length_m=1600), crash))
    assert len({alert.id for alert in alerts}) == 1
    assert (alerts[0].cause, along_m(alerts[0])) == ("crash", pytest.approx(at_m, abs=10))
    assert alerts[0].time - START_S == (70 if at_m == 800 and alerts[0].id[0] == "a" else 65)


@pytest.mark.parametrize("queued", [False, True])
def test_a_vehicle_that_stops_before_a_queue_in_the_next_site_is_no_breakdown(queued):
    ahead = stream(90, 4.0, from_m=950, speed_mps=5 if queued else 28)
    waiting = stopping(stop_s=60, at_m=700, stand_s=30, flags=Flag.HAZARD, drives_on=False)
    alerts = feed(
        SiteGroup(row_of_sites(TOUCHING[:2]), silent_model()), between(merged(ahead, waiting), 0, 90)
    )
    assert [alert.cause for alert in alerts] == ([] if queued else ["stopped_vehicle"])
