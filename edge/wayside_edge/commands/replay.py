"""`wayside replay`: the node's pipeline over a file."""

import argparse
import logging
from pathlib import Path

from wayside_edge.bundle import load_bundle
from wayside_edge.commands.arguments import integer_from, number_between
from wayside_edge.pipeline import Pipeline
from wayside_edge.replay import deliveries, sample_vehicles
from wayside_edge.site_file import load_site
from wayside_edge.trajectories import read_trajectories

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, help="trajectories as CSV or Parquet, a recording, or a pcap or pcapng"
    )
    parser.add_argument("--site", type=Path, required=True, help="the site file")
    parser.add_argument("--model", default="default", help="a bundle, or a shipped model: default or paper")
    parser.add_argument(
        "--penetration",
        type=number_between(0, 1),
        default=1.0,
        help="the share of vehicles to keep (default: 1)",
    )
    parser.add_argument("--seed", type=integer_from(0), default=0, help="picks those vehicles (default: 0)")


def run(args: argparse.Namespace) -> None:
    pipeline = Pipeline(load_site(args.site), load_bundle(args.model))
    reports = sample_vehicles(read_trajectories(args.file).reports, args.penetration, args.seed)
    for batch, now_s in deliveries(reports):
        pipeline.add(batch)
        for alert in pipeline.advance(now_s):
            print(alert.as_json(), flush=True)
    placed = sum(pipeline.placed.values())
    if len(reports) and not placed:
        log.warning("none of the %d reports is on a road of %s, in its direction", len(reports), args.site)
    else:
        log.info("%d reports, %d of them on the site's roads", len(reports), placed)
