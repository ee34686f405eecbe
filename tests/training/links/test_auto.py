from dataclasses import replace

import numpy as np
import pytest

from support.link_traffic import MONDAY_S, check_detector_contract, commuter_panel, with_incident
from wayside_edge.detectors.links.methods.auto.distance import distance_to_nearest
from wayside_edge.detectors.links.panel import DAY_S, DENSITY, FLOW, OCCUPANCY, SPEED
from wayside_edge.errors import InputError
from wayside_training.links.events import event_steps
from wayside_training.links.fitting import fit_links

LATER_S = MONDAY_S + 28 * DAY_S


def only(panel, *names):
    return replace(panel, values={name: panel.values[name] for name in names})


def scaled(panel, factor):
    return replace(panel, values={n: v * (1 if n == SPEED else factor) for n, v in panel.values.items()})


def test_the_distance_is_that_of_a_search_by_hand():
    references = np.array([[0, 0], [3, 4], [6, 8], [30, 40], [np.nan, 0], [1, np.nan]], dtype=np.float32)
    points = np.array([[0, 0], [np.nan, 1], [np.nan, np.nan]], dtype=np.float32)
    found = distance_to_nearest(points, references[:, None].repeat(3, axis=1), 0.5)
    # The nearest two of the four whole references; then of the five that have the second quantity.
    np.testing.assert_allclose(found, [np.sqrt((0 + 25) / 2), 1.0, np.nan], rtol=1e-6)


@pytest.mark.parametrize(
    "names", [(FLOW,), (SPEED,), (FLOW, DENSITY), (FLOW, OCCUPANCY), (FLOW, SPEED, OCCUPANCY)], ids=str
)
@pytest.mark.parametrize("interval_s", [300.0, 3600.0])
@pytest.mark.slow
def test_it_finds_an_incident_and_little_else_with_whatever_columns_there_are(names, interval_s):
    bundle = fit_links("auto", only(commuter_panel(interval_s=interval_s), *names))
    later = commuter_panel(days=7, interval_s=interval_s, seed=1, start_s=LATER_S)
    later, event = with_incident(later, "b", LATER_S + 2 * DAY_S + 13 * 3600)
    alert = bundle.detect(only(later, *names)).alert
    assert alert[event_steps(later, event), 1][:2].any()
    alert[event_steps(later, event), 1] = False
    assert alert.sum() <= 2
    check_detector_contract(bundle, only(later, *names))


def test_a_quiet_day_that_flows_freely_is_no_alert_but_a_closed_road_is():
    bundle = fit_links("auto", only(commuter_panel(), FLOW, SPEED))
    day = only(commuter_panel(days=1, seed=1, start_s=LATER_S), FLOW, SPEED)
    assert not bundle.detect(scaled(day, 0.5)).alert.any()
    assert bundle.detect(scaled(day, 0.02)).alert[day.step_at(LATER_S + 8 * 3600)].all()


def test_a_lasting_change_becomes_normal_without_a_refit():
    bundle = fit_links("auto", only(commuter_panel(interval_s=900.0), FLOW))
    later = scaled(only(commuter_panel(days=42, interval_s=900.0, seed=1, start_s=LATER_S), FLOW), 1.3)
    by_day = bundle.detect(later).alert.reshape(42, -1).mean(axis=1)
    assert by_day[0] > 0.2
    assert by_day[-7:].mean() < 0.005
    check_detector_contract(bundle, later)


def test_a_public_holiday_is_compared_with_weekends():
    # 25 May 2026 is a Monday, and a holiday in England.
    holiday_s = MONDAY_S + 84 * DAY_S
    sunday = commuter_panel(days=1, seed=1, start_s=holiday_s - DAY_S)
    holiday, history = only(replace(sunday, start_s=holiday_s), FLOW), only(commuter_panel(), FLOW)
    assert fit_links("auto", history).detect(holiday).alert.any()
    assert not fit_links("auto", history, holidays="GB-ENG").detect(holiday).alert.any()


def test_links_may_differ_in_columns_and_one_with_too_little_is_named(caplog):
    panel = only(commuter_panel(days=14, links=("loop", "probe", "new")), FLOW, SPEED)
    panel.values[FLOW][:, 1] = np.nan
    for values in panel.values.values():
        values[:-100, 2] = np.nan
    bundle = fit_links("auto", panel)
    assert bundle.fitted.links == ("loop", "probe")
    assert "'new'" in caplog.text
    later, event = with_incident(
        commuter_panel(1, links=panel.links, start_s=LATER_S), "probe", LATER_S + 4e4
    )
    step = event_steps(later, event).start + 1
    assert bundle.detect(later).alert[step].tolist() == [False, True, False]
    assert bundle.explain(later, step, "probe").startswith("Speed is 2")
    with pytest.raises(InputError, match="no link can be fitted"):
        fit_links("auto", panel.select(["new"]))
