"""`wayside train`: labelled runs in, a model bundle out."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from wayside_edge.commands.arguments import integer_from
from wayside_edge.models.bundle import load_bundle
from wayside_export.bundles import write_bundle
from wayside_jobs import add_worker_arguments
from wayside_tools.files.output import prepare_output
from wayside_training.vehicles.event_cleaning import clean_runs
from wayside_training.vehicles.recipes import RECIPES
from wayside_training.vehicles.runs import find_runs
from wayside_training.vehicles.train import train


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR", help="runs, or folders of runs")
    parser.add_argument("--out", type=Path, required=True, help="the bundle to write")
    parser.add_argument("--method", choices=RECIPES, default="default", help="default, or the paper's model")
    parser.add_argument(
        "--start-from",
        nargs="?",
        const="default",
        metavar="MODEL",
        help="adapt this bundle, or the shipped model if none is named, instead of starting afresh",
    )
    parser.add_argument(
        "--validation",
        nargs="+",
        type=Path,
        default=[],
        metavar="DIR",
        help="runs to choose the thresholds on (default: a fifth of the others)",
    )
    parser.add_argument("--seed", type=integer_from(0), default=0, help="for the split, channels and weights")
    parser.add_argument(
        "--steps", type=integer_from(20), help="of gradient descent (default: by the data's size)"
    )
    parser.add_argument(
        "--clean-events",
        action="store_true",
        help="check late or doubtful events.csv against the speeds first, and log what changes",
    )
    add_worker_arguments(parser)


def run(args: argparse.Namespace) -> None:
    runs, validation = find_runs(args.folders), find_runs(args.validation)
    start = None if args.start_from is None else load_bundle(args.start_from)
    prepare_output(args.out, [path for one in runs + validation for path in one.files])
    if args.clean_events:
        runs = clean_runs(runs, args.workers)
    bundle = train(runs, RECIPES[args.method], args.seed, args.steps, args.workers, validation, start)
    write_bundle(args.out, bundle)
    print(json.dumps({"model": str(args.out), "decision": asdict(bundle.decision), **bundle.provenance}))
