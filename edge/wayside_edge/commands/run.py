"""`wayside run`: the live node, by the road or in a vehicle."""

import argparse
import gc
import os
import signal
import sys
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wayside_edge.commands.arguments import number_between
from wayside_edge.commands.broker_options import add_broker_arguments, broker_from
from wayside_edge.commands.model_options import add_model_argument, load_models
from wayside_edge.errors import InputError
from wayside_edge.models.updates import ModelUpdates
from wayside_edge.node.allocator import tune_allocator
from wayside_edge.node.health import HealthReporter
from wayside_edge.node.loop import Node
from wayside_edge.node.printer import Printer
from wayside_edge.site import Site
from wayside_edge.site.site_file import load_site

if TYPE_CHECKING:
    from wayside_edge.onboard.node import VehicleNode


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--site", type=Path, help="the site file; in a vehicle, optional settings without roads"
    )
    add_broker_arguments(parser)
    add_model_argument(parser)
    parser.add_argument(
        "--derive-links",
        action="store_true",
        help="make link records each minute from the vehicle reports, in place of taking them from a topic",
    )
    parser.add_argument(
        "--state-dir", type=Path, metavar="DIR", help="keep learned state and alerts across restarts"
    )
    parser.add_argument(
        "--clock",
        choices=("receive", "message"),
        default="receive",
        help="trust this machine's clock (the default), or follow the reports' own times",
    )
    parser.add_argument(
        "--metrics",
        metavar="[HOST:]PORT",
        help="serve Prometheus metrics, on loopback unless a host is given",
    )
    vehicle = parser.add_argument_group("in a vehicle")
    vehicle.add_argument("--vehicle", action="store_true", help="follow the vehicle's own position, and warn")
    vehicle.add_argument(
        "--payload-share",
        type=number_between(0.3, 1),
        help="relay in at most this share of 2,313 bytes a second (default: 1)",
    )


def run(args: argparse.Namespace) -> None:
    tune_allocator()
    reporter = HealthReporter(args.state_dir, _serve_metrics(args.metrics))
    printer = Printer(reporter.problems)
    node = (_in_vehicle if args.vehicle else _by_the_road)(args, reporter, printer)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: node.stop())
    # As with any command, the end of `| head` is the end.
    printer.start(on_reader_gone=node.stop)
    # A full collection would walk all that was imported, which takes as long as a tick of a full site.
    gc.collect()
    gc.freeze()
    with closing(printer):
        node.run()
    try:
        sys.stderr.flush()
    except OSError:
        # The log's disk is full. Python's own last flush would turn that into exit status 120.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def _serve_metrics(address: str | None) -> Callable[[Mapping[str, Any]], None] | None:
    if address is None:
        return None
    # A node without metrics need not hold an HTTP server in memory.
    from wayside_edge.node.metrics import MetricsServer

    return MetricsServer(address).export


def _by_the_road(args: argparse.Namespace, reporter: HealthReporter, printer: Printer) -> Node:
    if args.site is None:
        raise InputError("--site is required, unless this is a --vehicle")
    if args.payload_share is not None:
        raise InputError("--payload-share is for a --vehicle: a roadside node does not relay")
    broker, site, models = broker_from(args), load_site(args.site), load_models(args.model)
    outputs = [lambda alert: printer.print(alert.as_dict())]
    return Node(
        site,
        models.vehicle,
        broker,
        args.clock,
        args.state_dir,
        outputs,
        models.shipped,
        reporter,
        models.links,
        args.derive_links,
    )


def _in_vehicle(args: argparse.Namespace, reporter: HealthReporter, printer: Printer) -> "VehicleNode":
    # Here, so that a roadside node holds no on-board code.
    from wayside_edge.onboard.node import VehicleNode, VehicleOptions

    broker = broker_from(args)
    settings = load_site(args.site, roads_required=False) if args.site else Site("vehicle", ())
    if settings.roads:
        raise InputError(f"{args.site}: a vehicle takes its roads from roadside nodes: leave out [[roads]]")
    models = load_models(args.model)
    if models.links or args.derive_links:
        raise InputError("link models and --derive-links are for a roadside node, not for a --vehicle")
    updates = ModelUpdates(
        models.vehicle, settings.trusted_keys, args.state_dir, models.shipped, settings.name
    )
    options = VehicleOptions(args.clock, args.payload_share or 1.0)
    return VehicleNode(settings, updates, broker, options, [printer.print], reporter)
