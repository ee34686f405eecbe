from dataclasses import replace

import numpy as np
import pytest

from support.single_vehicles import only_alert, silent_model
from support.traffic import alerts_for
from wayside_edge.ingest.reports import Flag
from wayside_sim.scenarios.world import draw_scenario, steady
from wayside_sim.sumo.simulate import simulate
from wayside_training.vehicles.runs import find_runs

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("name", "cause"), [("crash", "crash"), ("wrong-way", "wrong_way")])
def test_a_simulated_event_is_logged_flagged_and_found(tmp_path, name, cause):
    scenario = draw_scenario(name, 1)
    incident = replace(scenario.incidents[0], start_s=20.0)
    short = {"duration_s": 70.0, "recorded_from_s": 0.0, "opposite": None, "demand": steady(600)}
    simulate(replace(scenario, incidents=(incident,), **short), tmp_path)
    (run,) = find_runs([tmp_path])
    (event,), reports = run.events, run.read_reports()
    assert len(np.unique(reports.vehicle[reports.flagged(Flag.AIRBAG)])) == (cause == "crash")
    opened = only_alert(alerts_for(reports, silent_model(), run.site))
    assert opened.cause == event.cause == cause
    assert 0 < opened.time - event.start_s <= 12
