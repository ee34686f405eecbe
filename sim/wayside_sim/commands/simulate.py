"""`wayside simulate`: labelled traffic from SUMO."""

import argparse
from functools import partial
from pathlib import Path

from wayside_edge.commands.arguments import integer_from
from wayside_edge.errors import InputError
from wayside_sim.drivers import MODELS
from wayside_sim.scenario import Scenario
from wayside_sim.simulate import simulate
from wayside_sim.suites import SUITES, draw_mix
from wayside_sim.workers import add_worker_arguments, run_jobs
from wayside_sim.world import SCENARIOS, draw_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, help="the run's folder; several runs go in subfolders"
    )
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "--scenario", choices=[*SCENARIOS, "mix"], default="mix", help="default: mix, all in turn"
    )
    what.add_argument(
        "--suite", choices=SUITES, help="the fixed runs behind the shipped model or its figures"
    )
    parser.add_argument("--runs", type=integer_from(1), help="how many runs (default: 1, or a whole suite)")
    parser.add_argument("--seed", type=integer_from(0), help="the first run's seed (default: 0)")
    parser.add_argument(
        "--drivers", choices=MODELS, help="the car-following model (default: drawn, never W99)"
    )
    parser.add_argument(
        "--rate", type=int, choices=(1, 2, 10), default=1, help="reports a second (default: 1)"
    )
    add_worker_arguments(parser)


def run(args: argparse.Namespace) -> None:
    scenarios = _scenarios(args)
    work = partial(_simulate_into, args.out, len(scenarios) > 1, args.rate)
    for folder in run_jobs(work, scenarios, "simulating", args.workers):
        print(folder, flush=True)


def _scenarios(args: argparse.Namespace) -> list[Scenario]:
    if args.suite:
        if args.seed is not None or args.drivers:
            raise InputError("a suite fixes its own seeds and drivers: leave out --seed and --drivers")
        return SUITES[args.suite]()[: args.runs]
    seed, runs = args.seed or 0, args.runs or 1
    if args.scenario == "mix":
        return draw_mix(seed, runs, args.drivers)
    return [draw_scenario(args.scenario, seed + index, args.drivers) for index in range(runs)]


def _simulate_into(out: Path, in_subfolder: bool, rate_hz: int, scenario: Scenario) -> Path:
    folder = out / f"{scenario.seed:06d}-{scenario.name}" if in_subfolder else out
    try:
        simulate(scenario, folder, rate_hz)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}") from error
    return folder
