"""The settings of `reconcile`, and their flags."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from wayside_edge.commands.arguments import integer_from, number_between
from wayside_edge.errors import InputError
from wayside_tools.files.tables.options import comma_separated
from wayside_training.links.methods.reconcile.attributes import AttributeTable

TERMS = ("shapes", "paper")
DRAWS = ("steps", "series")
# With fewer, the edge of a 95% interval rests on two paths. More take memory and change nothing.
PATH_LIMITS = (100, 20_000)
# At under half, most traffic would be outside.
INTERVAL_LIMITS_PCT = (50.0, 100.0)
# No road stays the same for so long.
MAX_HORIZON_DAYS = 3660


@dataclass(frozen=True)
class Options:
    attributes: AttributeTable | Path | str | None = None
    group_by: Sequence[str] = ()
    holidays: str | None = None
    terms: str = "shapes"
    interval_pct: float = 95.0
    bootstrap: str = "steps"
    bootstrap_paths: int = 2000
    # None is a quarter of an hour, and at least two intervals.
    persistence: int | None = None
    # A season.
    horizon_days: int = 90

    def __post_init__(self) -> None:
        if self.group_by and self.attributes is None:
            raise InputError("--group-by chooses among the columns of --attributes, which is not given")
        if self.terms not in TERMS:
            raise InputError(f"--terms must be {' or '.join(TERMS)}, not {self.terms!r}")
        if self.bootstrap not in DRAWS:
            raise InputError(f"--bootstrap must be {' or '.join(DRAWS)}, not {self.bootstrap!r}")
        if self.persistence is not None and self.persistence < 1:
            raise InputError(f"--persistence must be at least 1, not {self.persistence}")
        for flag, value, (lowest, highest) in (
            ("--interval-pct", self.interval_pct, INTERVAL_LIMITS_PCT),
            ("--bootstrap-paths", self.bootstrap_paths, PATH_LIMITS),
            ("--horizon-days", self.horizon_days, (0, MAX_HORIZON_DAYS)),
        ):
            if not lowest <= value <= highest:
                raise InputError(f"{flag} must be from {lowest:g} to {highest:g}, not {value}")


def add_arguments(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--attributes",
        type=Path,
        metavar="FILE",
        help="a table of link and columns to group by, such as region; may be the data (default: one total)",
    )
    add("--group-by", type=comma_separated, metavar="NAME,...", help="use only these of its columns")
    add("--holidays", metavar="REGION", help="allow for public holidays, as in GB or US-MN")
    add(
        "--terms",
        choices=TERMS,
        help="forecast by a shape for each day of the week (the default), or by the paper's trend and waves",
    )
    add(
        "--interval-pct",
        type=number_between(*INTERVAL_LIMITS_PCT),
        metavar="P",
        help=f"the prediction interval; a wider one alerts less (default: {Options.interval_pct:g})",
    )
    add(
        "--bootstrap",
        choices=DRAWS,
        help="draw residuals by whole time steps (the default), or for each series alone as the paper does",
    )
    add(
        "--bootstrap-paths",
        type=integer_from(1),
        metavar="N",
        help=f"sample paths for the intervals (default: {Options.bootstrap_paths})",
    )
    add(
        "--persistence",
        type=integer_from(1),
        metavar="N",
        help="unusual intervals in a row that make an alert (default: 15 minutes, and at least 2)",
    )
    add(
        "--horizon-days",
        type=integer_from(0),
        metavar="N",
        help=f"forecast so many days past the data, then expire (default: {Options.horizon_days})",
    )
