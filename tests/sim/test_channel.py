import numpy as np
import pytest
from scipy import stats

from support.traffic import EAST_M_PER_DEG, LAT, NORTH_M_PER_DEG, drive, reports_at, straight_site
from wayside_edge.ingest import formats
from wayside_edge.ingest.aggregation import form_clusters, form_subclusters, pool_reports
from wayside_sim.radio.channel import Channel, transmit

SITE = straight_site()


@pytest.fixture(scope="module")
def traffic():
    return drive(1200, headway_s=1.5)


@pytest.fixture(scope="module")
def jam():
    along_m = np.tile(np.arange(200) * 4.0 + 100, 3)
    return reports_at(np.tile(np.arange(200), 3), np.repeat([0.0, 1, 2], 200), along_m, along_m / 100)


def test_a_perfect_channel_changes_only_the_ids(traffic):
    sent = transmit(traffic, SITE, Channel(), 0)
    assert np.array_equal(sent.reports.lat, traffic.lat)
    assert np.array_equal(sent.arrival_s, traffic.time_s)
    assert len(set(sent.reports.vehicle)) == len(set(traffic.vehicle))


def test_penetration_keeps_whole_vehicles_and_loss_drops_messages(traffic):
    some, more = (transmit(traffic, SITE, Channel(penetration=p), 3).reports for p in (0.1, 0.5))
    assert len(set(some.vehicle)) / len(set(traffic.vehicle)) == pytest.approx(0.1, abs=0.03)
    assert np.isin(more.vehicle, some.vehicle).sum() == len(some)
    assert len(transmit(traffic, SITE, Channel(loss=0.3), 0).reports) / len(traffic) == pytest.approx(
        0.7, abs=0.01
    )


@pytest.mark.parametrize(
    ("law", "expected"),
    [("exponential", stats.expon(scale=200)), ("pareto", stats.genpareto(0.4, scale=120))],
)
def test_delays_follow_their_law(traffic, law, expected):
    sent = transmit(traffic, SITE, Channel(mean_delay_s=200, delay_law=law), 0)
    assert expected.mean() == pytest.approx(200)
    assert stats.kstest(sent.arrival_s - sent.reports.time_s, expected.cdf).statistic < 0.01
    assert (np.diff(sent.arrival_s) >= 0).all()


def test_gnss_error_has_its_size_and_wanders_slowly(traffic):
    heard = transmit(traffic, SITE, Channel(gnss_error_m=2), 0).reports
    east_m = (heard.lon - traffic.lon) * EAST_M_PER_DEG
    assert east_m.std() == pytest.approx(2, rel=0.06)
    assert np.diff(east_m[traffic.vehicle == 100]).std() < 1


def test_ids_rotate(traffic):
    heard = transmit(traffic, SITE, Channel(rotate_ids_s=20), 0).reports
    ids = heard.vehicle[traffic.vehicle == 100]
    assert np.unique(ids, return_counts=True)[1].max() == 20
    assert not np.isin(heard.vehicle[traffic.vehicle != 100], ids).any()


def test_clusters_start_at_their_upstream_most_vehicle():
    assert form_clusters(np.array([0, 100, 300, 301, 500, 602, 2000.0])).tolist() == [0, 0, 0, 3, 3, 5, 6]


def test_the_papers_example_of_three_records_for_six_vehicles():
    # Figure 6: the head stays whole, then a subcluster of two and one of three.
    record = form_subclusters(np.zeros(6, dtype=int), payload_bytes=150)
    assert np.bincount(record).tolist() in ([1, 2, 3], [1, 1, 4])
    distance_m = np.array([0.0, 100, 300])
    members = reports_at([0, 1, 2], 0, distance_m, np.array([30, 10, 20]))
    means = pool_reports(members, np.array([0, 1, 1]), distance_m).speed_mps
    assert means == pytest.approx([30, 17.5, 17.5], abs=1e-3)


@pytest.mark.parametrize(("share", "records"), [(1.0, 46), (0.5, 23), (0.3, 13)])
def test_aggregates_fit_their_budget_and_decode_to_what_the_evaluation_hears(jam, share, records):
    sent = transmit(jam, SITE, Channel(payload_share=share), 0)
    payloads = [payload for _, payload in sent.aggregates()]
    messages = [formats.decode(payload) for payload in payloads]
    assert max(map(len, payloads)) <= share * 2313
    assert max(len({report.lat for report in message}) for message in messages) == records
    assert not any(message[0].pooled for message in messages)
    decoded = [report for message in messages for report in message]
    assert len(decoded) == len(jam)
    assert [(r.vehicle_id, r.pooled) for r in decoded] == list(
        zip(sent.reports.vehicle, sent.reports.pooled, strict=True)
    )
    # Speed was set from position, and a weighted mean keeps that relation.
    assert [r.speed_mps for r in decoded] == pytest.approx(
        [(r.lat - LAT) * NORTH_M_PER_DEG / 100 for r in decoded], abs=0.01
    )


def test_nobody_reporting_is_no_error(traffic):
    sent = transmit(traffic, SITE, Channel(0.0, 0.1, 1.5, 300, 0.3, 2.0), 0)
    assert (len(sent.reports), list(sent.aggregates())) == (0, [])
