"""train, export and evaluate from end to end, on scripted traffic that a small network learns in seconds."""

import json
from dataclasses import replace
from itertools import repeat

import onnx
import pytest

from support.models import speed_rule, speed_rule_bundle
from support.traffic import START_S, alerts_for, drive, incident_traffic, straight_site, write_csv
from wayside_edge.cli import main
from wayside_edge.detectors.network import Network, Output
from wayside_edge.errors import InputError
from wayside_edge.models.bundle import load_bundle
from wayside_edge.site.site_writer import dump_site
from wayside_export.onnx_graph import ExportError, check_graph
from wayside_sim.radio.channel import Channel
from wayside_tools.files.events import Event, write_events
from wayside_training.vehicles.evaluation import evaluate_run
from wayside_training.vehicles.examples import LabelledReplay
from wayside_training.vehicles.figures import summarise
from wayside_training.vehicles.networks import PaperNetwork
from wayside_training.vehicles.recipes import RECIPES
from wayside_training.vehicles.runs import find_runs
from wayside_training.vehicles.train import compare, split_runs, usable_start
from wayside_training.vehicles.views import View


def write_run(folder, reports, *events):
    folder.mkdir(parents=True)
    (folder / "site.toml").write_text(dump_site(straight_site(folder.name)))
    write_csv(folder / "trajectories.csv", reports)
    write_events(folder / "events.csv", events)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    root = tmp_path_factory.mktemp("runs")
    for seed, position_m in enumerate([600, 850, 1100]):
        reports = drive(660, headway_s=2, slowdowns=[(300, 540, position_m, 5.0)], seed=seed)
        event = Event(START_S + 300, START_S + 570, "precursor", "main", position_m, "blocked_lane")
        write_run(root / f"incident-{seed}", reports, event)
    for seed in (3, 4):
        write_run(root / f"quiet-{seed}", drive(400, seed=seed))
    return root


def trained(runs, out, *options):
    assert main(["train", str(runs), "--out", str(out), "--workers", "1", "--steps", "200", *options]) == 0
    return load_bundle(out)


@pytest.mark.slow
def test_a_trained_model_detects_a_new_incident(runs, tmp_path):
    bundle = trained(runs, tmp_path / "new" / "model.wayside")
    alerts = alerts_for(incident_traffic(seed=9), bundle)
    assert 400 < alerts[0].time - START_S < 460
    assert abs(alerts[0].position_m - 900) < 250
    assert (alerts[-1].kind, alerts[-1].cause) == ("precursor", "blocked_lane")
    assert b"wayside_training" not in bundle.graph


@pytest.mark.slow
def test_the_papers_network_is_4_13_13_2_and_sigmoid(runs, tmp_path):
    bundle = trained(runs, tmp_path / "paper.wayside", "--method", "paper")
    graph = onnx.load_from_string(bundle.graph).graph
    assert sorted(tuple(w.dims) for w in graph.initializer if len(w.dims) == 2) == [
        (2, 13),
        (13, 4),
        (13, 13),
    ]
    assert [node.op_type for node in graph.node].count("Sigmoid") == 3
    assert 0.29 <= bundle.decision.threshold <= 0.7
    with pytest.raises(ExportError, match="differ"):
        check_graph(bundle.graph, PaperNetwork(4), bundle.test_inputs)


def test_validation_takes_whole_runs_with_and_without_incidents(runs):
    found = find_runs([runs, runs / "quiet-3"])
    held_back = [run for run, held in zip(found, split_runs(found, 0), strict=True) if held]
    assert (len(found), sorted(len(run.events) for run in held_back)) == (5, [0, 1])


def test_channels_side_by_side_give_the_alerts_of_a_plain_replay(runs):
    (run,) = find_runs([runs / "incident-1"])
    first = alerts_for(run.read_reports(), speed_rule(), run.site)[0]
    outcomes = evaluate_run(
        speed_rule(), {}, [Channel(), Channel(penetration=0), Channel()], 0, run
    ).outcomes["model"]
    found = [
        [(opening.time_s, opening.position_m) for _, opening in outcome.detected] for outcome in outcomes
    ]
    assert found == [[(first.time, first.position_m)], [], [(first.time, first.position_m)]]


