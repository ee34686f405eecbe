from dataclasses import replace

import numpy as np
import pytest

from support.traffic import LAT, NORTH_M_PER_DEG, drive, point, reports_at, straight_site
from wayside_sim.radio.channel import Channel, transmit
from wayside_sim.radio.hearing import draw_hearing
from wayside_sim.radio.masts import Mast, reception

SITE = straight_site(length_m=2400)


def test_a_mast_hears_nearly_all_close_by_half_at_its_range_and_little_beyond():
    traffic = drive(600)
    heard = transmit(traffic, SITE, Channel(masts=(Mast(*point(300), 400),)), 0).reports
    sent, got = (
        np.histogram((r.lat - LAT) * NORTH_M_PER_DEG, [200, 400, 680, 720, 900, 1500])[0]
        for r in (traffic, heard)
    )
    assert (got / sent)[[0, 2, 4]] == pytest.approx([1, 0.5, 0], abs=0.08)


def test_probes_report_at_their_period_and_out_of_step():
    heard = transmit(drive(600), SITE, Channel(report_every_s=20, headings=False), 0).reports
    gaps_s = [np.diff(heard.time_s[heard.vehicle == who])[1:] for who in np.unique(heard.vehicle)]
    assert set(np.concatenate(gaps_s)) == {20}
    assert len(set(heard.time_s % 20)) == 20
    assert np.isnan(heard.heading_deg).all()


def test_about_half_of_the_receivers_wander_at_a_standstill():
    standing = reports_at(
        np.tile(np.arange(200), 20), np.repeat(np.arange(20.0), 200), 500, 0, heading_deg=180
    )
    spread_deg = (
        transmit(standing, SITE, Channel(gnss_error_m=1.5), 0).reports.heading_deg.reshape(20, 200).std(0)
    )
    assert ((spread_deg > 45).mean(), (spread_deg < 3).mean()) == pytest.approx((0.5, 0.5), abs=0.1)


@pytest.mark.parametrize("seed", range(20))
def test_one_mast_and_a_short_site_take_in_the_place_and_gaps_leave_a_part_unheard(seed):
    rng, at_m = np.random.default_rng(seed), 120.0 * seed + 10
    mast, short, gaps = (
        draw_hearing(SITE, replace(Channel(), hearing=name), rng, at_m) for name in ("mast", "short", "gaps")
    )
    assert reception(mast.channel.masts, *np.array([point(at_m)]).T)[0] >= 0.49
    assert short.stretch_m[0] <= at_m <= short.stretch_m[1] == pytest.approx(short.stretch_m[0] + 500)
    heard = reception(gaps.channel.masts, *point(np.arange(0, 2400.0, 10), np.zeros(240))) >= 0.5
    assert 0.4 < heard.mean() <= 1
