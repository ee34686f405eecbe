"""The flags that ask for a report. They load without matplotlib."""

import argparse
from pathlib import Path

from wayside_edge.commands.arguments import integer_from

# A plot takes about half a second and 100 kB.
DEFAULT_MAX_PLOTS = 20


def add_report_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", choices=("both", "table", "json"), default="both", help="default: both")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="also write one page with plots")
    parser.add_argument(
        "--max-plots",
        type=integer_from(0),
        default=DEFAULT_MAX_PLOTS,
        metavar="N",
        help="plot at most this many misses and false alerts (default: %(default)s)",
    )
