"""`wayside simulate`: labelled traffic from SUMO."""

import argparse
from functools import partial
from pathlib import Path

from wayside_edge.commands.arguments import integer_from
from wayside_edge.errors import InputError
from wayside_edge.site import Site
from wayside_edge.site.site_file import load_site
from wayside_jobs import add_worker_arguments, run_jobs
from wayside_sim.scenarios.drivers import HELD_OUT_MODEL, MODELS
from wayside_sim.scenarios.own_roads import draw_on_site
from wayside_sim.scenarios.scenario import Scenario
from wayside_sim.scenarios.suites import SUITES, draw_mix
from wayside_sim.scenarios.world import SCENARIOS, draw_scenario
from wayside_sim.sumo.simulate import simulate

# With the site, if its road is the user's own.
_Run = tuple[Scenario, Site | None]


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
    parser.add_argument("--site", type=Path, help="simulate this site's roads in turn (default: drawn roads)")
    parser.add_argument("--road", metavar="ID", help="only this road of the site")
    parser.add_argument("--runs", type=integer_from(1), help="how many runs (default: 1, or a whole suite)")
    parser.add_argument("--seed", type=integer_from(0), help="the first run's seed (default: 0)")
    parser.add_argument(
        "--drivers", choices=MODELS, help=f"the car-following model (default: any but {HELD_OUT_MODEL})"
    )
    parser.add_argument(
        "--rate", type=int, choices=(1, 2, 10), default=1, help="reports a second (default: 1)"
    )
    add_worker_arguments(parser)


def run(args: argparse.Namespace) -> None:
    scenarios = _on_drawn_roads(args) if args.site is None else _on_own_roads(args)
    work = partial(_simulate_into, args.out, len(scenarios) > 1, args.rate)
    for folder in run_jobs(work, scenarios, "simulating", args.workers):
        print(folder, flush=True)


def _on_own_roads(args: argparse.Namespace) -> list[_Run]:
    if args.suite:
        raise InputError("a suite fixes its own roads: leave out --suite or --site")
    site, seed = load_site(args.site), args.seed or 0
    seeds = range(seed, seed + (args.runs or 1))
    runs = draw_on_site(site, str(args.site), args.road, args.scenario, seeds, args.drivers)
    for scenario, _ in runs:
        written = _folder(args.out, len(runs) > 1, scenario) / "site.toml"
        if written.exists() and written.samefile(args.site):
            raise InputError(f"{args.site}: the run's own site.toml would replace it: name another --out")
    return list(runs)


def _on_drawn_roads(args: argparse.Namespace) -> list[_Run]:
    if args.road is not None:
        raise InputError("--road needs --site")
    return [(scenario, None) for scenario in _scenarios(args)]


def _scenarios(args: argparse.Namespace) -> list[Scenario]:
    if args.suite:
        if args.seed is not None or args.drivers:
            raise InputError("a suite fixes its own seeds and drivers: leave out --seed and --drivers")
        return SUITES[args.suite]()[: args.runs]
    seed, runs = args.seed or 0, args.runs or 1
    if args.scenario == "mix":
        return draw_mix(seed, runs, args.drivers)
    return [draw_scenario(args.scenario, seed + index, args.drivers) for index in range(runs)]


def _folder(out: Path, in_subfolder: bool, scenario: Scenario) -> Path:
    return out / f"{scenario.seed:06d}-{scenario.name}" if in_subfolder else out


def _simulate_into(out: Path, in_subfolder: bool, rate_hz: int, job: _Run) -> Path:
    scenario, site = job
    folder = _folder(out, in_subfolder, scenario)
    try:
        simulate(scenario, folder, rate_hz, site)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}") from error
    return folder
