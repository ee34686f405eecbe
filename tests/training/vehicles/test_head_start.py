"""The normal that a short run is given, against one that a node learns from a long one."""

import pytest

from support.traffic import START_S, drive, straight_site
from wayside_edge.traffic.tallies import Tally
from wayside_sim.radio.channel import Channel
from wayside_tools.files.events import Event
from wayside_training.vehicles.head_start import head_start
from wayside_training.vehicles.views import View

TENTH = View(Channel(penetration=0.1), seed=1, settled=True)
# The middle segment of the first view's road, and of the second's.
FIRST, SECOND = 11, 30


def incident_at(start_s):
    return [Event(START_S + start_s, START_S + 400, "precursor", "main", 750)]


def test_it_has_the_flow_of_the_views_own_share_and_none_of_the_incident():
    reports = drive(400, headway_s=3.0, slowdowns=[(150, 400, 750, 3.0)])
    views = [TENTH, View(Channel(penetration=0.1), seed=1)]
    normal = head_start(straight_site(), reports, incident_at(150), views)
    vehicles, watched_s, vehicle_s = normal[[Tally.PASSAGES, Tally.WATCHED_S, Tally.VEHICLE_S], FIRST]
    assert vehicles == pytest.approx(80, rel=0.05)
    assert watched_s / vehicles == pytest.approx(30, rel=0.15)
    assert 100 * vehicles / vehicle_s == pytest.approx(28, rel=0.1)
    assert not normal[:, SECOND].any()


def test_a_run_whose_incident_comes_too_soon_gets_none():
    assert head_start(straight_site(), drive(400), incident_at(60), [TENTH]) is None
