"""`wayside evaluate`: detection figures for a model, beside the baselines."""

import argparse
import json
from dataclasses import replace
from functools import partial
from pathlib import Path

from wayside_edge.commands.arguments import integer_from, number_between
from wayside_edge.detectors.vehicles.finder import IncidentFinder
from wayside_edge.models.bundle import load_bundle
from wayside_edge.wording import counted
from wayside_jobs import add_worker_arguments, resumable
from wayside_sim.radio.channel import FIELD_CHANNEL, Channel, add_channel_arguments, channel_from
from wayside_sim.radio.hearing import HEARINGS
from wayside_sim.scenarios.drivers import HELD_OUT_MODEL
from wayside_tools.files.output import prepare_output
from wayside_training.reports.options import add_report_arguments
from wayside_training.vehicles.baselines import queue_rule, variance_vote
from wayside_training.vehicles.evaluation import Baselines, evaluate
from wayside_training.vehicles.report import build_report, format_report
from wayside_training.vehicles.runs import find_runs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="runs, or folders of runs")
    parser.add_argument("--model", default="default", help="a bundle, or a shipped model: default or paper")
    parser.add_argument(
        "--penetration",
        dest="penetrations",
        nargs="+",
        type=number_between(0, 1),
        default=[1.0, 0.1, 0.05, 0.02],
        metavar="P",
        help="shares of vehicles that report (default: 1 0.1 0.05 0.02)",
    )
    parser.add_argument(
        "--channel",
        choices=("field", "perfect"),
        default="field",
        help="field (the default) has 1.5 m of GNSS error, 10%% loss and new ids every 300 s",
    )
    add_channel_arguments(parser, penetration=False)
    parser.add_argument(
        "--hearing",
        dest="hearings",
        nargs="+",
        choices=(*HEARINGS, "mix"),
        default=["whole"],
        help="the whole road (the default), one mast, masts with gaps, a site of 500 m, or a mix of them",
    )
    parser.add_argument("--curve", action="store_true", help="also score the network at each sensitivity")
    parser.add_argument(
        "--settled", action="store_true", help="start with a normal learned from each run's first minutes"
    )
    parser.add_argument("--no-baselines", action="store_true", help="score the model alone")
    add_report_arguments(parser)
    parser.add_argument("--seed", type=integer_from(0), default=0, help="for the channel (default: 0)")
    add_worker_arguments(parser)


@resumable()
def run(args: argparse.Namespace) -> None:
    runs, bundle = find_runs(args.folders), load_bundle(args.model)
    if args.report:
        # Only a report needs matplotlib, which is slow to load.
        from wayside_training.reports import page, vehicle_page

        prepare_output(args.report, [Path(args.model), *(path for one in runs for path in one.files)])
    channel = channel_from(args, FIELD_CHANNEL if args.channel == "field" else Channel())
    channels = [
        replace(channel, penetration=share, hearing=name)
        for name in args.hearings
        for share in args.penetrations
    ]
    baselines: Baselines = {}
    if not args.no_baselines:
        paper = partial(IncidentFinder.from_bundle, load_bundle("paper"))
        baselines = {"paper": paper, "variance vote": variance_vote, "queue rule": queue_rule}
    results = evaluate(runs, bundle, baselines, channels, args.seed, args.workers, args.curve, args.settled)
    report = build_report(results, channels)
    if args.format != "json":
        print(
            f"{counted(report['runs'], 'run')}, {counted(report['incidents'], 'incident')}, "
            f"{report['hours']:.1f} hours; "
            f"{report['incident_free_hours']:.1f} hours in runs without an incident, "
            f"{report['incident_free_congested_hours']:.1f} of them congested. Brackets hold 95% intervals.\n"
        )
        print(format_report(report), end="\n\n")
        if any(row["findable"]["incidents"] < row["incidents"] for row in report["results"]):
            print("Only incidents within hearing that did not begin inside a queue:\n")
            print(format_report(report, findable=True), end="\n\n")
        if HELD_OUT_MODEL in {run.drivers for run in runs}:
            print(f"{HELD_OUT_MODEL} drivers alone, on whom no shipped model was trained:\n")
            print(format_report(report, HELD_OUT_MODEL), end="\n\n")
    if args.format != "table":
        print(json.dumps(report))
    if args.report:
        mistakes = vehicle_page.mistakes_section(results, channels, args.seed, args.max_plots, args.workers)
        page.write_page(
            args.report, vehicle_page.vehicle_page(Path(args.model).name, report, results, mistakes)
        )
