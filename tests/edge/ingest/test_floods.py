"""One sender that floods, or moves impossibly, neither raises an alert nor hides an incident."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from support.models import speed_rule
from support.traffic import START_S, drive, incident_traffic, merged, reports_at, shifted, straight_site
from wayside_edge.ingest.admission import Admission
from wayside_edge.models.bundle import load_bundle
from wayside_edge.pipeline import Pipeline

MODELS = {"speed rule": speed_rule, "shipped": cache(load_bundle)}
ROADS = {"calm": drive(duration_s=560), "incident": incident_traffic(duration_s=560)}
SENDER = 10**6


def attack(name, speed_mps):
    """Its reports, and when they arrive. It claims this speed, at the place of the incident."""
    rate_hz = {"flood": 300, "backdated flood": 300, "new ids": 300, "a trickle of new ids": 20}.get(name, 10)
    time_s = np.arange(382.0, 560, 1 / rate_hz)
    rng = np.random.default_rng(0)
    vehicle = SENDER + np.arange(len(time_s)) * ("new ids" in name)
    along_m = 800 + speed_mps * time_s % 200
    if name == "jumping about":
        along_m = rng.uniform(0, 1500, len(time_s))
    elif name == "not at its speed":
        along_m = 700 + (28 - speed_mps) * time_s % 400
    reports = reports_at(vehicle, time_s, along_m, speed_mps, 1.75)
    return shifted(reports, -0.4 * (name == "backdated flood")), reports.time_s


@cache
def openings(model, road, name=None):
    """The time and place of each new alert, with the node's admission in front of the pipeline."""
    pipeline, admission, alerts = Pipeline(straight_site(), MODELS[model]()), Admission(), []
    feeds = [(ROADS[road], ROADS[road].time_s)]
    if name is not None:
        # On a calm road it stands still, and at an incident it claims that traffic is flowing.
        feeds.append(attack(name, 0.0 if road == "calm" else 28.0))
    for since_s, now_s in pairwise(START_S + np.r_[0:380:5, 380:561]):
        arrived = [reports[slice(*at_s.searchsorted((since_s, now_s)))] for reports, at_s in feeds]
        pipeline.add(admission.admit(merged(*arrived), now_s))
        alerts += pipeline.advance(now_s)
    return [(alert.time - START_S, alert.position_m) for alert in alerts if alert.state == "new"]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("road", ROADS)
@pytest.mark.parametrize(
    "name",
    ["flood", "backdated flood", "new ids", "a trickle of new ids", "jumping about", "not at its speed"],
)
@pytest.mark.slow
def test_the_same_alerts_open_with_and_without_it(model, road, name):
    honest, attacked = openings(model, road), openings(model, road, name)
    assert len(honest) == (road == "incident")
    assert len(attacked) == len(honest), attacked
    for (time_s, position_m), (honest_s, honest_m) in zip(attacked, honest, strict=True):
        assert time_s == pytest.approx(honest_s, abs=15)
        assert position_m == pytest.approx(honest_m, abs=100)
