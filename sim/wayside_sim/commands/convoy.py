"""`wayside convoy`: a roadside node and vehicle nodes on recorded traffic, with limited radio range."""

import argparse
import json
from pathlib import Path

from wayside_edge.commands.arguments import integer_from, number_between
from wayside_edge.commands.broker_options import add_broker_arguments, broker_from
from wayside_edge.errors import InputError
from wayside_edge.models.bundle import load_bundle
from wayside_edge.site.site_file import load_site
from wayside_sim.harness.convoy import Convoy, Radio
from wayside_sim.harness.publisher import PublishError
from wayside_sim.harness.queue_arrivals import follow, next_vehicles
from wayside_sim.radio.channel import FIELD_CHANNEL, Channel, transmit
from wayside_tools.files.trajectories import read_trajectories


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="trajectories")
    parser.add_argument("--site", type=Path, required=True, help="the roadside node's site file")
    add_broker_arguments(parser, one_connection=False)
    parser.add_argument("--model", default="default", help="every node's own model")
    parser.add_argument("--nodes", type=integer_from(1), default=6, help="vehicles with a node (default: 6)")
    parser.add_argument(
        "--after-s",
        type=number_between(0),
        default=0.0,
        help="they are the next to appear, this far into the file",
    )
    parser.add_argument(
        "--penetration", type=number_between(0, 1), default=1.0, help="the share that broadcast"
    )
    for option, default, limits in (
        ("--vehicle-range-m", Radio.vehicle_range_m, (0,)),
        ("--roadside-range-m", Radio.roadside_range_m, (0,)),
        ("--loss", Radio.loss, (0, 1)),
        ("--payload-share", Radio.payload_share, (0.3, 1)),
        ("--gnss-error-m", FIELD_CHANNEL.gnss_error_m, (0, 100)),
    ):
        parser.add_argument(
            option, type=number_between(*limits), default=default, help=f"default: {default:g}"
        )
    parser.add_argument("--seed", type=integer_from(0), default=0, help="for the channel (default: 0)")


def run(args: argparse.Namespace) -> None:
    broker, site, bundle = broker_from(args), load_site(args.site), load_bundle(args.model)
    reports = read_trajectories(args.file, site).reports
    start_s = reports.time_s.min(initial=float("inf")) + args.after_s
    heard = transmit(
        reports, site, Channel(args.penetration, gnss_error_m=args.gnss_error_m), args.seed
    ).reports
    limit_mps = site.roads[0].speed_limit_kmh / 3.6
    drives = {
        vehicle: follow(heard, vehicle, limit_mps) for vehicle in next_vehicles(heard, start_s, args.nodes)
    }
    if not drives:
        raise InputError(f"{args.file}: no broadcasting vehicle appears {args.after_s:g} s or more into it")
    radio = Radio(args.vehicle_range_m, args.roadside_range_m, args.loss, args.payload_share)
    until_s = max(drive.queue_s or float(drive.time_s[-1]) for drive in drives.values())
    try:
        journeys = Convoy(site, bundle, broker, radio, args.seed).drive(heard, list(drives), until_s)
    except PublishError as error:
        raise SystemExit(f"wayside convoy: {error}") from error
    for number, journey in enumerate(journeys):
        drive = drives[journey.vehicle]
        result = {
            "node": number,
            "took_site": "site" in journey.announced,
            "reached_queue": drive.queue_s,
            "warned_m": drive.warned_m(journey.warnings),
            "relayed": len(journey.relayed_bytes),
            "warnings": [warning for warning in journey.warnings if warning["state"] == "new"],
        }
        print(json.dumps(result))
