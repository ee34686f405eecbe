"""`wayside health`: whether a node is doing its work, as an exit status. It loads no large library."""

import argparse
from pathlib import Path

from wayside_edge.node.status import read_status


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--state-dir", type=Path, required=True, metavar="DIR", help="the node's --state-dir")


def run(args: argparse.Namespace) -> None:
    status = read_status(args.state_dir)
    print(status)
    if status.fault is not None:
        raise SystemExit(1)