@pytest.mark.slow
def test_evaluate_prints_a_table_and_json_with_the_baselines(runs, tmp_path, capsys):
    model = str(speed_rule_bundle(tmp_path / "m"))
    assert main(["evaluate", str(runs), "--model", model, "--penetration", "1", "0", "--workers", "1"]) == 0
    *table, line = capsys.readouterr().out.splitlines()
    rows = {(row["detector"], row["penetration"]): row for row in json.loads(line)["results"]}
    assert {detector for detector, _ in rows} == {"model", "paper", "variance vote", "queue rule"}
    assert [rows[name, share]["dr"] for name in ("model", "queue rule") for share in (1, 0)] == [1, 0, 1, 0]
    assert rows["model", 1]["km_days"] == pytest.approx(1.5 * (3 * 659 + 2 * 399) / 86400, rel=1e-3)
    assert any(row.startswith("| model") and "1.00 (0.44-1.00)" in row for row in table)


@pytest.mark.parametrize(("folder", "cause"), [("absent", "no such folder"), ("quiet-3", "nothing to learn")])
def test_unfit_runs_get_one_message(runs, tmp_path, capsys, folder, cause):
    assert main(["train", str(runs / folder), "--out", str(tmp_path / "m")]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message


def test_a_short_site_is_scored_in_the_runs_positions_and_on_its_own_length(runs):
    (run,) = find_runs([runs / "incident-1"])
    whole, short = evaluate_run(speed_rule(), {}, [Channel(), Channel(hearing="short")], 3, run).outcomes[
        "model"
    ]
    assert short.km_days == pytest.approx(whole.km_days / 3, rel=0.01)
    assert short.detected[0][1].position_m == pytest.approx(whole.detected[0][1].position_m, abs=150)


def test_training_keeps_an_incident_out_of_normal_as_a_node_does(tmp_path):
    reports = drive(1000, slowdowns=[(300, 1000, 900, 5.0)])
    write_run(tmp_path / "run", reports, Event(START_S + 300, START_S + 1000, "precursor", "main", 900))
    (run,) = find_runs([tmp_path / "run"])
    replay = LabelledReplay(RECIPES["default"], run, reports, [View(Channel(), 0)], noticed=repeat(True))
    *_, (tick, _) = replay.ticks()
    assert tick.conditions.normal_speed_mps[replay.segments.slot_at(0, 850)] == pytest.approx(28, abs=1)


def test_a_node_that_starts_late_meets_the_incident_at_once(runs):
    (run,) = find_runs([runs / "incident-1"])
    views = [View(Channel(), 0), View(Channel(), 0, skipped_s=400)]
    replay = LabelledReplay(RECIPES["default"], run, run.read_reports(), views, noticed=repeat(False))
    slots = [replay.segments.slot_at(road, 850) for road in (0, 1)]
    marked = [(tick.end_s - START_S, wanted[slots, Output.ANOMALY]) for tick, wanted in replay.ticks()]
    whole, late = ([time_s for time_s, marks in marked if marks[road]] for road in (0, 1))
    assert (300 < whole[0] <= 315, whole[-1], late[0] <= 15, late[-1]) == (True, 570, True, 170)


def test_a_start_with_an_earlier_network_gives_way_to_the_shipped_one(caplog):
    assert usable_start(speed_rule(), RECIPES["default"]).graph == load_bundle().graph
    assert "earlier kind of network" in caplog.text
    with pytest.raises(InputError, match="not made by"):
        usable_start(load_bundle("paper"), RECIPES["default"])


@pytest.mark.slow
def test_training_from_the_shipped_model_keeps_its_thresholds_and_says_if_it_is_no_better(
    runs, tmp_path, caplog
):
    shipped = load_bundle()
    bundle = trained(runs, tmp_path / "adapted.wayside", "--start-from", "--steps", "20")
    assert bundle.decision.threshold >= shipped.decision.threshold - 1e-5
    assert Network(bundle.graph)(shipped.test_inputs)[:, 1] == pytest.approx(
        shipped.test_outputs[:, 1], abs=0.35
    )
    comparison = bundle.provenance["comparison"]
    assert comparison["new"]["incidents"] == comparison["shipped"]["incidents"] > 0
    assert ("no better than the shipped" in caplog.text) != comparison["better"]


@pytest.mark.parametrize(
    ("detected", "false", "better"), [(5, 2, False), (6, 3, False), (6, 2, True), (5, 1, True)]
)
def test_a_model_is_better_only_if_it_gains_and_loses_nothing(detected, false, better):
    shipped = replace(summarise([]), incidents=8, detected=5, false_alerts=2)
    assert compare(replace(shipped, detected=detected, false_alerts=false), shipped)["better"] == better
