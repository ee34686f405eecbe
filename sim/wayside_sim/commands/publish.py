"""`wayside publish`: a trajectory file as vehicle messages over MQTT."""

import argparse
import logging
from pathlib import Path

from wayside_edge.commands.arguments import integer_from, number_between
from wayside_edge.commands.broker_options import add_broker_arguments, broker_from
from wayside_edge.errors import InputError
from wayside_edge.site.site_file import load_site
from wayside_sim.harness.playback import FORMATS, Playback, publish
from wayside_sim.harness.publisher import PublishError
from wayside_sim.radio.channel import add_channel_arguments, channel_from, transmit
from wayside_tools.files.trajectories import (
    add_trajectory_arguments,
    read_trajectories,
    trajectory_options_from,
)

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a table of trajectories, SUMO FCD, a recording or a capture"
    )
    parser.add_argument("--site", type=Path, required=True, help="the site file")
    add_broker_arguments(parser)
    parser.add_argument("--format", choices=FORMATS, default="native", help="default: native")
    parser.add_argument(
        "--speed",
        type=number_between(0),
        default=1.0,
        help="times real time (default: 1); 0 is as fast as possible without loss",
    )
    parser.add_argument(
        "--times",
        choices=("now", "file"),
        help="shift the reports' times to start now, or keep them (default: now at speed 1, else file)",
    )
    parser.add_argument("--seed", type=integer_from(0), default=0, help="the channel's seed (default: 0)")
    add_channel_arguments(parser)
    add_trajectory_arguments(parser)


def run(args: argparse.Namespace) -> None:
    broker, site, channel = broker_from(args), load_site(args.site), channel_from(args)
    relayed = channel.payload_share is not None
    if relayed and args.format in ("bsm", "cam"):
        raise InputError(f"cluster heads relay native aggregates: leave out --format {args.format}")
    playback = Playback(
        format="aggregate" if relayed else args.format,
        speed=args.speed,
        times=args.times or ("now" if args.speed == 1 else "file"),
    )
    reports = read_trajectories(args.file, site, trajectory_options_from(args)).reports
    transmission = transmit(reports, site, channel, args.seed)
    try:
        messages = publish(transmission, site, broker, playback)
    except PublishError as error:
        raise SystemExit(f"wayside publish: {error}") from error
    log.info("published %d reports in %d messages to %s", len(transmission.reports), messages, broker)
