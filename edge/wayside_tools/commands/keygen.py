"""`wayside keygen`: a key to sign models with."""

import argparse
import logging
from pathlib import Path

from wayside_edge.models.signing import create_key

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the new private key's file")


def run(args: argparse.Namespace) -> None:
    public_key = create_key(args.out)
    log.info("keep %s secret, and put this line at the top of each node's site file", args.out)
    print(f'trusted_keys = ["{public_key}"]')
