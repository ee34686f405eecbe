"""`wayside doctor`: what is wrong with a set-up, one line for each check."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

from wayside_edge.commands.arguments import number_between
from wayside_edge.commands.broker_options import add_broker_arguments, broker_from
from wayside_edge.commands.model_options import add_model_argument, load_models
from wayside_edge.errors import InputError
from wayside_edge.site import Site
from wayside_edge.site.centerline import Centerline
from wayside_edge.site.site_file import load_site
from wayside_edge.wording import counted
from wayside_tools.doctor.feeds import examine_broker, examine_file
from wayside_tools.doctor.findings import Finding, shortened
from wayside_tools.files.trajectories import add_trajectory_arguments, trajectory_options_from

# Two of a node's health messages, and a few reports from the slowest senders.
_LISTEN_S = 12.0
# A cause is told from a queue by comparing a segment with those before and after it.
_SHORT_ROAD_M = 500.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--site", type=Path, required=True, help="the site file")
    feed = parser.add_mutually_exclusive_group(required=True)
    feed.add_argument(
        "--file", type=Path, help="trajectories, a recording or a capture, in place of a broker"
    )
    add_broker_arguments(parser, feed)
    add_model_argument(parser)
    parser.add_argument(
        "--listen-s",
        type=number_between(0.1),
        default=_LISTEN_S,
        metavar="N",
        help=f"how long to listen to the broker (default: {_LISTEN_S:g})",
    )
    add_trajectory_arguments(parser)


def run(args: argparse.Namespace) -> None:
    faults = 0
    for finding in _examine(args):
        print(finding, flush=True)
        faults += finding.is_fault
    print(f"{counted(faults, 'fault')} found." if faults else "No fault found.", flush=True)
    if faults:
        raise SystemExit(1)


def _examine(args: argparse.Namespace) -> Iterator[Finding]:
    broker = None if args.broker is None else broker_from(args)
    try:
        site = load_site(args.site)
    except InputError as error:
        yield Finding("FAULT", "site", str(error))
        yield from _check_models(args.model, None)
        return
    yield from _check_site(site)
    yield from _check_models(args.model, site)
    if broker is not None:
        yield from examine_broker(site, broker, args.listen_s)
        return
    try:
        yield from examine_file(site, args.file, trajectory_options_from(args))
    except InputError as error:
        yield Finding("FAULT", "file", str(error))


def _check_site(site: Site) -> Iterator[Finding]:
    lengths_m = [Centerline(road).length_m for road in site.roads]
    yield Finding(
        "ok", "site", f"{site.name}: {counted(len(site.roads), 'road')}, {sum(lengths_m) / 1000:,.1f} km"
    )
    for road, length_m in zip(site.roads, lengths_m, strict=True):
        if length_m < _SHORT_ROAD_M:
            text = f"road {road.id!r} has only {length_m:.0f} m, too little to tell an incident from a queue"
            yield Finding("note", "site", f"{text}: extend it as far as vehicles are heard")


def _check_models(names: Sequence[str], site: Site | None) -> Iterator[Finding]:
    try:
        models = load_models(names)
    except InputError as error:
        yield Finding("FAULT", "model", str(error))
        return
    vehicle = models.vehicle
    yield Finding(
        "ok", "model", f"the {vehicle.method} model of version {vehicle.version} passes its self-test"
    )
    for bundle in models.links:
        links = bundle.fitted.links
        yield Finding(
            "ok", "model", f"the {bundle.method} model of {counted(len(links), 'link')} passes its self-test"
        )
        known = (
            set(links) if site is None else {road.id for road in site.roads} | {one.id for one in site.links}
        )
        if unplaced := [link for link in links if link not in known]:
            text = "alerts on links that the site does not place have no position: add [[links]] for "
            yield Finding("note", "model", text + shortened(", ".join(unplaced)))
