"""`wayside run`: the live node."""

import argparse
import signal
from pathlib import Path

from wayside_edge.alerts.alert import Alert
from wayside_edge.bundle import load_bundle
from wayside_edge.node.address import parse_broker_url
from wayside_edge.node.loop import Node
from wayside_edge.site_file import load_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--site", type=Path, required=True, help="the site file")
    parser.add_argument("--broker", required=True, metavar="URL", help="mqtt://HOST:PORT")
    parser.add_argument(
        "--model", default="default", help="a bundle file, or the shipped 'default' or 'paper'"
    )
    parser.add_argument(
        "--state-dir", type=Path, metavar="DIR", help="keep learned state and open alerts across restarts"
    )
    parser.add_argument(
        "--clock",
        choices=("receive", "message"),
        default="receive",
        help="trust this machine's clock (the default), or follow the reports' own times",
    )


def run(args: argparse.Namespace) -> None:
    broker = parse_broker_url(args.broker)
    node = Node(load_site(args.site), load_bundle(args.model), broker, args.clock, args.state_dir, [_print])
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: node.stop())
    node.run()


def _print(alert: Alert) -> None:
    print(alert.as_json(), flush=True)
