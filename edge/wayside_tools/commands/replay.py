"""`wayside replay`: the node's pipeline over a file."""

import argparse
import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from wayside_edge.commands.arguments import integer_from, number_between
from wayside_edge.commands.model_options import add_model_argument, load_models
from wayside_edge.errors import InputError
from wayside_edge.ingest.reports import Reports
from wayside_edge.site import Site
from wayside_tools.doctor.replays import ReplayCheck
from wayside_tools.files.tables import table_options_from
from wayside_tools.files.trajectories import (
    VehicleNumbers,
    add_trajectory_arguments,
    stream_reports,
    trajectory_options_from,
)
from wayside_tools.replay.reports import Backlog, sample_vehicles
from wayside_tools.replay.site_group import SiteGroup, all_roads, load_sites

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        nargs="?",
        help="a table of trajectories, SUMO FCD, a recording, or a pcap or pcapng",
    )
    parser.add_argument(
        "--site",
        type=Path,
        action="append",
        required=True,
        help="the site file; repeat it to run several nodes together, as on one broker",
    )
    add_model_argument(parser)
    links = parser.add_mutually_exclusive_group()
    links.add_argument(
        "--link-data",
        type=Path,
        metavar="DATA",
        help="give the link models this table, and not records derived from the trajectories",
    )
    links.add_argument(
        "--link-records",
        type=Path,
        metavar="FILE.csv",
        help="write the derived link records, to fit a model to",
    )
    parser.add_argument(
        "--penetration",
        type=number_between(0, 1),
        default=1.0,
        help="the share of vehicles to keep (default: 1)",
    )
    parser.add_argument("--seed", type=integer_from(0), default=0, help="picks those vehicles (default: 0)")
    add_trajectory_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.file is None and args.link_data is None:
        raise InputError("name a file of trajectories, or --link-data")
    sites, models = load_sites(args.site), load_models(args.model)
    if len(sites) > 1 and (models.links or args.link_records is not None):
        raise InputError("link models and --link-records take one --site at a time")
    if args.link_data is not None and not models.links:
        raise InputError("--link-data needs a --model from wayside link fit")
    if args.link_records is not None and args.link_records.resolve() in (
        args.file.resolve(),
        args.site[0].resolve(),
    ):
        raise InputError(f"{args.link_records}: is an input; name another file for --link-records")
    group, site = SiteGroup(sites, models.vehicle), all_roads(sites)
    pipeline = group.pipelines[0]
    check = ReplayCheck(site, " and ".join(map(str, args.site)))
    reports = Backlog(() if args.file is None else map(check.pass_on, _read(args, site)))
    if models.links or args.link_records is not None:
        from wayside_tools.replay.link_records import replay_with_links

        options = table_options_from(args)
        if args.file is not None:
            # These two describe one file, and the others a way of writing.
            options = replace(options, header=(), sheet=None)
        alerts = replay_with_links(
            pipeline, reports, models.links, args.link_data, options, args.link_records
        )
    else:
        alerts = reports.play(group if len(sites) > 1 else pipeline)
    for alert in alerts:
        print(alert.as_json(), flush=True)
    # Sites that overlap place a report twice.
    placed = min(sum(sum(one.placed.values()) for one in group.pipelines), reports.played)
    if args.file is not None:
        log.info("%d reports, %d of them on the site's roads", reports.played, placed)
    check.warn(reports.played, placed)


def _read(args: argparse.Namespace, site: Site) -> Iterator[Reports]:
    blocks = stream_reports(args.file, site, trajectory_options_from(args))
    if args.penetration == 1:
        return blocks
    numbers = VehicleNumbers()
    return (sample_vehicles(numbers.renumber(block), args.penetration, args.seed) for block in blocks)
