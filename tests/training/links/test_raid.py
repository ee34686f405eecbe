"""RAID against figures worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from support.link_traffic import MONDAY_S, check_detector_contract, commuter_panel
from wayside_edge.detectors.links.methods.raid import loop_times_s
from wayside_edge.detectors.links.panel import FLOW, OCCUPANCY, SPEED, Panel
from wayside_edge.errors import InputError
from wayside_training.links.fitting import fit_links

PANEL = commuter_panel(days=7, links=("a",))


def with_queue(panel, hour):
    """For half an hour, vehicles crawl over the loop nose to tail."""
    values = {name: column.copy() for name, column in panel.values.items()}
    first = panel.step_at(MONDAY_S + hour * 3600)
    values[FLOW][first : first + 6], values[OCCUPANCY][first : first + 6] = 2000, 70
    return replace(panel, values=values), first


def test_loop_times_from_occupancy_or_speed():
    values = {FLOW: [[1800.0], [0.0]], OCCUPANCY: [[10.0], [0.0]], SPEED: [[90.0], [90.0]]}
    panel = Panel(MONDAY_S, 300.0, ("a",), {name: np.array(column) for name, column in values.items()})
    # A vehicle every 2 s. At 25 m/s, 6.5 m take 0.26 s, on one of four lanes.
    np.testing.assert_allclose(loop_times_s(panel, True)[:, :, 0], [[0.2, np.nan], [1.8, np.nan]])
    np.testing.assert_allclose(loop_times_s(panel, False)[:, 0, 0], [0.065, 1.935])


def test_thresholds_are_percentiles_of_each_period():
    arrays = fit_links("raid", PANEL).fitted.arrays
    minute = np.arange(len(PANEL)) % 288 * 5
    peak = ((minute >= 420) & (minute < 570)) | ((minute >= 960) & (minute < 1140))
    flow, occupancy = PANEL.get(FLOW), PANEL.get(OCCUPANCY)
    for period, steps in enumerate([~peak, peak]):
        on_loop_s, gap_s = (36 * occupancy / flow)[steps], (36 * (100 - occupancy) / flow)[steps]
        assert arrays["longest_on_loop_s"][period, 0] == pytest.approx(np.percentile(on_loop_s, 85))
        assert arrays["shortest_gap_s"][period, 0] == pytest.approx(np.percentile(gap_s, 15))


@pytest.mark.parametrize(("hour", "waited"), [(3, 2), (18.5, 3)])
def test_a_queue_alerts_after_three_steps_or_four_in_a_peak(hour, waited):
    bundle = fit_links("raid", PANEL)
    panel, first = with_queue(PANEL, hour)
    alert = bundle.detect(panel).alert[first : first + 7, 0]
    assert alert.tolist() == [False] * waited + [True] * (6 - waited) + [False]
    assert "covers the loop for 1.26 s, and the next comes 0.54 s later" in bundle.explain(panel, first, "a")
    check_detector_contract(bundle, panel)


def test_needs_more_than_flow():
    with_speed = replace(PANEL, values={name: PANEL.get(name) for name in (FLOW, SPEED)})
    assert np.isfinite(fit_links("raid", with_speed).detect(with_speed).score).all()
    with pytest.raises(InputError, match="needs flow with occupancy, speed or density"):
        fit_links("raid", replace(PANEL, values={FLOW: PANEL.get(FLOW)}))
