"""The settings of `rcid`, and their flags."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from wayside_edge.commands.arguments import integer_from, number_between
from wayside_edge.errors import InputError
from wayside_training.links.contexts import Context

# No schedule is known further ahead, and no road stays the same for so long.
MAX_HORIZON_DAYS = 3660
# The paper tries 90 to 99. At under half, most traffic would be outside.
INTERVAL_LIMITS_PCT = (50.0, 100.0)


@dataclass(frozen=True)
class Options:
    contexts: Sequence[Context | Path | str] = ()
    holidays: str | None = None
    # As far ahead as the paper forecasts.
    horizon_days: int = 365
    # The narrowest with which the paper beats RAID on both detection and false alerts.
    interval_pct: float = 95.0
    persistence: int = 3
    keep_zeros: bool = False
    full_grid: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.contexts, Context | Path | str):
            object.__setattr__(self, "contexts", [self.contexts])
        if not 0 <= self.horizon_days <= MAX_HORIZON_DAYS:
            raise InputError(f"--horizon-days must be from 0 to {MAX_HORIZON_DAYS}, not {self.horizon_days}")
        lowest, highest = INTERVAL_LIMITS_PCT
        if not lowest <= self.interval_pct <= highest:
            raise InputError(
                f"--interval-pct must be from {lowest:g} to {highest:g}, not {self.interval_pct}"
            )
        if self.persistence < 1:
            raise InputError(f"--persistence must be at least 1, not {self.persistence}")


def add_arguments(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--contexts",
        type=Path,
        action="append",
        metavar="FILE",
        help="a table or iCalendar file of matches, fairs and the like, past and future; may be repeated",
    )
    group.add_argument("--holidays", metavar="REGION", help="allow for public holidays, as in GB or US-MN")
    group.add_argument(
        "--horizon-days",
        type=integer_from(0),
        metavar="N",
        help=f"forecast so many days past the data, then expire (default: {Options.horizon_days})",
    )
    group.add_argument(
        "--interval-pct",
        type=number_between(*INTERVAL_LIMITS_PCT),
        metavar="P",
        help=f"the prediction interval; a wider one alerts less (default: {Options.interval_pct:g})",
    )
    group.add_argument(
        "--persistence",
        type=integer_from(1),
        metavar="N",
        help=f"unusual intervals in a row that make an alert (default: {Options.persistence})",
    )
    group.add_argument(
        "--keep-zeros", action="store_true", default=None, help="take a zero as measured, not as a fault"
    )
    group.add_argument(
        "--full-grid", action="store_true", default=None, help="search the paper's whole grid of forests"
    )
