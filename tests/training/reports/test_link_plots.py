from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

from support.link_traffic import commuter_panel
from wayside_edge.detectors.links.detector import Verdicts
from wayside_edge.detectors.links.panel import FLOW, OCCUPANCY, SPEED
from wayside_training.links.fitting import fit_links
from wayside_training.reports.link_plots import Excerpt, draw_contour, draw_series


def noon_of_the_last_day(method, *quantities):
    panel = commuter_panel(22, links=("a",))
    panel = replace(panel, values={name: panel.values[name] for name in quantities})
    bundle, noon = fit_links(method, panel.steps(0, 21 * 288)), 21 * 288 + 144
    found = bundle.detect(panel.steps(0, noon + 12), noon)
    verdicts = Verdicts(found.score[:, 0], found.alert[:, 0])
    return Excerpt(bundle, panel, "a", slice(noon, noon + 12), noon, verdicts, np.zeros(12, dtype=bool))


def test_usual_traffic_is_drawn_inside_a_contour_of_occupancy():
    excerpt, figure = noon_of_the_last_day("dftb", FLOW, OCCUPANCY), Figure()
    draw_contour(excerpt, *excerpt.contour(), figure)
    lines = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    assert figure.axes[0].get_xlabel() == "Occupancy (%)"
    assert Path(lines["Contour"]).contains_points(lines["Trajectory"]).mean() > 0.6


def test_the_band_is_drawn_around_its_own_quantity():
    excerpt, figure = noon_of_the_last_day("snd", FLOW, SPEED), Figure()
    draw_series(excerpt, figure)
    flow, speed, _ = figure.axes
    expected, measured = (line.get_ydata() for line in speed.lines[:2])
    assert expected.mean() == pytest.approx(measured.mean(), abs=4)
    assert (len(flow.collections), len(speed.collections), excerpt.contour()) == (0, 1, None)
