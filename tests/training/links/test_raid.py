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


def test_thresholds_leave_15_per_cent_of_each_period_beyond_them():
    # At a vehicle a second, an occupancy of 10% is 0.1 s on the loop. The 101 days count 0 to 100 upwards,
    # so day 85 is the 85th percentile: 18.5% off-peak, and 28.5% from 07:00 to 09:30 and 16:00 to 19:00.
    in_peak = np.isin(np.arange(48), [14, 15, 16, 17, 18, 32, 33, 34, 35, 36, 37])
    occupancy = (10 + np.arange(101)[:, None] / 10 + 10 * in_peak).reshape(-1, 1)
    values = {FLOW: np.full(occupancy.shape, 3600.0), OCCUPANCY: occupancy}
    panel = Panel(MONDAY_S, 1800.0, ("a",), values, "UTC")
    bundle = fit_links("raid", panel)
    assert bundle.fitted.arrays["longest_on_loop_s"][:, 0] == pytest.approx([0.185, 0.285])
    assert bundle.fitted.arrays["shortest_gap_s"][:, 0] == pytest.approx([0.815, 0.715])
    alerted_days = np.flatnonzero(bundle.detect(panel).alert.reshape(101, 48).any(axis=1))
    assert alerted_days.tolist() == list(range(86, 101))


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
