"""A flow that stays the same: a sensor fault or a closure, in files and on the node."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest

from support.link_models import SITE
from support.link_traffic import commuter_panel
from support.models import speed_rule
from wayside_edge.cli import main
from wayside_edge.detectors.links.panel import FLOW, SPEED
from wayside_edge.detectors.links.sensor_faults import mask_stuck
from wayside_edge.pipeline import Pipeline
from wayside_export.link_bundles import write_link_bundle
from wayside_tools.replay.link_records import play_panel
from wayside_tools.replay.reports import Backlog
from wayside_training.links.fitting import fit_links

WHOLE = commuter_panel(18, 3600.0, ("a", "b", "c"))
COUNTS = replace(WHOLE, values={FLOW: WHOLE.get(FLOW)})
# Stuck from the second day after the fit, and so known to be 23 hours later.
FIT_STEPS, STUCK, KNOWN = 14 * 24, 15 * 24, 16 * 24 - 1


@pytest.fixture(scope="module")
def bundle():
    return fit_links("auto", COUNTS.steps(0, FIT_STEPS))


def stuck(flow_vph=0.0, others=1.0, speed_kmh=None):
    """Link b stays at one flow, and the others keep a share of theirs."""
    flow = COUNTS.get(FLOW).copy()
    flow[STUCK:] = np.ceil(flow[STUCK:] * others)
    flow[STUCK:, 1] = flow_vph
    values = {FLOW: flow}
    if speed_kmh is not None:
        values[SPEED] = speed_kmh + np.random.default_rng(0).uniform(0, 3, flow.shape)
    return replace(COUNTS, values=values)


@pytest.mark.parametrize(
    ("panel", "words", "alert"),
    [
        (stuck(), "Sensor fault: no vehicle has been counted for 24 hours", True),
        (stuck(others=0.05), "Closure, unless", True),
        (stuck(speed_kmh=4), "speeds show standing traffic", True),
        (stuck(others=0.05, speed_kmh=90), "yet speeds show moving traffic", True),
        (stuck(flow_vph=900), "Sensor fault: the flow stays at 900", False),
    ],
)
def test_it_is_scored_above_all_else_and_named(bundle, panel, words, alert):
    panel = mask_stuck(panel)
    found = bundle.detect(panel)
    assert found.score[KNOWN:, 1].min() > np.nanmax(found.score[:, [0, 2]])
    assert set(found.alert[KNOWN:, 1]) == {alert}
    assert words in bundle.explain(panel, len(panel) - 1, "b")
    assert (found.sensor_fault is None) == ("Closure" in words or "standing" in words)


def test_a_few_missing_rows_do_not_start_the_day_anew(bundle):
    panel = stuck()
    panel.values[FLOW][STUCK + 5 :: 10, 1] = np.nan
    score = bundle.detect(mask_stuck(panel)).score[KNOWN:, 1]
    assert set(score[np.isfinite(panel.get(FLOW)[KNOWN:, 1])]) == {9999}


def test_a_link_that_hardly_anyone_uses_has_no_fault():
    panel = stuck()
    panel.values[FLOW][:STUCK, 1] = np.random.default_rng(0).poisson(0.5, STUCK)
    found = fit_links("auto", panel.steps(0, FIT_STEPS)).detect(mask_stuck(panel))
    assert not found.alert[KNOWN:, 1].any()


def test_link_detect_knows_of_a_fault_that_began_in_the_history(tmp_path, capfd, caplog):
    panel = replace(stuck(), links=("a", "2100-E", "c"))
    write_link_bundle(tmp_path / "model", fit_links("auto", panel.steps(0, FIT_STEPS)))
    for name, part in (("past", panel.steps(0, 17 * 24)), ("today", panel.steps(17 * 24))):
        cells = np.ndenumerate(part.get(FLOW))
        rows = (f"{part.time_s[step]:.0f},{part.links[link]},{flow}\n" for (step, link), flow in cells)
        (tmp_path / name).write_text("time,link,flow_vph\n" + "".join(rows))
    files = [str(tmp_path / name) for name in ("model", "today", "past")]
    assert main(["link", "detect", "--explain", *files[:2], "--history", files[2]]) == 0
    out, err = capfd.readouterr()
    rows = [row for row in csv.DictReader(io.StringIO(out)) if row["link"] == "2100-E"]
    assert [(row["score"], row["alert"], row["explanation"][:12]) for row in rows] == [
        ("9999.0", "1", "Sensor fault")
    ] * 24
    assert "link '2100-E', last at 2026-03-19T23:00" in err + caplog.text


@pytest.mark.parametrize(("others", "is_fault"), [(1.0, True), (0.05, False)])
def test_on_the_node_a_fault_is_for_health_and_a_closure_stays_an_alert(bundle, others, is_fault):
    pipeline, panel = Pipeline(SITE, speed_rule()), stuck(others=others)
    pipeline.watch_links().set_model(bundle)
    model = pipeline.watch_links().models["auto"]
    alerts = [one.as_dict() for one in play_panel(pipeline, Backlog([]), panel.steps(FIT_STEPS))]
    last = [alert for alert in alerts if "b" in alert["links"] or alert["link"] == "b"][-1]
    assert (last["state"] == "end") == is_fault
    assert model.health()["sensor_faults"] == ["b"] * is_fault
    assert len(model.problems(None)) == is_fault
    mended = replace(COUNTS.steps(0, 3), start_s=panel.time_s[-1] + 3600)
    list(play_panel(pipeline, Backlog([]), mended))
    assert not model.problems(None)
