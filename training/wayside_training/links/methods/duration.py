"""How long a state must last before `dftb`, `snd` and `mcmaster` alert."""

import argparse
import math

from wayside_edge.commands.arguments import number_between
from wayside_edge.detectors.links.panel import DAY_S

# What Kalair and Connaughton ask of the standard normal deviate. A single odd minute is common.
MIN_DURATION_S = 180.0


def add_duration_argument(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--min-duration-s",
        type=number_between(0, DAY_S),
        metavar="S",
        help=f"how long traffic must be unusual before an alert (default: {MIN_DURATION_S:g})",
    )


def steps_lasting(duration_s: float, interval_s: float) -> int:
    return max(1, math.ceil(duration_s / interval_s))
